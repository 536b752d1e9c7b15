"""The stages that are one matrix between the channels, and what MNE is told of them."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ...sensors.noise import make_projector
from ...sensors.provenance import (
    drop_projectors,
    mark_filtered,
    mark_model_filtered,
    mark_projected,
    mark_rank,
)
from ..chain import Chain
from .bound import drop_emptied
from .windows import list_weights


@dataclass(frozen=True)
class SpatialMatrix:
    """Projectors or SSS, in SI units."""

    matrix: np.ndarray
    label: str
    is_projector: bool
    projs: tuple[mne.Projection, ...]  # that the output is free of
    sss_record: dict[str, Any]  # empty unless it is SSS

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


@dataclass(frozen=True)
class BoundedMatrix:
    """All that is subtracted within the bound, and any projectors, in SI units."""

    matrix: np.ndarray
    label: str
    projs: tuple[mne.Projection, ...]  # that the output is free of

    is_projector = True  # for an inverse, which needs to know nothing more of it

    def apply(self, chain: Chain) -> Chain:
        """Multiply, and record the rank as a Maxwell filter does.

        Projectors could tell the rank too. But MNE cuts them down to any channels that
        are picked later, and applies them again, which takes most of a response.
        """
        check_same_projectors(chain, self.projs, self.label)
        holder, names = chain.holder, chain.ch_names
        own = [proj | {"active": True} for proj in self.projs]
        projector = make_projector(own, names)
        matrix = projector @ chain.adapt(self.matrix)
        if chain.has_samples:
            weights = list_weights(holder, names)
            weighted, rank = drop_emptied(weights * matrix / weights.T)
            matrix = weighted * weights.T / weights
            emptied = np.linalg.svd(weighted)[0][:, rank:]
            chain = replace(chain, emptied=(emptied / weights, emptied.T * weights.T))
            # MNE takes the projectors off the rank that is stated.
            n_projectors = len(names) - round(np.trace(projector))
            mark_rank(holder, self.label, rank + n_projectors, len(names))
        else:
            mark_model_filtered(chain.inst)
        if not isinstance(chain.inst, mne.Forward):
            mark_projected(holder["projs"], self.projs)
        return chain.multiply(matrix)


@dataclass(frozen=True)
class Step:
    """A matrix before the spatial filter, which alone tells MNE of the rank."""

    matrix: np.ndarray

    label = "near sources"

    def apply(self, chain: Chain) -> Chain:
        """Multiply."""
        return chain.multiply(chain.adapt(self.matrix))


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
