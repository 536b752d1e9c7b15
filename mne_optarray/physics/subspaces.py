"""Linear algebra on multipole bases and covariances."""

import numpy as np

from .harmonics import degree_columns

# Singular values (or a covariance's eigenvalues) below this share of the largest
# are rounding error.
RANK_TOLERANCE = 1e-10


def degree_norms(basis: np.ndarray, order: int) -> np.ndarray:
    """Give each column the root-mean-square norm of the columns of its degree.

    The norms of different degrees span many decades and must go before any inverse.
    Dividing by a column's own norm would blow up one that the sensors cannot see.
    """
    norms = np.ones(basis.shape[1])
    for degree in range(1, order + 1):
        columns = degree_columns(degree)
        norm = np.linalg.norm(basis[:, columns]) / np.sqrt(2 * degree + 1)
        norms[columns] = norm or 1.0
    return norms


def column_space(matrix: np.ndarray) -> np.ndarray:
    """Find an orthonormal basis of the columns."""
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, singular > RANK_TOLERANCE * singular.max(initial=0.0)]


def projection_space(projection: np.ndarray) -> np.ndarray:
    """Give the patterns of a projection, in which single precision leaves a trace."""
    axes, sizes, _ = np.linalg.svd(projection, full_matrices=False)
    return axes[:, sizes > 1e-3]


def extend_space(subspace: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Find orthonormal columns for what a matrix adds to an orthonormal basis."""
    # The second pass removes what rounding left of the first.
    rest = project_out(subspace, project_out(subspace, matrix))
    left, singular, _ = np.linalg.svd(rest, full_matrices=False)
    return left[:, singular > RANK_TOLERANCE * np.linalg.norm(matrix)]


def project_out(subspace: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Remove the span of orthonormal columns from the columns of a matrix."""
    return matrix - subspace @ (subspace.T @ matrix)


def principal_axes(
    covariance: np.ndarray, tolerance: float = RANK_TOLERANCE
) -> tuple[np.ndarray, np.ndarray]:
    """Find the non-zero eigenvalues of a covariance, and their eigenvectors."""
    variances, axes = np.linalg.eigh(covariance)
    keep = variances > tolerance * max(variances[-1], 0.0)
    return variances[keep], axes[:, keep]


def solve_generalized(
    matrix: np.ndarray, metric: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Solve the generalised eigenproblem A v = w B v; give w, V and log det B.

    It is ``scipy.linalg.eigh(A, B)``, which would keep all other threads waiting.
    """
    from scipy.linalg import lapack

    root = np.linalg.cholesky(metric)
    whitener = lapack.dtrtri(root.T)[0]
    values, axes = np.linalg.eigh(whitener.T @ matrix @ whitener)
    return values, whitener @ axes, float(2 * np.log(np.diag(root)).sum())


def factor_covariance(covariance: np.ndarray, tolerance: float = 1e-15) -> np.ndarray:
    """Give patterns, as columns, whose sum of squares is a covariance."""
    variances, axes = principal_axes(covariance, tolerance)
    return axes * np.sqrt(variances)


def principal_patterns(patterns: np.ndarray) -> np.ndarray:
    """Turn patterns to their principal axes, the loudest first."""
    axes, sizes, _ = np.linalg.svd(patterns, full_matrices=False)
    return axes * sizes


def split_patterns(
    patterns: np.ndarray, form: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mixtures for which a quadratic form is negative, and the rest."""
    values, turn = np.linalg.eigh(form)
    return patterns @ turn[:, values < 0], patterns @ turn[:, values >= 0]


def unit_columns(fields: np.ndarray) -> np.ndarray:
    """Scale columns to unit length, and drop those that are all but zero."""
    sizes = np.linalg.norm(fields, axis=0)
    is_kept = sizes > 1e-12 * sizes.max(initial=0.0)
    return fields[:, is_kept] / sizes[is_kept]


def invert_triangle(triangle: np.ndarray) -> np.ndarray:
    """Invert the R of a QR; a singular one gives huge values, not an error."""
    triangle = triangle.copy()
    pivots = np.diag(triangle)
    np.fill_diagonal(triangle, np.where(np.abs(pivots) < 1e-17, 1e-17, pivots))
    return np.linalg.inv(triangle)


def count_eigenvalues_above(matrix: np.ndarray, level: float) -> int:
    """Count them by Sylvester's law of inertia, overwriting the symmetric matrix.

    An LDL factorisation is several times quicker than the eigenvalues, and in place.
    """
    from scipy.linalg import lapack

    matrix.flat[:: len(matrix) + 1] -= level
    workspace = int(lapack.dsytrf_lwork(len(matrix))[0])
    factors, pivots, _ = lapack.dsytrf(matrix.T, lwork=workspace, overwrite_a=True)
    # Each 2 x 2 pivot block has one eigenvalue of each sign.
    return int(np.sum(np.diag(factors)[pivots > 0] > 0) + np.sum(pivots < 0) // 2)
