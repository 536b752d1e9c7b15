"""Doing independent pieces of array work side by side.

We take as many threads as BLAS may use, and give BLAS one meanwhile. So a user's limit
on BLAS holds here too, as does joblib's in a worker.
"""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import mne

Item = TypeVar("Item")
Result = TypeVar("Result")

# More would wait on memory and on Python's lock, and each holds samples of its own.
_MOST_THREADS = 3


def count_threads() -> int:
    """Give the number of threads to use. Within ``map_threads`` that is one."""
    allowed = [library["num_threads"] for library in _find_blas().info()]
    return min(*allowed or [1], _MOST_THREADS)


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> list[Result]:
    """Apply a function to each item, and give the results in order."""
    items = list(items)
    if len(items) < 2 or (count := count_threads()) < 2:
        return list(map(function, items))
    with (
        _find_blas().limit(limits=1),
        # Threads that set and restore these in turn could leave them changed.
        warnings.catch_warnings(),
        mne.use_log_level(mne.utils.logger.level),
        ThreadPoolExecutor(count) as pool,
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
