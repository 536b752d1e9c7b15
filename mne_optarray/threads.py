"""Doing independent pieces of array work side by side."""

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
# The threads that BLAS had before ``limit_blas``. A new thread starts with none spare.
_spare = ContextVar("spare", default=1)


def count_threads() -> int:
    """Give the number of threads to use: as many as BLAS may, up to a few."""
    allowed = [library["num_threads"] for library in _find_blas().info()]
    return min(*allowed or [1], _MOST_THREADS)


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> list[Result]:
    """Apply a function to each item, in as many threads as BLAS may use now.

    BLAS gets one thread meanwhile. So a user's limit on it holds here too, as does
    joblib's in a worker, and a call from within another starts no more threads.
    """
    items, blas = list(items), _find_blas()
    if (count := min(max(count_threads(), _spare.get()), len(items))) < 2:
        return list(map(function, items))
    pool = ThreadPoolExecutor(count)
    # Threads that set and restore these global states in turn could leave them changed.
    level = mne.utils.logger.level
    with blas.limit(limits=1), warnings.catch_warnings(), mne.use_log_level(level):
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def limit_blas(count: int | None) -> Iterator[None]:
    """Give BLAS at most so many threads for a while, and ``map_threads`` its own.

    None leaves it as it is.
    """
    if count is None or count_threads() <= count:
        yield
        return
    token = _spare.set(count_threads())
    try:
        with _find_blas().limit(limits=count):
            yield
    finally:
        _spare.reset(token)


def run_together(*tasks: Callable[[], Any]) -> list[Any]:
    """Do some tasks in the same way, and give their results."""
    return map_threads(lambda task: task(), tasks)


@cache
def _find_blas() -> Any:
    from scipy import linalg  # noqa: F401  It brings a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
