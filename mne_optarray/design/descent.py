"""Lowering a goal in stages, within limits and a time budget."""

import time
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..progress import open_bar
from .constraints import Constraints
from .goals import Goal
from .relocation import relocate
from .rig import Layout

# Each stage's exponent of the smooth maximum. Its penalty stiffens in step.
_SHARPNESS = (1, 3, 8, 16, 32, 64, 128, 256)
_ITERATIONS = 100
# Idle sensors can jump after so many of the first stages.
_N_RELOCATIONS = 4
# A stage's gain is judged over so many steps.
_PATIENCE = 10
# The stages share this last part of the budget, so that a short run is sharpened too.
_RESERVE = 0.25
# A budget counts only this thread's own work, so a busy machine gives the same design.
read_clock = time.thread_time


class Descent:
    """Holds the best layout so far, which always meets the limits."""

    def __init__(
        self,
        goal: Goal,
        constraints: Constraints,
        start: Layout,
        report: Callable[[int, Layout], None],
        accepts: Callable[[Layout], bool] = lambda _: True,
    ) -> None:
        self._goal, self._constraints, self._rig = goal, constraints, constraints.rig
        self._report, self._n_iterations = report, 0
        self._accepts, self.best = accepts, start
        self._lowest = goal.review(*start[:2]) if accepts(start) else np.inf
        self._parameters = self._rig.encode(start)
        # How hard each sensor pulled at the rim in the last stage: its multiplier.
        self._pulls = np.zeros(len(self._rig.free))
        report(0, start)

    def run(
        self,
        rng: np.random.Generator,
        deadline: float,
        relocates: bool = False,
        least_gain: float = 0.0,
    ) -> str | None:
        """Run every stage; say why if it was cut short.

        A stage ends early when its last steps lowered the goal by under ``least_gain``.
        """
        self._parameters = self._rig.shake(self._parameters, rng)
        begun, reason = read_clock(), None
        total = len(_SHARPNESS) * _ITERATIONS
        try:
            with open_bar("Optimising", total) as bar:
                for stage, sharpness in enumerate(_SHARPNESS, start=1):
                    later = _RESERVE * (1 - stage / len(_SHARPNESS))
                    due = deadline - (deadline - begun) * later
                    if read_clock() >= due:
                        reason = "the time budget"
                        continue
                    if not self._run_stage(sharpness, due, least_gain, bar.update):
                        reason = "the time budget"
                    self._checkpoint()
                    if (
                        relocates
                        and stage <= _N_RELOCATIONS
                        and read_clock() < deadline
                    ):
                        layout = self._rig.decode(self._parameters)[0]
                        moved = relocate(self._goal, self._constraints, layout)
                        if moved is not layout:
                            self._parameters = self._rig.encode(moved)
                    bar.update(stage * _ITERATIONS - bar.n)
        except KeyboardInterrupt:
            self._checkpoint()
            return "an interrupt"
        return reason

    def differentiate(
        self, parameters: np.ndarray, sharpness: float
    ) -> tuple[float, np.ndarray]:
        """Give the penalised cost of some parameters, and its gradient."""
        layout, margins, pull_back = self._rig.decode(parameters)
        margins = margins - self._pulls / sharpness
        cost, by_points, by_axes = self._goal.differentiate(*layout[:2], sharpness)
        penalty, pushes, by_margins, turns = self._constraints.push(layout, margins)
        # Scaled so that each sensor's pull is near 1, however many there are.
        count, stiffness = len(layout.positions), 0.006 * sharpness
        gradient = pull_back(
            count * by_points + stiffness * pushes,
            count * by_axes,
            stiffness * by_margins,
            stiffness * turns,
        )
        return count * cost + stiffness * penalty, gradient

    def _run_stage(
        self,
        sharpness: float,
        due: float,
        least_gain: float,
        tick: Callable[[], object],
    ) -> bool:
        """Descend until the stage ends; tell whether it did so in time."""
        in_time, costs = True, list[float]()

        def keep(intermediate_result: optimize.OptimizeResult) -> None:
            nonlocal in_time
            self._parameters = intermediate_result.x.copy()
            self._n_iterations += 1
            tick()
            if read_clock() > due:
                in_time = False
                raise StopIteration
            costs.append(intermediate_result.fun / len(self.best.positions))
            if (
                len(costs) > _PATIENCE
                and costs[-1 - _PATIENCE] - costs[-1] < least_gain
            ):
                raise StopIteration

        optimize.minimize(
            self.differentiate,
            self._parameters,
            args=(sharpness,),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(*self._rig.bounds),
            callback=keep,
            options={"maxiter": _ITERATIONS, "maxcor": 20, "ftol": 1e-8},
        )
        margins = self._rig.decode(self._parameters)[1]
        self._pulls = np.maximum(self._pulls - sharpness * margins, 0)
        return in_time

    def _checkpoint(self) -> None:
        layout = self._constraints.restore(self._parameters)
        if (
            layout is not None
            and self._accepts(layout)
            and (cost := self._goal.review(*layout[:2])) < self._lowest
        ):
            self.best, self._lowest = layout, cost
        self._report(self._n_iterations, self.best)
