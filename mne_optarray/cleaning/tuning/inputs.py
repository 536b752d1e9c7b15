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
from ..channels import Channels, check_channel_count, select_channels
from ..estimation.cross_spectra import FittingData, Unfitted
from ..quality.rooms import align_room
from ..quality.screening import screen_inputs


class Inputs(NamedTuple):
    """The usable channels, and what was recorded on them."""

    channels: Channels
    room: Measurement | None
    data: Measurement | None
    cautions: tuple[str, ...]
    unfitted: Unfitted | None = None  # what ``data`` leaves out of the recording

    def with_data(self, fitting: FittingData) -> "Inputs":
        """Give the inputs with covariances of the usable channels as their data."""
        names, nfree = self.channels.geometry.ch_names, max(round(fitting.n_samples), 2)
        projs = (self.data.cov if self.data else self.channels.info)["projs"]
        whole, *halves = (
            mne.Covariance(matrix, names, [], projs, nfree, verbose=False)
            for matrix in (fitting.whole, *fitting.halves)
        )
        data = Measurement(whole, halves, max(fitting.n_samples, 2.0))
        return self._replace(data=data, unfitted=fitting.unfitted)


def read_inputs(
    info: mne.Info,
    noise_cov: Measured | None,
    data_cov: Measured | None,
    band: Band | None,
    is_checked: bool = False,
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
    found = read_measurements(info, sources, check_band(band))
    covs = {name: measurement.cov for name, measurement in found.items()}
    for name, cov in covs.items():
        check_units(cov, name, info)
    channels, cautions = select_channels(info, covs, ())
    faulty, findings = screen_inputs(
        channels.info, sources, {} if is_checked else found
    )
    if faulty:
        channels = select_channels(info, covs, faulty)[0]
    cautions += [*aligned.notes, *findings, *_describe_system(info)]
    return Inputs(channels, found.get("noise_cov"), found.get("data_cov"), (*cautions,))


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
