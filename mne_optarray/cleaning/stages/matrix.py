"""The spatial stage: projectors, SSS or the Wiener filter, as one matrix."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ...physics.subspaces import column_space, project_out
from ...sensors.noise import make_projector
from ...sensors.provenance import (
    drop_projectors,
    make_projection,
    mark_filtered,
    mark_model_filtered,
    mark_projected,
)
from ..chain import Chain

# A step has emptied a pattern if it leaves less than this share of its amplitude.
_EMPTIED = 0.3


@dataclass(frozen=True)
class SpatialMatrix:
    """A map between the channels, in SI units, and what MNE is to be told of it."""

    matrix: np.ndarray
    label: str
    is_projector: bool
    projs: tuple[mne.Projection, ...]  # that the output is free of
    sss_record: dict[str, Any]  # empty unless it is SSS

    def follow(self, step: np.ndarray, ch_names: list[str]) -> "SpatialMatrix":
        """Also project out the patterns that a step before it has all but emptied.

        MNE must be told of them, or its whitener would blow up the little they hold.
        """
        if not self.is_projector:
            return self
        kept = column_space(self.matrix)
        axes, sizes, _ = np.linalg.svd(kept.T @ step, full_matrices=False)
        emptied = kept @ axes[:, sizes < _EMPTIED]
        projs = [
            make_projection(vector, ch_names, f"Temporal step {number:02d}")
            for number, vector in enumerate(emptied.T, start=1)
        ]
        matrix = project_out(emptied, self.matrix)
        return replace(self, matrix=matrix, projs=(*self.projs, *projs))

    def apply(self, chain: Chain) -> Chain:
        """Multiply, and record the filter where MNE looks for such things."""
        holder, own = chain.holder, [proj | {"active": True} for proj in self.projs]
        if self.is_projector:
            matrix = make_projector([*holder.get("projs", []), *own], chain.ch_names)
        else:
            check_same_projectors(chain, self.projs, self.label)
            matrix = chain.adapt(self.matrix)
            if chain.has_samples:
                mark_filtered(holder, self.label, self.sss_record)
            else:
                mark_model_filtered(chain.inst)
        if not isinstance(chain.inst, mne.Forward):
            if self.sss_record:
                drop_projectors(holder["projs"], chain.ch_names)
            mark_projected(holder["projs"], self.projs)
        return chain.multiply(matrix)

    def list_shapes(self, n_channels: int) -> dict[str, tuple[int, ...]]:
        """Give the shapes that its arrays must have."""
        return {"matrix": (n_channels, n_channels)}


def check_same_projectors(
    chain: Chain, known: tuple[mne.Projection, ...], label: str
) -> None:
    """Refuse data with applied projectors that a filter does not know."""
    own = [proj | {"active": True} for proj in known]
    joint = make_projector([*chain.holder.get("projs", []), *own], chain.ch_names)
    if np.trace(joint) < np.trace(make_projector(own, chain.ch_names)) - 0.5:
        raise ValueError(
            f"raw has projectors applied that '{label}' was not tuned for. Load it "
            "again without applying them, or tune this recording."
        )
