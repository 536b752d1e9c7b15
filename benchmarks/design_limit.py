"""Find the least amplification that any array can reach on Zhdanov's problem.

Let a sensor be divisible, so that a design is a weighting of places and directions.
That problem is convex, and no array of whole sensors can beat its optimum. For any
weighting W of the test points, the optimum of tr(W C) is at least its value squared
over the largest sensitivity (Pukelsheim, Optimal Design of Experiments, chapter 7).
"""

import numpy as np

from mne_optarray.arrays.regions import HelmetRegion
from mne_optarray.physics.multipole_slopes import vector_fields

N_CHANNELS, INT_ORDER, EXT_ORDER, N_INTERNAL = 240, 10, 3, 120


def sample(counts: dict[float, int], ext_order: int) -> np.ndarray:
    """Give the basis at points on some shells: (n_points, 3, n_moments)."""
    space = HelmetRegion(0.15, 0.25)
    points = np.vstack([space.sample(level, n, n // 8) for level, n in counts.items()])
    return vector_fields(points / 0.15, INT_ORDER, ext_order)


def gather(fields: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Sum the products of the fields, weighted by the squares of 3 by 3 roots."""
    rows = (roots @ fields).reshape(-1, fields.shape[2])
    return rows.T @ rows


def spread(fields: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Give a quadratic form's 3 by 3 block at each point."""
    mapped = (fields.reshape(-1, len(matrix)) @ matrix).reshape(fields.shape)
    return mapped @ fields.swapaxes(1, 2)


def reweigh(roots: np.ndarray, blocks: np.ndarray, power: float) -> np.ndarray:
    """Shift weight toward the places and directions whose blocks are largest."""
    values, axes = np.linalg.eigh(blocks)
    scales = np.maximum(values / values.max(), 1e-6)[:, None] ** power
    roots = roots @ (axes * scales) @ axes.swapaxes(1, 2) + 1e-9 * np.eye(3)
    return roots / np.linalg.norm(roots)


def main() -> None:
    """Improve the design and the weighting in turn, and print both bounds."""
    shells = {0.0: 2400, 0.05: 300, 0.2: 300, 0.5: 300, 1.0: 600}
    places, tests = sample(shells, EXT_ORDER), sample({0.0: 2400}, 0)
    design, weights = (np.tile(np.eye(3), (len(x), 1, 1)) for x in (places, tests))
    design, weights = design / np.linalg.norm(design), weights / np.linalg.norm(weights)
    for step in range(1200):
        covariance = np.linalg.inv(N_CHANNELS * gather(places, design))[:, :N_INTERNAL]
        variances = spread(tests, covariance[:N_INTERNAL])
        if step < 700:
            weights = reweigh(weights, variances, 0.2)
        weighting = gather(tests, weights)
        sensitivity = covariance @ weighting @ covariance.T
        design = reweigh(design, spread(places, sensitivity), 0.25)
        if step == 699:
            reached = np.linalg.eigvalsh(variances).max() ** 0.5
    dense = sample(
        {0.0: 12000} | {x: 2000 for x in (0.02, 0.1, 0.3, 0.6, 1.0)}, EXT_ORDER
    )
    value = np.vdot(weighting, covariance[:N_INTERNAL])
    largest = N_CHANNELS * np.linalg.eigvalsh(spread(dense, sensitivity)).max()
    print(f"Divisible sensors reach q = {reached:.3f}.")
    print(f"No array can go below q = {value / largest**0.5:.3f}.")


if __name__ == "__main__":
    main()
