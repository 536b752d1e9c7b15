"""The goals that know of the brain: its information, and locating its sources."""

from collections.abc import Sequence

import numpy as np

from ..arrays.regions import Region
from ..head.envelope import Group
from ..metrics.sensitivity.capacity import count_bits
from .charges import ChargeFit
from .goals import Goal, Slope
from .signals import Aim, read_jacobians, read_signal


class CapacityGoal:
    """The information capacity of point sensors anywhere in a space."""

    def __init__(self, fit: ChargeFit, aim: Aim) -> None:
        self._charges = fit.charges
        self._modes = fit.fit_modes(read_signal(fit.forward, aim, fit.anatomy))

    def review(self, positions: np.ndarray, axes: np.ndarray) -> float:
        """Give the negative capacity, in bits a sample."""
        return -count_bits(self._charges.read(positions, axes)[0] @ self._modes)

    def differentiate(
        self, positions: np.ndarray, axes: np.ndarray, sharpness: float
    ) -> Slope:
        """Give the negative logarithm of the capacity, and its gradients."""
        readings, pull_back = self._charges.read(positions, axes)
        signal = readings @ self._modes
        gram = signal @ signal.T + np.eye(len(signal))
        information = np.linalg.slogdet(gram)[1]
        pull = np.linalg.solve(gram, signal) @ self._modes.T * (-2 / information)
        by_points, by_axes = pull_back(pull)
        return float(-np.log(information)), by_points, by_axes


class LocalizationGoal:
    """The geometric mean of some sources' Cramér-Rao bounds, among the background."""

    def __init__(self, fit: ChargeFit, aim: Aim) -> None:
        background, jacobians = read_jacobians(fit.forward, aim, fit.anatomy, 200)
        self._charges, self._modes = fit.charges, fit.fit_modes(background)
        self._jacobians = fit.fit(jacobians.reshape(len(jacobians), -1))

    def review(self, positions: np.ndarray, axes: np.ndarray) -> float:
        """Give the mean logarithm of the bounds, up to a constant."""
        spread = self._inform(self._charges.read(positions, axes)[0])[-1]
        return float(np.log(np.trace(spread[:, 3:], axis1=1, axis2=2)).mean() / 2)

    def differentiate(
        self, positions: np.ndarray, axes: np.ndarray, sharpness: float
    ) -> Slope:
        """Give that mean, and its gradients."""
        readings, pull_back = self._charges.read(positions, axes)
        background, weighted, spread = self._inform(readings)
        solved = weighted.reshape(len(weighted), -1, 6).swapaxes(0, 1)
        variances = np.trace(spread[:, 3:], axis1=1, axis2=2)
        weights = spread @ spread.swapaxes(1, 2) / variances[:, None, None]
        pulled = (solved @ weights).swapaxes(0, 1).reshape(len(weighted), -1)
        pull = (
            pulled @ weighted.T @ background @ self._modes.T
            - pulled @ self._jacobians.T
        )
        by_points, by_axes = pull_back(pull / len(variances))
        return float(np.log(variances).mean() / 2), by_points, by_axes

    def _inform(self, readings: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give the parts of each source's Cramér-Rao bound (Mosher et al. 1993).

        All fields are in units of a channel's own noise. With the background's modes B,
        the noise is N = B B' + I. A source's Jacobian J has the slopes of its field in
        the three components of its moment, and then of its place, per cm. Its Fisher
        information is F = J' N^-1 J, and the last three entries on the diagonal of F^-1
        bound the variance of its place.

        Returns
        -------
        background : ndarray, shape (n_channels, n_modes)
            B.
        weighted : ndarray, shape (n_channels, 6 * n_sources)
            N^-1 J, source after source.
        spread : ndarray, shape (n_sources, 6, 3)
            The columns of F^-1 that belong to the place.
        """
        background, jacobians = readings @ self._modes, readings @ self._jacobians
        weighted = (
            np.linalg.inv(background @ background.T + np.eye(len(readings))) @ jacobians
        )
        shape = (len(readings), -1, 6)
        plain, solved = (x.reshape(shape).swapaxes(0, 1) for x in (jacobians, weighted))
        information = plain.swapaxes(1, 2) @ solved
        floor = 1e-12 * np.trace(information, axis1=1, axis2=2)[:, None, None]
        spread = np.linalg.inv(information + floor * np.eye(6))[:, :, 3:]
        return background, weighted, spread


class MeanGoal:
    """The mean of a goal over several heads."""

    def __init__(self, goals: Sequence[Goal]) -> None:
        self._goals = goals

    def review(self, positions: np.ndarray, axes: np.ndarray) -> float:
        """Give the mean cost."""
        return float(np.mean([goal.review(positions, axes) for goal in self._goals]))

    def differentiate(
        self, positions: np.ndarray, axes: np.ndarray, sharpness: float
    ) -> Slope:
        """Give the mean of the smoothed costs, and its gradients."""
        slopes = [
            goal.differentiate(positions, axes, sharpness) for goal in self._goals
        ]
        cost, by_points, by_axes = (
            np.mean(x, axis=0) for x in zip(*slopes, strict=True)
        )
        return float(cost), by_points, by_axes


def make_source_goals(
    space: Region, extra: np.ndarray, group: Group, aim: Aim, locates: bool
) -> tuple[Goal, Goal | None]:
    """Give the capacity over a group of heads, and if asked the localisation error."""
    capacities, errors = [], []
    for head, lift in zip(*group, strict=True):
        fit = ChargeFit(space, extra, head, lift)
        capacities.append(CapacityGoal(fit, aim))
        if locates:
            errors.append(LocalizationGoal(fit, aim))
    return MeanGoal(capacities), MeanGoal(errors) if errors else None
