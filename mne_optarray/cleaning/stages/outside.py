"""Finding loud patterns, and subtracting their part from outside the head.

Magnetic dipoles all around the head stand for anything there. A wire or a muscle is a
few of them. What lasts or comes back is modelled by many at once, as a source in step
with it would bend a close fit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...physics.interference import find_noise_limit
from ...physics.points import spiral_directions
from ...physics.subspaces import (
    factor_covariance,
    invert_triangle,
    principal_axes,
    solve_generalized,
)
from ...sensors.geometry import Geometry, shrink_cells
from ...sensors.noise import channel_noise
from ...simulation.artefacts import read_magnetic_dipoles
from ..brain import BrainModel, measure_reach
from .bound import Ledger

# Shells of dipoles: how far each lies beyond the sensors in m, and its places.
_SHELLS = ((0, 200), (0.02, 300), (0.04, 240), (0.065, 150), (0.1, 80), (0.2, 40))
# No dipole lies nearer to the brain, or half as near to a sensor, in m.
_OFF_BRAIN = 0.025
# The steps of the fit. After half of them, so many places stay in it.
_N_STEPS, _N_KEPT = 8, 300
# With several axes, the fit takes the brain as this many times the artefact's power.
# It then rests on what no brain can make.
_BLIND = 10.0
# A model leaves out the patterns that have under this share of its loudest one's power.
_FAINT = 0.025
# This share of a pattern's power may be no field at all, as electrical pickup is none.
# An estimate that did not allow for that would make it louder.
_NO_FIELD = 0.1
# A channel errs by about this share of the field that it reads.
SENSOR_ERROR = 0.03


class Split(NamedTuple):
    """Loud patterns, and what explains them outside the head."""

    loud: np.ndarray  # (n_channels, n_patterns)
    outside: np.ndarray  # F, where F F' is the covariance of dipoles and sensor errors
    located: np.ndarray  # the part of each pattern that is those dipoles'
    unbounded: np.ndarray  # that part with the errors


@dataclass(frozen=True)
class Surroundings:
    """What is around a head, as it comes through the stages so far."""

    geometry: Geometry
    places: np.ndarray  # (n_places, 3), outside the head
    ledger: Ledger
    usual: np.ndarray  # the covariance that patterns stand out from
    is_blind: bool  # whether a fit can rest on what no brain makes

    @classmethod
    def model(
        cls, model: BrainModel, ledger: Ledger, noise: np.ndarray
    ) -> "Surroundings":
        """Take a brain, and the variances of the sensors' noise, as what is usual."""
        return cls(
            geometry=model.geometry,
            places=list_outside_places(model),
            ledger=ledger,
            usual=np.diag(noise) + ledger.brain,
            is_blind=can_subtract(model.geometry),
        )

    def find_loud(self, covariance: np.ndarray, n_samples: float) -> np.ndarray:
        """Give, as columns, what a covariance has beyond twice the usual and chance."""
        ratios, filters, _ = solve_generalized(covariance, self.usual)
        excess = ratios - find_noise_limit(len(self.usual), n_samples, 2.0)
        return self.usual @ filters[:, excess > 0] * np.sqrt(excess[excess > 0])

    def plan_subtraction(
        self, loud: np.ndarray, model: np.ndarray, allowed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give some patterns' outside part, rows that read its courses, and the losses.

        A source that is not in step loses what those rows read of it. The larger of
        that and the loss in step counts.
        """
        operator, in_step = self.estimate(loud, model, allowed)
        removed = operator @ loud
        readers, apart = self.ledger.fit_readers(loud, removed, self.usual, allowed)
        return removed, readers, np.maximum(in_step, apart)

    def estimate(
        self, loud: np.ndarray, model: np.ndarray, allowed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the operator for the outside part of some patterns, and the losses.

        ``model`` is a factor of that part's covariance. A source in step with an
        artefact is in its pattern, and loses what the operator takes of its field.
        """
        # A pattern is measured over many samples, so it has little of the usual noise.
        # The brain is taken to be as loud as it is. With a fainter one, the bound would
        # be met by cancellations that hold for no source but the modelled ones.
        unexplained = _NO_FIELD * np.eye(len(loud)) / len(loud)
        rest = self.usual / 9 + np.sum(loud**2) * (self.ledger.unit_brain + unexplained)
        readers, losses = self.ledger.fit_readers(model, model, rest, allowed)
        return model @ readers, losses

    def split(self, loud: np.ndarray, has_errors: bool = True) -> Split:
        """Let dipoles outside, the brain and the sensors' errors compete for patterns.

        This is sparse Bayesian learning (Wipf and Nagarajan 2009). With the patterns Y
        and the model's covariance S, the variance of each place's fields F is
        multiplied by |F' S^-1 Y|^2 / tr(F' S^-1 F), damped a little. The steps are
        always as many, so the result changes smoothly with the data.
        """
        usual, n_channels = self.usual, len(loud)
        brain_power = (_BLIND if self.is_blind else 0) * np.sum(loud**2)
        rest = usual + brain_power * self.ledger.unit_brain
        whitener = invert_triangle(np.linalg.cholesky(rest).T).T
        seen = whitener @ loud
        flat = self.fields.reshape(-1, n_channels) @ whitener.T.astype(np.float32)
        sizes = np.square(flat).reshape(len(self.fields), -1).sum(axis=1) + 1e-20
        variances, used = np.sum(seen**2) / len(sizes) / sizes, np.arange(len(sizes))
        errors = self.ledger.matrix * np.linalg.norm(loud, axis=1)
        white, share = whitener @ errors, SENSOR_ERROR**2 if has_errors else 0.0
        floor = white @ white.T
        for step in range(_N_STEPS):
            if step == _N_STEPS // 2:
                used = np.sort(np.argsort(-variances * sizes)[:_N_KEPT])
                flat = flat.reshape(len(sizes), -1)[used].reshape(-1, n_channels)
            scaled = flat * np.sqrt(variances[used]).repeat(3)[:, None]
            total = scaled.T @ scaled + share * floor + np.eye(n_channels)
            root = invert_triangle(np.linalg.cholesky(total).T)
            solved = root @ (root.T @ seen)
            found, expected = (
                np.square(flat @ each.astype(np.float32)).reshape(len(used), -1).sum(1)
                for each in (solved, root)
            )
            variances[used] *= (found / (expected + 1e-30)) ** 0.8
            ratio = np.vdot(solved, floor @ solved) / np.vdot(floor @ root, root)
            share *= ratio**0.8
        factors = self.fields[used] * np.sqrt(variances[used])[:, None, None]
        dipoles, inside = (
            part.reshape(-1, n_channels).T @ part.reshape(-1, n_channels)
            for part in np.split(factors, [np.count_nonzero(used < len(self.places))])
        )
        outside = dipoles + share * errors @ errors.T
        weights = np.linalg.solve(outside + inside + usual, loud)
        return Split(
            loud=loud,
            outside=factor_covariance(outside, 1e-7),
            located=dipoles @ weights,
            unbounded=outside @ weights,
        )

    def spread(self, loud: np.ndarray, odds: np.ndarray) -> np.ndarray:
        """Give a model of patterns that may come from any place, at these odds."""
        shares = odds / odds.sum()
        roots = np.sqrt(shares, dtype=np.float32)[:, None, None]
        fields = (roots * self.fields[: len(shares)]).reshape(-1, len(loud))
        errors = SENSOR_ERROR * self.ledger.matrix * np.linalg.norm(loud, axis=1)
        covariance = np.sum(loud**2) * (fields.T @ fields) + errors @ errors.T
        # Faint patterns would take the bound long to hold, and help little. They fade
        # out, as a cut would jump with the data.
        powers, axes = principal_axes(covariance, _FAINT)
        return axes * np.sqrt(powers - _FAINT * powers.max())

    def scan(self, patterns: np.ndarray) -> np.ndarray:
        """Give the power of some patterns that a dipole at each place explains.

        It counts what no brain can make, and so hardly changes with a source in step.
        """
        whitener, readers = self._scanner
        return np.sum((readers @ (whitener @ patterns)) ** 2, axis=(1, 2))

    def locate(self, pattern: np.ndarray) -> np.ndarray:
        """Give the place of the one dipole outside that explains a pattern best."""
        fields = self.fields[: len(self.places)].astype(float)
        along, gram = fields @ pattern, fields @ fields.mT + 1e-6 * np.eye(3)
        moments = np.linalg.solve(gram, along[..., None])[..., 0]
        return self.places[np.vecdot(along, moments).argmax()]

    @cached_property
    def fields(self) -> np.ndarray:
        """Those of three dipoles at each place, and then the brain's in threes.

        The shape is (n_places + n_inside, 3, n_channels).
        """
        geometry, ledger = self.geometry, self.ledger
        fields = read_magnetic_dipoles(shrink_cells(geometry), self.places)
        weighing = ledger.matrix / channel_noise(geometry, None)
        outside = np.tensordot(fields, weighing, (0, 1))
        count = len(ledger.fields) // 3
        inside = ledger.sources.passed[: 3 * count].reshape(count, 3, -1)[::2]
        fields = np.r_[outside, inside]
        fields /= np.linalg.norm(fields, axis=(1, 2), keepdims=True) + 1e-30
        return fields.astype(np.float32)

    @cached_property
    def _scanner(self) -> tuple[np.ndarray, np.ndarray]:
        """A whitener for the brain, and each place's whitened fields, orthonormal."""
        white = 1e-3 * np.eye(len(self.usual)) / len(self.usual)
        whitener = np.linalg.inv(np.linalg.cholesky(self.ledger.unit_brain + white))
        fields = whitener @ self.fields[: len(self.places)].mT
        return whitener, np.linalg.qr(fields)[0].mT


def can_subtract(geometry: Geometry) -> bool:
    """Tell whether an array has enough patterns that no brain can make.

    On any other, a source in step with an artefact bends the model that is fitted to
    it, and loses more than the matrices of that model say.
    """
    return geometry.has_axes and len(geometry) > 48


def list_outside_places(model: BrainModel) -> np.ndarray:
    """Spread places around the head, wherever neither a brain nor a sensor can be."""
    sensors, center, shells = model.geometry.positions, model.center, []
    for distance, count in _SHELLS:
        directions = spiral_directions(count, -1.0)
        reach = measure_reach(sensors - center, directions, 30, 0.11) + distance
        shells.append(center + reach[:, None] * directions)
    places = np.vstack(shells)
    places = places[KDTree(model.places).query(places)[0] > _OFF_BRAIN]
    return places[KDTree(sensors).query(places)[0] > _OFF_BRAIN / 2]
