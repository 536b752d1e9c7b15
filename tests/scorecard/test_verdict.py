import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_optarray as opt
from mne_optarray.cli import main
from mne_optarray.scorecard.verdict import (
    find_turn,
    list_entries,
    write_verdict,
)

ERROR = "error_after_rejection"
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


@pytest.mark.parametrize("which", [0, pytest.param(1, marks=pytest.mark.accuracy)])
def test_the_ranking_turns_at_the_stated_noise(opm, squid, triaxial, neuromag, which):
    entries = list_entries([opm, squid])["hippocampus"]
    factor = find_turn(entries, "noise", entries[which]).factor
    errors = [entry.part.values[ERROR] for entry in entries]
    noise = {"opm_noise": 15e-15 * factor, "squid_noise": 3e-15 * factor}
    there = opt.evaluate_array(
        [triaxial, neuromag][which], region="hippocampus", **noise
    )
    errors[which] = there.regions["hippocampus"].values[ERROR]
    assert max(errors) / min(errors) == pytest.approx(1.1, abs=0.03)


@pytest.mark.accuracy
def test_the_error_on_a_smaller_head_is_that_of_arrays_made_for_it(opm, squid, anatomy):
    head = anatomy.scaled(0.95)
    cap = {"n_sensors": 60, "sensor_model": "quspin-triaxial", "rim": "high"}
    arrays = {"OPM": partial(opt.make_scalp_array, **cap)}
    arrays["SQUID"] = partial(opt.make_squid_array, "neuromag")
    found = opt.compare_arrays(arrays, head).scores
    for scores in (opm, squid):
        told = list_entries([scores])[None][0].part.curves["head"][0]
        assert told == pytest.approx(found[scores.name].values[ERROR], rel=0.04)
    assert all(text.count(". ") < 3 for text in write_verdict([opm, squid]).values())


def test_the_point_spread_is_named_where_it_disagrees(opm):
    def judge(spread):
        values = {ERROR: 2 * opm.values[ERROR], "point_spread": spread}
        return write_verdict([opm, replace(opm, name="B", values=opm.values | values)])

    assert "Point spread" in judge(0.9 * opm.values["point_spread"])
    assert "Point spread" not in judge(1.1 * opm.values["point_spread"])


def test_the_verdict_says_no_more_than_the_numbers(opm):
    def judge(*errors):
        arrays = [
            replace(opm, name=name, values=opm.values | {ERROR: error / 1000})
            for name, error in zip("ABC", errors, strict=True)
        ]
        return write_verdict(arrays)["Whole cortex"]

    assert judge(6, 4, 4.5).startswith("B is best, with 4.0 mm after HFC 2. C is 1")
    assert judge(6, 4, 4.2).startswith(
        "It is a tie between B (4.0 mm after HFC 2) and C"
    )
    assert "A is 50% worse" in judge(6, 4, 4.2)
    assert "% worse" not in judge(12, 4, 30)
    assert "only rank the arrays" in judge(12, 14, 30)


@pytest.mark.usefixtures("pictures")
def test_the_report_and_the_terminal_lead_with_it(opm, squid):
    assert str(opm).startswith("Whole cortex: OPM has a localisation error")
    html = "".join(opt.make_report([opm, squid]).html)
    assert (
        html.index("after HFC")
        < html.index("Assumed noise")
        < html.index("What is the array")
    )
    assert "Where each array is better" in html
    assert "Highest SSS order that the array supports" in html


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
