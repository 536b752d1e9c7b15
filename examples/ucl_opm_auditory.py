"""Set our default cleaning beside HFC, on a real participant's auditory response.

The data are MNE's ``ucl_opm_auditory`` set (Seymour et al. 2022). Give its folder, or
``--download`` to fetch it. We have not run this script on those data. It is tested only
on a small simulated recording in the same layout.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mne_optarray as opt

RUN = "sub-002/ses-001/meg/sub-002_ses-001_task-aef_run-001_meg.bin"
N100M = (0.07, 0.13)


def apply_hfc(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Project out the uniform field and its gradients."""
    projs = mne.preprocessing.compute_proj_hfc(raw.info, order=2)
    return raw.add_proj(projs).apply_proj()


def apply_default(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Clean with every default, and with no empty room."""
    return opt.clean_recording(raw).raw


def compare(folder: Path) -> tuple[pd.DataFrame, Figure]:
    """Give each filter's N100m, SNR and signal transfer, and draw the averages."""
    raw = opt.read_recording(folder / RUN)
    events = mne.find_events(raw, min_duration=0.1)
    raw, events = raw.resample(500, events=events)
    processes = {"HFC 2": apply_hfc, "mne_optarray": apply_default}
    figure, panels = plt.subplots(2, sharex=True, sharey=True, layout="constrained")
    rows = {}
    for axes, (name, process) in zip(panels, processes.items(), strict=True):
        cleaned = process(raw.copy()).pick("mag", exclude="bads").filter(2, 40)
        evoked = mne.Epochs(cleaned, events, tmin=-0.1, tmax=0.3).average()
        _, latency, peak = evoked.get_peak(None, *N100M, return_amplitude=True)
        signal, noise = evoked.get_data(None, None, *N100M), evoked.get_data(tmax=0)
        transfer = opt.compute_signal_transfer(raw, process, events=events, rng=0)
        rows[name] = {
            "N100m (ms)": 1000 * latency,
            "N100m (fT)": 1e15 * abs(peak),
            "SNR (dB)": 10 * np.log10(np.mean(signal**2) / np.mean(noise**2)),
            "Median gain": np.nanmedian(transfer.gain),
        }
        axes.plot(1000 * evoked.times, 1e15 * evoked.data.T, linewidth=0.5)
        axes.set(title=name, xlabel="Time (ms)", ylabel="Field (fT)")
    return pd.DataFrame(rows).T, figure


def main() -> None:
    """Find the data, and show the comparison."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="the data set's folder")
    parser.add_argument("--download", action="store_true", help="fetch it if need be")
    arguments = parser.parse_args()
    mne.set_log_level("warning")
    folder = arguments.folder or mne.datasets.ucl_opm_auditory.data_path(
        download=arguments.download
    )
    if not (folder / RUN).is_file():
        parser.error("The data set was not found. Give its folder, or add --download.")
    print(compare(folder)[0].round(2).to_string())
    plt.show()


if __name__ == "__main__":
    main()
