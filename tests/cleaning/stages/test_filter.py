"""Applying and saving a filter."""

import json

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from mne_optarray.cli import main
from trials.reference import measure_snr, run_in_mne, simulate

pytestmark = pytest.mark.usefixtures("coarse_cortex")
FEW = {"int_orders": [5], "ext_orders": [1, 2], "origins": [(0, 0.01, 0.04)]}
METHODS = ["esss", "hfc", "amm+ssp"]


@pytest.fixture(scope="module")
def forward(dipoles):
    return opt.make_forward(opt.make_scalp_array(n_sensors=24, n_axes=3), src=dipoles)


@pytest.fixture(scope="module")
def simulation(forward):
    return simulate(opt.make_scalp_array(n_sensors=24, n_axes=3), forward, n_times=3000)


@pytest.fixture(scope="module")
def result(simulation, forward):
    raw, room = simulation[:2]
    return opt.tune_maxwell_filter(raw, forward, room, raw, goal="sensor", **FEW)


def choose(result, method):
    """The result as it would be had this method won."""
    best = next(c for c in result.candidates if c.method == method)
    fields = {name: getattr(result, name) for name in result.__dataclass_fields__}
    others = (c for c in result.candidates if c is not best)
    return type(result)(**fields | {"candidates": (best, *others)})


@pytest.mark.parametrize("method", METHODS)
def test_every_kind_of_object_gets_the_same_matrix(
    result, simulation, forward, tmp_path, method
):
    result, raw = choose(result, method), simulation.raw
    result.filter.save(tmp_path / "a-filter.npz")
    spatial, before = opt.read_filter(tmp_path / "a-filter.npz"), raw.get_data()
    matrix = spatial.matrix
    assert_array_equal(matrix, result.filter.matrix)
    cleaned = spatial.apply(raw.copy().reorder_channels(raw.ch_names[::-1]))
    assert_allclose(cleaned.get_data(raw.ch_names), matrix @ before, atol=1e-22)
    assert measure_snr(simulation, spatial.apply(raw)) == pytest.approx(
        result.best.snr, abs=1.5
    )
    epochs = mne.make_fixed_length_epochs(raw, 0.5)
    assert_allclose(
        spatial.apply(epochs).get_data(), matrix @ epochs.get_data(), atol=1e-22
    )
    evoked = epochs.average()
    assert_allclose(spatial.apply(evoked).data, matrix @ evoked.data, atol=1e-22)
    cov = mne.make_ad_hoc_cov(raw.info)
    assert_allclose(spatial.apply(cov).data, matrix * cov.data @ matrix.T, atol=1e-38)
    free = mne.convert_forward_solution(spatial.apply(forward))
    expected = matrix @ mne.convert_forward_solution(forward)["sol"]["data"]
    assert_allclose(free["sol"]["data"], expected, atol=1e-6 * np.abs(expected).max())
    assert_array_equal(raw.get_data(), before)
    assert not raw.info["projs"]

    cleaned.save(tmp_path / "a_raw.fif")
    loaded = mne.io.read_raw(tmp_path / "a_raw.fif")
    if spatial.is_projector:
        rank = mne.compute_rank(loaded, "info")["mag"]
        assert (rank, loaded.proj) == (round(np.trace(matrix)), True)
    else:
        assert "apply the same filter to the forward" in loaded.info["description"]
        with pytest.raises(ValueError, match="cannot be done twice"):
            spatial.apply(loaded)
    assert len(result.plot().axes) >= 4
    plt.close("all")


def test_sss_leaves_the_record_that_mne_does(result, simulation):
    result = choose(result, "esss")
    ours, theirs = result.apply(simulation.raw), run_in_mne(simulation.raw, result.best)
    assert_allclose(ours.get_data(), theirs.get_data(), atol=1e-20)
    assert mne.compute_rank(ours, "info") == mne.compute_rank(theirs, "info")


@pytest.mark.parametrize("method", METHODS)
def test_a_channel_that_goes_bad_spoils_no_other(result, simulation, method):
    result, raw = choose(result, method), simulation.raw.copy()
    raw[0] = 1e-9
    raw.info["bads"] = raw.ch_names[:1]
    with pytest.warns(RuntimeWarning, match="were good when"):
        snr = measure_snr(simulation, result.apply(raw), slice(1, None))
    assert (
        snr > measure_snr(simulation, result.apply(simulation.raw), slice(1, None)) - 1
    )


def test_other_files_and_later_versions_are_refused(result, tmp_path):
    path = tmp_path / "a-filter.npz"
    result.filter.save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.filter.save(path)
    with np.load(path) as file:
        content = dict(file)
    header = json.loads(str(content["header"])) | {"format_version": 6}
    np.savez(tmp_path / "b.npz", **content | {"header": json.dumps(header)})
    with pytest.raises(ValueError, match="Upgrade"):
        opt.read_filter(tmp_path / "b.npz")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="not a whole spatial filter"):
        opt.read_filter(path)


def test_the_command_saves_the_filter_that_it_prints(
    simulation, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    simulation.raw.save("raw.fif")
    assert main(["tune", "raw.fif", "--goal", "sensor", "--averages", "30"]) == 0
    script = capsys.readouterr().out
    exec(script, scope := {"mne": mne, "raw": simulation.raw.copy()})
    assert measure_snr(simulation, scope["raw"]) > 5
    saved = opt.read_filter("tuning-filter.npz").apply(simulation.raw)
    assert_allclose(saved.get_data(), scope["raw"].get_data(), atol=1e-17)
