"""How much of each source's field a filter keeps, beside what HFC of order 2 keeps.

The share that a filter P keeps of a field g is |P g|^2 / |g|^2. It rests on the forward
model alone, so a wrong estimate of the recording cannot hide a loss.
"""

from typing import NamedTuple

import numpy as np

from ...physics.dipoles import sphere_fields
from ...physics.points import fit_sphere
from ...physics.subspaces import column_space, project_out
from ...sensors.gain import source_power
from ...sensors.geometry import shrink_cells
from ..brain import BrainModel
from ..channels import Channels
from .admission import MAY_LOSE
from .scene import Scene

# A source is at risk if it keeps less than this share of what HFC 2 would leave it.
SAFE_SHARE = 0.9
_MOST_CORTICAL = 3000
# Sources may pay for a located artefact from this share of the brain's power: on an
# array with several axes, where they pay little, and on one with a single axis.
_LOUD = {True: 0.1, False: 1.0}


class SourceMonitor(NamedTuple):
    """Weighted fields of unit length, as columns: sources, then loud patterns."""

    fields: np.ndarray
    usual: np.ndarray  # the share of each that HFC 2 keeps
    owed: np.ndarray  # what is left of that without the loud, located artefacts
    powers: np.ndarray  # of the loud patterns, as shares of the brain's whole power

    @property
    def sources(self) -> np.ndarray:
        """The fields of the sources alone."""
        return self.fields[:, : len(self.usual) - len(self.powers)]

    def thin(self, count: int) -> "SourceMonitor":
        """Keep about so many of the sources, and all the loud patterns."""
        n_sources = len(self.usual) - len(self.powers)
        kept = np.r_[: n_sources : -(-n_sources // count), n_sources : len(self.usual)]
        return SourceMonitor(
            self.fields[:, kept], self.usual[kept], self.owed[kept], self.powers
        )

    def allow_for(self, step: np.ndarray) -> "SourceMonitor":
        """Forgive what an admitted temporal step took for metal, beyond its aim.

        The loud patterns are dropped, as they have been through that step already.
        """
        count = (sources := self.sources).shape[1]
        left = np.maximum(measure_in_step(step @ sources, sources), 0)
        owed = np.minimum(self.owed[:count], left / (1 - MAY_LOSE["temporal"]) ** 2)
        return SourceMonitor(sources, self.usual[:count], owed, self.powers[:0])

    def compare(self, filtered: np.ndarray) -> np.ndarray:
        """Give what is kept of each field, over what HFC 2 keeps."""
        kept = _count_kept(filtered, self.fields)
        return np.divide(
            kept, self.usual, out=np.ones_like(kept), where=self.usual > 1e-6
        )

    def measure_loss(self, filtered: np.ndarray) -> float:
        """Give the largest share of the amplitude that a source is owed and loses."""
        count = len(self.usual) - len(self.powers)
        kept, owed = measure_in_step(filtered, self.fields)[:count], self.owed[:count]
        return float(
            1
            - np.sqrt(
                np.clip(kept / np.maximum(owed, 1e-6), 0, 1)[owed > 1e-6].min(initial=1)
            )
        )

    def count_at_risk(self, filtered: np.ndarray, share: float = SAFE_SHARE) -> float:
        """Give the share of the sources that lose too much, or of the brain's power."""
        shortfalls = np.clip(1 - self.compare(filtered) / share, 0, 1)
        sources, loud = np.split(shortfalls, [len(self.usual) - len(self.powers)])
        return float(max(np.mean(sources > 0), loud @ self.powers))


def make_monitor(model: BrainModel, scene: Scene, channels: Channels) -> SourceMonitor:
    """Watch the model's sources, dipoles deep in the head, and what is in doubt."""
    geometry, center = shrink_cells(model.geometry), fit_sphere(model.skull)[0]
    spokes = model.skull[::25] - center
    deep = sphere_fields(
        np.vstack([0.25 * spokes[::2], 0.5 * spokes[1::2]]),
        geometry.points - center,
        geometry.weighted_normals,
        geometry.bounds,
    ).reshape(len(geometry), -1)
    cortex = model.gain[:, :: -(-model.gain.shape[1] // _MOST_CORTICAL)]
    fields = scene.weights[:, None] * np.hstack([cortex, model.subcortical, deep])
    fields = np.hstack([fields[:, fields.any(axis=0)], scene.doubtful])
    fields /= np.linalg.norm(fields, axis=0)
    hfc = weigh_map(channels.usual_hfc, scene.weights)
    usual = hfc @ fields
    located = hfc @ scene.located
    least = _LOUD[geometry.has_axes] * np.vdot(hfc @ scene.brain, hfc)
    is_loud = np.sum(located**2, axis=0) > least
    owed = project_out(column_space(located[:, is_loud]), usual)
    powers = np.sum(scene.doubtful**2, axis=0)
    whole = max(np.trace(scene.brain), powers.sum())
    return SourceMonitor(
        fields, _count_kept(usual, fields), _count_kept(owed, fields), powers / whole
    )


def measure_in_step(filtered: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Give the power of filtered unit fields, but none that distortion has added."""
    return np.minimum(*(np.einsum("cs,cs->s", filtered, f) for f in (filtered, fields)))


def _count_kept(filtered: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Give the power of filtered unit fields, but no more than their error leaves.

    The two are equal for a projection. Another filter can add power by distortion.
    """
    power = np.einsum("cs,cs->s", filtered, filtered)
    return np.minimum(power, 2 * np.einsum("cs,cs->s", filtered, fields) - power)


def weigh_map(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give a map between channels in SI units as one between weighted channels."""
    return weights[:, None] * matrix / weights


def measure_kept(
    model: BrainModel, weights: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """Give the share of its power that each source keeps. A silent one has 1."""
    before, after = (
        source_power(weights[:, None] * gain, len(model.sources))
        for gain in (model.gain, matrix @ model.gain)
    )
    return np.divide(after, before, out=np.ones_like(after), where=before > 0)
