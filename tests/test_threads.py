"""Work that is shared between threads."""

import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mne_optarray import threads
from mne_optarray.threads import map_threads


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


def test_nested_calls_keep_their_order(two_cores):
    def outer(start):
        return map_threads(lambda number: number**2, range(start, start + 10))

    rows = map_threads(outer, range(0, 50, 10))
    assert [x for row in rows for x in row] == [n**2 for n in range(50)]


@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt])
def test_the_first_error_is_raised_and_no_thread_is_left(two_cores, kind):
    def fail(number):
        raise kind(number)

    alive = threading.active_count()
    with pytest.raises(kind, match="0"):
        map_threads(fail, range(9))
    assert threading.active_count() == alive
