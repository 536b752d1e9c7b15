"""Reading the time courses of artefacts so that no source in the brain is mistaken."""

import numpy as np

_MOST_STEPS = 40


def fit_readers(
    artefacts: np.ndarray,
    rest: np.ndarray,
    sources: np.ndarray,
    may_lose: np.ndarray | float,
) -> np.ndarray:
    """Give the rows W for which x - D W x is free of the artefacts D.

    W = D' (D D' + R + G A G')^-1 is the least-squares estimate of their time courses,
    beside the covariance R of all else. The diagonal A gives each source g in G an
    allowance, which grows until it loses little enough. Its loss is the fall in its
    power or, if that is larger, the power of the change D W g.

    Parameters
    ----------
    artefacts : ndarray, shape (n_channels, n_artefacts)
        D, each at its RMS.
    rest : ndarray, shape (n_channels, n_channels)
        R.
    sources : ndarray, shape (n_channels, n_sources)
        G, each of unit length.
    may_lose : ndarray, shape (n_sources,) | float
        The share of its power that each source may lose.
    """
    total, alike = artefacts @ artefacts.T + rest, artefacts.T @ sources
    gram = artefacts.T @ artefacts
    allowances = np.zeros(sources.shape[1])
    first = 0.0
    for _ in range(_MOST_STEPS):
        used = np.flatnonzero(allowances)
        loading = sources[:, used] * allowances[used] @ sources[:, used].T
        readers = np.linalg.solve(total + loading, artefacts).T
        leaks = readers @ sources
        errors = np.sum(leaks * (gram @ leaks), axis=0)
        excess = (
            np.maximum(errors, 2 * np.sum(alike * leaks, axis=0) - errors) / may_lose
        )
        if excess.max(initial=0) <= 1:
            break
        first = first or np.linalg.eigvalsh(rest)[len(rest) // 2]
        is_losing = excess > 0.9
        allowances[is_losing] += (allowances[is_losing] + first / is_losing.sum()) * (
            np.minimum(excess[is_losing], 2) ** 2 - 0.5
        )
    return readers
