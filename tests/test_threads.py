"""Work that is shared between threads. Barriers, not the clock, set the order."""

import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mne_optarray import threads
from mne_optarray.threads import map_threads, run_together

PATIENCE = 600  # seconds, after which a test that would hang fails


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "count_threads", lambda: 2)


def test_a_limit_on_blas_holds_for_our_threads_too():
    with threadpool_limits(1):
        names = map_threads(lambda _: threading.current_thread(), range(9))
    assert set(names) == {threading.current_thread()}


def test_blas_has_one_thread_meanwhile_and_then_its_own(two_cores):
    def count(_=None):
        return {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"}

    with threadpool_limits(2):
        before = count()
        assert map_threads(count, "ab") == [{1}, {1}]
        assert count() == before


def test_nested_calls_keep_their_order_and_use_no_more_cores(two_cores):
    room, meeting = threading.Semaphore(2), threading.Barrier(2, timeout=PATIENCE)

    def square(number):
        assert room.acquire(blocking=False)
        sum(range(20_000))
        room.release()
        return number**2

    def outer(start):
        if start < 20:
            meeting.wait()
        return map_threads(square, range(start, start + 10))

    rows = map_threads(outer, range(0, 50, 10))
    assert [x for row in rows for x in row] == [n**2 for n in range(50)]


def test_an_inner_call_gets_the_core_that_falls_idle(two_cores):
    meeting = threading.Barrier(2, timeout=PATIENCE)

    def meet_inside():
        idle = threads._cores.get().idle
        assert idle.acquire(timeout=PATIENCE)
        idle.release()
        return sorted(run_together(meeting.wait, meeting.wait))

    assert run_together(meet_inside, int) == [[0, 1], 0]


@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt])
def test_the_first_error_is_raised_and_nothing_more_begins(two_cores, kind):
    meeting, begun = threading.Barrier(2, timeout=PATIENCE), []

    def fail(number):
        begun.append(number)
        meeting.wait()
        raise kind(number)

    alive = threading.active_count()
    with pytest.raises(kind, match="0"):
        map_threads(fail, range(9))
    assert sorted(begun) == [0, 1]
    assert threading.active_count() == alive
