"""Reading and checking what a filter is tuned on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from ...checks import check_band, check_memory, check_size, list_names
from ...sensors.geometry import Geometry, read_geometry
from ...sensors.noise import keep_usable_channels, make_projector
from ...sensors.picks import find_unplaced_channels, list_meg_names
from ...sensors.provenance import check_unfiltered
from ...sensors.recordings import (
    Band,
    Measured,
    Measurement,
    check_units,
    read_measurements,
)
from ..quality.check import MOST_CHANNELS
from ..quality.rooms import align_room
from ..quality.screening import screen_inputs
from ..stages.windows import USUAL_BAND, Windows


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
    good = keep_usable_channels(info, faulty, **covs)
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


class Inputs(NamedTuple):
    """The usable channels, and what was recorded on them."""

    channels: Channels
    room: Measurement | None
    data: Measurement | None
    cautions: tuple[str, ...]
    raw: mne.io.BaseRaw | None  # the data's samples, with their passing faults mended
    band: Band | None  # that was scored


def read_inputs(
    info: mne.Info,
    noise_cov: Measured | None,
    data_cov: Measured | None,
    band: Band | None,
) -> Inputs:
    """Take the covariances, and leave out the channels that would spoil them."""
    check_channel_count(info)
    aligned = align_room(noise_cov, info)
    sources = {"noise_cov": aligned.raw, "data_cov": data_cov}
    for name, source in sources.items():
        if isinstance(source, mne.io.BaseRaw):
            check_unfiltered(source.info, name)
        elif band is not None and isinstance(source, mne.Covariance):
            raise ValueError(
                "band cannot filter a covariance. Give the recording itself."
            )
    band = _choose_band(sources, check_band(band))
    sources, faulty, findings = screen_inputs(info, sources)
    found = read_measurements(info, sources, band)
    covs = {name: measurement.cov for name, measurement in found.items()}
    for name, cov in covs.items():
        check_units(cov, name, info)
    channels, cautions = select_channels(info, covs, faulty)
    cautions += [*aligned.notes, *findings, *_describe_system(info)]
    data = sources["data_cov"]
    return Inputs(
        channels=channels,
        room=found.get("noise_cov"),
        data=found.get("data_cov"),
        cautions=tuple(cautions),
        raw=data if isinstance(data, mne.io.BaseRaw) else None,
        band=band,
    )


def _choose_band(
    sources: dict[str, Measured | None], asked: Band | None
) -> Band | None:
    """Take the band that was asked for, or else all but the sensors' own drift."""
    raw = sources["data_cov"]
    for source in sources.values():
        if asked and isinstance(source, mne.io.BaseRaw):
            asked = Windows(source.info, asked).band  # which refuses one outside
    if asked or not isinstance(raw, mne.io.BaseRaw):
        return asked
    # A taper would waste too much of a short recording, and a covariance has no band.
    is_whole = raw.duration < 4 or isinstance(sources["noise_cov"], mne.Covariance)
    lowest, highest = USUAL_BAND[0], raw.info["lowpass"]
    return None if is_whole or highest < 2 * lowest else (lowest, highest)


def _describe_system(info: mne.Info) -> list[str]:
    cautions = []
    if info.get("maxshield"):
        cautions.append(
            "The recording was made with active shielding, whose field only SSS "
            "removes. So SSS is advised, whatever the other filters score."
        )
    if info.get("fine_calibration") is not None or info.get("cross_talk") is not None:
        cautions.append(
            "The recording holds a fine calibration or cross-talk matrix. SSS is "
            "scored and run without them; for MNE to use them, drop calibration and "
            "cross_talk from maxwell_kwargs."
        )
    return cautions
