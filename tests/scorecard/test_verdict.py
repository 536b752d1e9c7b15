import json
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_optarray as opt
from mne_optarray.cli import main
from mne_optarray.scorecard.verdict import (
    find_turning_noise,
    list_entries,
    write_verdict,
)

REGIONS = ["left motor", "hippocampus"]


@pytest.fixture(scope="module")
def opm(triaxial):
    return opt.evaluate_array(
        triaxial, name="OPM", region=REGIONS, sensor_model="quspin"
    )


@pytest.fixture(scope="module")
def squid(neuromag):
    return opt.evaluate_array(neuromag, name="SQUID", region=REGIONS)


def test_the_headlines_follow_from_their_definitions(opm, triaxial, triaxial_forward):
    label = opt.make_region("left motor").cortex
    own = (
        10e-9
        * mne.forward.restrict_forward_to_label(triaxial_forward, [label])["sol"][
            "data"
        ]
    )
    gain = triaxial_forward["sol"]["data"].astype(float)
    noise = 150e-15**2 * np.eye(180) + 1e-14 / 8196 * gain @ gain.T
    projs = mne.preprocessing.compute_proj_hfc(triaxial, 2)
    left = mne.io.RawArray(own, triaxial).add_proj(projs).apply_proj().get_data()
    errors = opt.compute_localization_error(triaxial, region=label, opm_noise=15e-15)
    expected = {
        "signal": np.abs(own).max(axis=0),
        "snr_with_background": 10
        * np.log10(np.sum(own * np.linalg.solve(noise, own), 0)),
        "localization_error": errors.data,
        "signal_kept": np.linalg.norm(left, axis=0) / np.linalg.norm(own, axis=0),
    }
    stored = json.loads(json.dumps(opm.to_dict(), allow_nan=False))
    assert list(stored["regions"]) == REGIONS
    assert stored["assumptions"]["axis_noise"] == [15e-15] * 3
    for key, values in expected.items():
        entry = stored["regions"]["left motor"][key]
        assert entry["value"] == pytest.approx(np.median(values), rel=1e-3)
        assert entry.keys() == stored["scores"][key].keys()


def test_the_ranking_turns_at_the_stated_noise(opm, squid, triaxial):
    entries = list_entries([opm, squid])["left motor"]
    level = 15e-15 * find_turning_noise("localization_error", *entries)
    there = opt.compute_localization_error(
        triaxial, region="left motor", opm_noise=level
    )
    rival = squid.regions["left motor"].values["localization_error"]
    assert np.median(there.data) == pytest.approx(rival, rel=0.02)
    verdict = write_verdict([opm, squid])
    assert f"below {1e15 * level:.0f} fT/√Hz; 15 was assumed" in verdict["left motor"]
    assert "the SNR decides" in verdict["hippocampus"]


def test_the_verdict_follows_the_numbers(opm):
    def vary(name, factor):
        error = factor * opm.values["localization_error"]
        return replace(
            opm, name=name, values=opm.values | {"localization_error": error}
        )

    arrays = [vary("A", 0.6), vary("B", 0.4), vary("C", 0.42)]
    text = write_verdict(arrays)["Whole cortex"]
    assert text.startswith("B is best")
    assert "over C" in text.split("too small to matter")[0]
    assert "A is 50% worse" in text


def test_the_report_and_the_terminal_lead_with_it(opm, squid):
    assert str(opm).startswith("Whole cortex: OPM has a localisation error")
    html = "".join(opt.make_report([opm, squid]).html)
    assert (
        html.index("is best")
        < html.index("Assumed noise")
        < html.index("What is the array")
    )
    assert "Where each array is better" in html
    assert "Own internal order" in html


def test_the_command_takes_models_regions_and_a_group(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    opt.write_array("a@b.fif", opt.make_scalp_array(n_sensors=12, n_axes=2))
    command = "evaluate a@b.fif@noise=8fT/20fT --scalp 20x1@fieldline,noise=9fT "
    command += "--region Motor --age 4 --circumference 58cm --json a.json"
    assert main(command.split()) == 0
    assert "Motor, worst" in capsys.readouterr().out
    read, virtual = json.loads(Path("a.json").read_text())["arrays"]
    assert read["assumptions"]["axis_noise"] == [8e-15, 20e-15]
    assert virtual["assumptions"]["axis_noise"] == [9e-15]
    assert 0.005 <= virtual["scores"]["gap_min"]["value"] < 0.0058
    child, adult = virtual["heads"]
    assert (child["circumference"], adult["circumference"]) == pytest.approx(
        (0.501, 0.58), abs=0.001
    )
    assert adult["regions"] == virtual["regions"]
    assert child["regions"]["Motor"]["signal"] != adult["regions"]["Motor"]["signal"]
