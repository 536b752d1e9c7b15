"""Doing independent pieces of array work side by side.

We take as many threads as BLAS may use, and give BLAS one meanwhile. So a user's limit
on BLAS holds here too, as does joblib's in a worker.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import mne

Item = TypeVar("Item")
Result = TypeVar("Result")

# More would wait on memory and on Python's lock, and each holds samples of its own.
_MOST_THREADS = 3
# The threads that were taken from BLAS, which calls within a call may use too.
_taken = ContextVar("taken", default=0)


def count_threads() -> int:
    """Give the number of threads to use: as many as BLAS may, up to a few."""
    if count := _taken.get():
        return count
    allowed = [library["num_threads"] for library in _find_blas().info()]
    return min(*allowed or [1], _MOST_THREADS)


@contextmanager
def limit_blas() -> Iterator[None]:
    """Give BLAS one thread for a while, and its cores to ``map_threads``."""
    if _taken.get():
        yield
        return
    token = _taken.set(count_threads())
    try:
        with (
            _find_blas().limit(limits=1),
            # Threads that set and restore these in turn could leave them changed.
            warnings.catch_warnings(),
            mne.use_log_level(mne.utils.logger.level),
        ):
            yield
    finally:
        _taken.reset(token)


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> list[Result]:
    """Apply a function to each item, and give the results in order."""
    items, count = list(items), count_threads()
    if len(items) < 2 or count < 2:
        return list(map(function, items))
    with (
        limit_blas(),
        ThreadPoolExecutor(count, initializer=_taken.set, initargs=(count,)) as pool,
    ):
        return list(pool.map(function, items))


def run_together(*tasks: Callable[[], Any]) -> list[Any]:
    """Do some tasks in the same way, and give their results."""
    return map_threads(lambda task: task(), tasks)


@cache
def _find_blas() -> Any:
    from scipy import linalg  # noqa: F401  It brings a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
