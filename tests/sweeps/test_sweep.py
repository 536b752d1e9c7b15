import json
import threading

import joblib
import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mne_optarray as opt
from mne_optarray.sweeps.cache import name_entry

GRID = {"n_sensors": [20, 40], "n_axes": [1, 3], "gain_error": [0.0, 0.03]}


def run_helmets(**options):
    def make(n_sensors, n_axes):
        return opt.make_hemisphere_array(n_sensors, 0.1, n_axes=n_axes)

    def isr(info, gain_error, rng):
        return opt.compute_isr(info, gain_error=gain_error, n_configurations=2, rng=rng)

    def amplification(info):
        return opt.compute_noise_amplification(info, int_order=3, ext_order=1)

    return opt.sweep(make, GRID, [isr, amplification], **options)


@pytest.fixture(scope="module")
def serial():
    return run_helmets()


def test_each_row_is_the_metric_of_its_cell(radial_forward, triaxial_forward):
    grid = {
        "n_axes": [1, 3],
        "n_sensors": 60,
        "ext_order": [2],
        "rim": ["high"],
        "sensor": ["point"],
    }
    table = opt.sweep(
        opt.make_scalp_array, grid, ["attenuation", opt.compute_sufficient_rank]
    )
    assert table.error.isna().all()
    for n_axes, forward in ((1, radial_forward), (3, triaxial_forward)):
        rows = table[table.n_axes == n_axes].set_index(["metric", "statistic"])
        loss = opt.compute_attenuation(forward, ext_order=2).data
        assert rows.value["attenuation", "2.5%"] == pytest.approx(
            np.quantile(loss, 0.025), 1e-5
        )
        assert rows.value["sufficient_rank", "value"] == opt.compute_sufficient_rank(
            forward
        )
        assert set(rows.n_channels) == {60 * n_axes}


def test_a_failing_metric_records_its_error(serial):
    failed = serial[serial.error.notna()]
    assert set(zip(failed.metric, failed.n_axes, strict=True)) == {("amplification", 1)}
    assert failed.value.isna().all()
    assert failed.error.str.contains("ValueError.*rank-deficient").all()
    isr = serial[serial.statistic == "isr"].pivot_table(
        "value", "n_channels", "gain_error"
    )
    assert isr[0.03][120] < isr[0.0][120] - 0.02
    assert len(opt.plot_sweep(serial[serial.statistic == "isr"]).axes[0].lines) == 4
    plt.close("all")


def test_workers_do_not_change_the_result(serial):
    assert_frame_equal(run_helmets(n_jobs=2), serial, check_exact=True)


@pytest.mark.accuracy
@pytest.mark.filterwarnings("ignore")  # Dask's own, of ports and unclosed sockets
def test_the_same_call_runs_on_a_dask_cluster(serial):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        assert_frame_equal(run_helmets(), serial, check_exact=True)
        assert (
            sum(
                client.run(
                    lambda dask_worker: dask_worker.state.executed_count
                ).values()
            )
            > 0
        )


def test_a_stopped_sweep_resumes_and_a_changed_one_does_not(tmp_path):
    log, stop, cache = tmp_path / "log", tmp_path / "stop", tmp_path / "cache"

    def run(factor):
        def metric(info):
            if info["nchan"] == 7 and stop.exists():
                raise KeyboardInterrupt
            log.write_text(f"{log.read_text()}{info['nchan']}")
            return {"scaled": factor * info["nchan"], "endless": np.inf}

        log.write_text("")
        table = opt.sweep(
            opt.make_helmet_array, {"n_sensors": [5, 6, 7, 8]}, [metric], cache=cache
        )
        return table.value.tolist(), log.read_text()

    stop.touch()
    with pytest.raises(KeyboardInterrupt):
        run(2)
    stop.unlink()
    expected = [10, np.inf, 12, np.inf, 14, np.inf, 16, np.inf]
    assert run(2) == (expected, "78")
    entry = next(cache.glob("*.json"))
    assert (
        json.loads(entry.read_text(), parse_constant=pytest.fail)["format_version"] == 1
    )
    entry.write_text('{"values": ')
    values, ran = run(2)
    assert (values, len(ran)) == (expected, 1)
    assert run(3)[1] == "5678"


@pytest.mark.parametrize(
    "grid, metrics, message",
    [
        ({"n_sensor": [9]}, ["isr"], "has an argument 'n_sensor'"),
        ({"n_sensors": []}, ["isr"], "at least one value"),
        ({"n_sensors": [9]}, ["beauty"], "must be one of"),
        ({"n_sensors": [9]}, [], "empty"),
        ({"n_sensors": range(2000), "radius": range(2000)}, ["isr"], "more than"),
    ],
)
def test_nonsense_is_refused_before_any_work(grid, metrics, message):
    with pytest.raises(ValueError, match=message):
        opt.sweep(opt.make_helmet_array, grid, metrics)


def test_cache_tells_labels_on_both_hemispheres_apart(tmp_path):
    def name(left, right):
        label = mne.Label([left], hemi="lh") + mne.Label([right], hemi="rh")
        return name_entry(tmp_path, {"label": label})

    assert name(1, 2) == name(1, 2)
    assert len({name(1, 2), name(3, 2), name(1, 3)}) == 3


def test_cache_sees_inside_any_object(tmp_path, radial):
    class Scale:
        def __init__(self, factor):
            self.factor, self.lock = factor, threading.Lock()

        def __call__(self, info):
            return self.factor * info["nchan"]

    for make in (
        Scale,
        lambda value: mne.EvokedArray(np.full((60, 1), value), radial),
        lambda value: pd.DataFrame({"gain": [value]}),
        np.random.default_rng,
        [None, np.sin, np.cos].__getitem__,
    ):
        one, again, two = (name_entry(tmp_path, make(value)) for value in (1, 1, 2))
        assert one == again != two


def test_axes_of_a_sweep_carry_units():
    table = pd.DataFrame({"spacing": [0.02, 0.03], "metric": "attenuation"})
    axes = opt.plot_sweep(table.assign(statistic="median", value=[-1, -2])).axes[0]
    assert axes.get_xlabel() == "Spacing (mm)"
    assert axes.xaxis.get_major_formatter()(0.025) == "25"
    assert axes.get_ylabel().endswith("(dB)")
    plt.close("all")


@pytest.mark.parametrize("change", ["dig", "projs", "sfreq"])
def test_cache_sees_all_of_an_info(radial, tmp_path, change):
    raw = mne.io.RawArray(np.zeros((60, 10)), radial)
    if change == "dig":
        raw.info["dig"][-1]["r"] += 0.01
    elif change == "projs":
        raw.add_proj(mne.preprocessing.compute_proj_hfc(radial))
    else:
        raw.resample(500)
    assert name_entry(tmp_path, radial.copy()) == name_entry(tmp_path, radial)
    assert name_entry(tmp_path, raw.info) != name_entry(tmp_path, radial)


def test_a_cache_that_cannot_be_written_only_warns(tmp_path):
    (tmp_path / "file").touch()
    grid, metrics = {"n_sensors": [5, 6]}, {"count": lambda info: info["nchan"]}
    with pytest.warns(RuntimeWarning, match="Cannot write to the cache"):
        table = opt.sweep(
            opt.make_helmet_array, grid, metrics, cache=tmp_path / "file" / "a"
        )
    assert table.value.tolist() == [5, 6]
