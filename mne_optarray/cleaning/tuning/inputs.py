"""Reading and checking what a filter is tuned on."""

from typing import NamedTuple

import mne

from ...checks import check_band
from ...sensors.provenance import check_unfiltered
from ...sensors.recordings import (
    Band,
    Measured,
    Measurement,
    check_units,
    read_measurements,
)
from ..quality.rooms import align_room
from ..quality.screening import screen_inputs
from ..stages.windows import USUAL_BAND, Windows
from .channels import Channels, check_channel_count, select_channels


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
