"""The example on a real participant, tried on a simulated one in the same layout."""

import json
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import mne_optarray as opt

EXAMPLE = Path(__file__).parents[1] / "examples" / "ucl_opm_auditory.py"
pytestmark = pytest.mark.usefixtures("coarse_cortex")


def write_ucl_run(path):
    """Write 40 s with a response at 100 ms to each tone, and give its peak in fT."""
    info = opt.make_scalp_array(n_sensors=30, n_axes=2)
    since = (np.arange(40_000) + 400) % 500 / 1000
    wave = 40e-9 * np.exp(-(((since - 0.1) / 0.015) ** 2))
    source = [((0.055, 0.0, 0.055), (0, 1, 0), wave)]
    raw = opt.simulate_recording(info, sources=source, interference=2e-11, rng=0)[0]
    silent = {"brain_noise": 0, "opm_noise": 0, "interference": 0}
    alone = opt.simulate_recording(info, sources=source, **silent)[0].filter(2, 40)
    path.parent.mkdir(parents=True)
    np.r_[1e15 * raw.get_data(), [5 * (since < 0.15)]].T.astype(">f4").tofile(path)
    stem = str(path).removesuffix("meg.bin")
    opt.write_array(f"{stem}positions.tsv", info)
    rows = [f"{name}\tMEGMAG\tfT\tgood" for name in info.ch_names]
    rows = ["name\ttype\tunits\tstatus", *rows, "NI-TRIG-1\tTRIG\tV\tgood"]
    Path(f"{stem}channels.tsv").write_text("\n".join(rows) + "\n")
    facts = {"SamplingFrequency": 1000, "PowerLineFrequency": 50}
    Path(f"{stem}meg.json").write_text(json.dumps(facts))
    points = {"lpa": [-80.0, 0, 0], "nas": [0, 100.0, 0], "rpa": [80.0, 0, 0]}
    coils = {"HeadCoilCoordinates": points, "MEGCoordinateUnits": "mm"}
    Path(f"{stem}coordsystem.json").write_text(json.dumps(coils))
    events = np.c_[np.arange(600, 39_000, 500), np.zeros(77, int), np.ones(77, int)]
    return (
        1e15
        * np.abs(mne.Epochs(alone, events, tmin=-0.1, tmax=0.3).average().data).max()
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_auditory_example_finds_the_response(tmp_path):
    example = runpy.run_path(str(EXAMPLE))
    peak = write_ucl_run(tmp_path / example["RUN"])
    table, figure = example["compare"](tmp_path)
    plt.close(figure)
    assert table["N100m (ms)"].tolist() == pytest.approx([100, 100], abs=6)
    assert table["N100m (fT)"]["mne_optarray"] == pytest.approx(peak, rel=0.15)
    assert table["SNR (dB)"].min() > 6
    assert table["Median gain"].min() > 0.9
