"""MNE's temporal SSS (Taulu and Simola 2006), as a stage."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.utils import warn

from ...sensors.picks import pick_named
from ...sensors.provenance import drop_projectors, mark_filtered, read_sss_record
from ..chain import Chain
from .matrix import SpatialMatrix


@dataclass(frozen=True)
class TemporalSSS:
    """The arguments of ``maxwell_filter``, and its spatial part as a matrix."""

    matrix: np.ndarray
    label: str
    sss_record: dict[str, Any]
    options: dict[str, Any]
    dev_head_t: np.ndarray  # at which its origin holds

    @classmethod
    def extend(
        cls, spatial: SpatialMatrix, options: dict[str, Any], info: mne.Info
    ) -> "TemporalSSS":
        """Add the window and the limit to SSS, at the head position of an ``Info``."""
        position = (
            np.eye(4) if info["dev_head_t"] is None else info["dev_head_t"]["trans"]
        )
        return cls(spatial.matrix, spatial.label, spatial.sss_record, options, position)

    def apply(self, chain: Chain) -> Chain:
        """Run MNE's own filter on the good channels, which takes them all in memory."""
        if not chain.is_raw:
            if chain.has_samples:
                warn(
                    "Only the spatial part of this filter is applied, as temporal SSS "
                    "needs a Raw. Filter the continuous recording instead."
                )
            spatial = SpatialMatrix(self.matrix, self.label, False, (), self.sss_record)
            return spatial.apply(chain)
        raw = (chain := chain.settle()).inst
        info = pick_named(raw.info, chain.ch_names)
        if self.options["coord_frame"] == "head":
            info["dev_head_t"] = mne.Transform("meg", "head", self.dev_head_t)
        good = mne.io.RawArray(raw.get_data(chain.rows), info, verbose=False)
        notes = raw.annotations
        good.annotations.append(
            notes.onset - raw.first_time, notes.duration, notes.description
        )
        options = self.options | {"ignore_ref": True}
        good = mne.preprocessing.maxwell_filter(good, **options, verbose=False)
        raw[chain.rows] = good.get_data()
        drop_projectors(raw.info["projs"], chain.ch_names)
        mark_filtered(raw.info, self.label, read_sss_record(good.info))
        return chain
