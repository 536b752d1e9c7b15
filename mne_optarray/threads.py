"""Doing independent pieces of array work side by side.

The cores that BLAS may use are taken from it, and lent to our own threads, one each.
So a user's limit on BLAS holds here too, as does joblib's in a worker.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from operator import length_hint
from threading import Lock, Semaphore
from typing import Any, Generic, NamedTuple, TypeVar

import mne

Item = TypeVar("Item")
Result = TypeVar("Result")

# More would wait on memory and on Python's lock, and each holds samples of its own.
_MOST_THREADS = 3


class _Cores(NamedTuple):
    """The cores that were taken from BLAS. A thread holds one while it works."""

    total: int
    idle: Semaphore
    is_shared: bool = False  # whether other threads may be at work


_cores: ContextVar[_Cores | None] = ContextVar("cores", default=None)


def count_threads() -> int:
    """Give the number of threads to use: as many as BLAS may, up to a few."""
    if cores := _cores.get():
        return cores.total
    allowed = [library["num_threads"] for library in _find_blas().info()]
    return min(*allowed or [1], _MOST_THREADS)


@contextmanager
def limit_blas(is_wanted: bool = True) -> Iterator[None]:
    """Give BLAS one thread for a while, and its cores to ``map_threads``."""
    if not is_wanted or _cores.get() or (count := count_threads()) < 2:
        yield
        return
    token = _cores.set(_Cores(count, Semaphore(count - 1)))
    try:
        with _find_blas().limit(limits=1):
            yield
    finally:
        _cores.reset(token)


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> list[Result]:
    """Apply a function to each item. A call within another gets the idle cores."""
    items = list(items)
    with limit_blas(len(items) > 1), ExitStack() as stack:
        if len(items) < 2 or not (cores := _cores.get()):
            return list(map(function, items))
        if not cores.is_shared:
            # Threads that set and restore these in turn could leave them changed.
            stack.enter_context(warnings.catch_warnings())
            stack.enter_context(mne.use_log_level(mne.utils.logger.level))
            stack.callback(_cores.reset, _cores.set(cores._replace(is_shared=True)))
        return _Job(function, items, cores).finish()


def run_together(*tasks: Callable[[], Any]) -> list[Any]:
    """Do some tasks in the same way, and give their results."""
    return map_threads(lambda task: task(), tasks)


class _Job(Generic[Item, Result]):
    """Items that the calling thread takes in turn with helpers on the idle cores."""

    def __init__(
        self, function: Callable[[Item], Result], items: list[Item], cores: _Cores
    ) -> None:
        self._function, self._items, self._cores = function, items, cores
        self._pending = iter(range(len(items)))
        self._results: dict[int, Result] = {}
        self._errors: dict[int, Exception] = {}
        self._n_working, self._lock = 1, Lock()

    def finish(self) -> list[Result]:
        """Give the results in order, or the error that one thread would have met."""
        helpers: list[Future] = []
        with ThreadPoolExecutor(self._cores.total) as pool:
            try:
                for index in self._pending:
                    most = min(self._cores.total - 1, length_hint(self._pending))
                    while len(helpers) < most and self._take_core():
                        helpers.append(pool.submit(copy_context().run, self._help))
                    self._do(index)
            finally:
                self._leave()
            # An interrupt here still lets the pool wait for its threads.
            for helper in helpers:
                helper.result()
        if self._errors:
            raise self._errors[min(self._errors)]
        return [self._results[index] for index in range(len(self._items))]

    def _take_core(self) -> bool:
        with self._lock:
            is_taken = self._cores.idle.acquire(blocking=False)
            self._n_working += is_taken
        return is_taken

    def _leave(self) -> None:
        """Free a core. The last goes to the caller, who so never waits for one."""
        self._cancel()
        with self._lock:
            self._n_working -= 1
            if self._n_working:
                self._cores.idle.release()

    def _help(self) -> None:
        try:
            for index in self._pending:
                self._do(index)
        finally:
            self._leave()

    def _do(self, index: int) -> None:
        try:
            self._results[index] = self._function(self._items[index])
        except Exception as error:
            self._errors[index] = error
            self._cancel()

    def _cancel(self) -> None:
        """Leave no item to begin."""
        list(self._pending)


@cache
def _find_blas() -> Any:
    from scipy import linalg  # noqa: F401  It brings a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
