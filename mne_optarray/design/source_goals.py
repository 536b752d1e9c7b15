"""The goals that know of the brain: its information, and locating its sources."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..metrics.sensitivity.capacity import count_bits
from ..sensors.gain import read_gain
from .charges import ChargeFit
from .goals import Goal, Slope
from .limit import CortexLimit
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
    """The geometric mean of some sources' Cramér-Rao bounds, among the background.

    Any room counts as more background. That is a smooth stand-in for its rejection,
    which changes from one order to the next in a step.
    """

    def __init__(self, fit: ChargeFit, aim: Aim) -> None:
        count = 200 if aim.region is None else 128
        background, jacobians = read_jacobians(fit.forward, aim, fit.anatomy, count)
        self._charges, self._modes = fit.charges, fit.fit_modes(background)
        self._jacobians = fit.fit(jacobians.reshape(len(jacobians), -1))
        if aim.room is not None:
            patterns = aim.read_room(read_gain(fit.forward)[0], fit.center)[0]
            far, sizes = fit.fit_room(patterns)
            self._charges = self._charges.join(far)
            self._modes = block_diag(self._modes, sizes)
            self._jacobians = np.pad(self._jacobians, ((0, len(sizes)), (0, 0)))

    def review(self, positions: np.ndarray, axes: np.ndarray) -> float:
        """Give the mean logarithm of the bounds, in cm."""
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
    """The mean of a goal over several heads, with a weight for each axis."""

    def __init__(self, goals: Sequence[Goal], weights: np.ndarray) -> None:
        self._goals, self._weights = goals, weights[:, None]

    def review(self, positions: np.ndarray, axes: np.ndarray) -> float:
        """Give the mean cost."""
        axes = axes * self._weights
        return float(np.mean([goal.review(positions, axes) for goal in self._goals]))

    def differentiate(
        self, positions: np.ndarray, axes: np.ndarray, sharpness: float
    ) -> Slope:
        """Give the mean of the smoothed costs, and its gradients."""
        axes = axes * self._weights
        slopes = [
            goal.differentiate(positions, axes, sharpness) for goal in self._goals
        ]
        cost, by_points, by_axes = (
            np.mean(x, axis=0) for x in zip(*slopes, strict=True)
        )
        return float(cost), by_points, by_axes * self._weights


class LimitedGoal:
    """A goal, with a penalty if the whole cortex's error passes a limit."""

    def __init__(self, goal: Goal, whole: Goal, limit: CortexLimit) -> None:
        self._goals, self._limit = (goal, whole), limit

    def review(self, positions: np.ndarray, axes: np.ndarray) -> float:
        """Give the cost with the penalty."""
        return self._limit.add(*(goal.review(positions, axes) for goal in self._goals))

    def differentiate(
        self, positions: np.ndarray, axes: np.ndarray, sharpness: float
    ) -> Slope:
        """Give that cost, and its gradients."""
        own, whole = (g.differentiate(positions, axes, sharpness) for g in self._goals)
        penalty, slope = self._limit.penalize(whole[0])
        return own[0] + penalty, own[1] + slope * whole[1], own[2] + slope * whole[2]


class SourceGoals(NamedTuple):
    """The goals over a group of heads. The errors are there only if they are needed."""

    capacity: Goal
    error: Goal | None
    whole_error: Goal | None


def make_source_goals(
    fits: Iterable[ChargeFit], aim: Aim, n_axes: int, locates: bool, is_limited: bool
) -> SourceGoals:
    """Give the capacity, any error of the region, and any of the whole cortex."""
    capacities, errors, wholes = [], [], []
    for fit in fits:
        capacities.append(CapacityGoal(fit, aim))
        if locates:
            errors.append(LocalizationGoal(fit, aim))
        if is_limited:
            wholes.append(LocalizationGoal(fit, aim._replace(region=None)))
        leak = aim.read_room(read_gain(fit.forward)[0], fit.center)[1]
    own = (
        np.array(aim.model.noise) / aim.model.noise[0] if aim.model else np.ones(n_axes)
    )
    weights = 1 / np.sqrt(own**2 + np.mean(leak**2))
    error, whole = (
        MeanGoal(each, weights) if each else None for each in (errors, wholes)
    )
    return SourceGoals(MeanGoal(capacities, 1 / own), error, whole)
