"""What a stage keeps of the head, to be fitted anew to another run."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.utils import warn

from ...sensors.geometry import read_geometry
from ...sensors.noise import is_projected
from ...sensors.picks import pick_named
from ..chain import Chain
from ..estimation.source_models import Head, SourceModels, list_sources


@dataclass(frozen=True)
class HeadStage:
    """A stage that compares the patterns of a run with the brain's fields."""

    skull: np.ndarray  # as in ``Head``
    cortex: np.ndarray
    dev_head_t: np.ndarray  # as the head was modelled
    own_std: np.ndarray  # each channel's own noise after any repairs, in its unit
    is_placed: bool

    label = ""

    def can_repeat(self, chain: Chain) -> bool:
        """Tell whether an object can take the stage, and warn if it should have."""
        if isinstance(chain.inst, mne.Forward):
            return False
        if not chain.is_raw:
            warn(
                f"Only the spatial part of this filter is applied, as {self.label} can "
                "only be repeated on a Raw. Filter the continuous recording instead."
            )
            return False
        if is_mixed := is_projected(chain.holder["projs"], chain.ch_names):
            warn(f"Projectors have been applied, so {self.label} cannot be repeated.")
        return not is_mixed

    def list_sources(self, chain: Chain) -> SourceModels:
        """Give the fields that patterns are compared with."""
        info = pick_named(chain.holder, chain.ch_names)
        info["bads"] = []
        info["dev_head_t"] = mne.Transform("meg", "head", self.dev_head_t)
        head = Head(self.skull, self.is_placed, self.cortex[chain.is_present])
        return list_sources(head, read_geometry(info), np.ones(len(chain.ch_names)))

    def list_shapes(self, n_channels: int) -> dict[str, tuple[int, ...]]:
        """Give the shapes that its arrays must have."""
        return {
            "skull": (len(self.skull), 3),
            "cortex": (n_channels, self.cortex.shape[-1]),
            "dev_head_t": (4, 4),
            "own_std": (n_channels,),
        }
