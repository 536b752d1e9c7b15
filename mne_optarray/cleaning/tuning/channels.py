"""The channels of a recording that a filter can use."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from ...checks import check_memory, check_size, list_names
from ...sensors.geometry import Geometry, read_geometry
from ...sensors.noise import keep_good_channels, make_projector
from ...sensors.picks import find_unplaced_channels, list_meg_names
from ...sensors.provenance import check_unfiltered
from ..quality.check import MOST_CHANNELS


@dataclass(frozen=True, eq=False)
class Channels:
    """A recording's good MEG channels, and what else MNE will find in it."""

    info: mne.Info  # of the good MEG channels alone
    geometry: Geometry
    meg_names: list[str]  # bad ones included
    unmarked: list[str]  # left out, but not in the recording's bads
    unplaced: list[str]  # bad ones included
    has_references: bool
    projector: np.ndarray  # what the recording's active projectors do
    is_projected: bool
    blocks_sss: bool  # MNE refuses a recording whose projectors are all active

    @property
    def mixes_units(self) -> bool:
        """Whether some channels read T and others T/m."""
        return len(set(self.geometry.is_planar)) > 1


def select_channels(
    info: mne.Info, covs: dict[str, mne.Covariance], faulty: Sequence[str]
) -> tuple[Channels, list[str]]:
    """Leave out what is bad here or in a covariance, faulty, or has no position."""
    check_unfiltered(info, "The recording")
    unplaced = find_unplaced_channels(info, bad_too=True)
    marked = info.copy()
    marked["bads"] = list(dict.fromkeys([*info["bads"], *unplaced, *faulty]))
    good = keep_good_channels(marked, **covs)
    if len(good["ch_names"]) < 4:
        raise ValueError(
            "A spatial filter needs at least 4 good MEG channels "
            f"with positions, got {len(good['ch_names'])}."
        )
    cautions = []
    meg_names = list_meg_names(info)
    accounted = {*good["ch_names"], *info["bads"]}
    unmarked = [name for name in meg_names if name not in accounted]
    for names, reason in (
        ([n for n in unmarked if n in unplaced], "have no position"),
        (
            [n for n in unmarked if n not in (*unplaced, *faulty)],
            "are bad or flat in a covariance",
        ),
    ):
        if names:
            cautions.append(
                f"{len(names)} channel(s) {reason} and were left out: "
                f"{list_names(names)}. Add them to info['bads'] before you call "
                "maxwell_filter yourself."
            )
    projector = make_projector(info["projs"], good["ch_names"])
    channels = Channels(
        info=good,
        geometry=read_geometry(good, mend_vectorview=True),
        meg_names=meg_names,
        unmarked=unmarked,
        unplaced=unplaced,
        has_references="ref_meg" in info.get_channel_types(),
        projector=projector,
        is_projected=bool(np.trace(projector) < len(projector) - 0.5),
        blocks_sss=bool(info["projs"]) and all(p["active"] for p in info["projs"]),
    )
    return channels, cautions


def check_channel_count(info: mne.Info) -> None:
    """Refuse, before any sample is read, an array too large to tune."""
    count = len(set(list_meg_names(info)) - set(info["bads"]))
    check_size(count, MOST_CHANNELS, "channels", "Tuning")
    check_memory(count * (320 * count + 5e5), "Tuning", "Pick fewer channels.")
