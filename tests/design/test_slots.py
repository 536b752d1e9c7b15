import os
from itertools import combinations
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import ORIGIN, axes, diagonal_cov, positions, scramble
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.cli import main

pytestmark = pytest.mark.usefixtures("coarse_cortex")
CRITERIA = ["noise_amplification", "mean_amplification", "capacity"]


def make_cost(info, forward, criterion, orders, volume=None, label=None):
    """The public metric of some channels, signed so that lower is better."""
    volume = np.unique(positions(info).round(6), axis=0) if volume is None else volume
    std = 1e-7 / forward["nsource"] ** 0.5
    if label is not None:
        forward = mne.forward.restrict_forward_to_label(forward, label)

    def cost(picks):
        others = np.delete(info.ch_names, picks).tolist()
        if criterion == "capacity":
            noise = diagonal_cov(info, 1e-13)
            noise["bads"] = others
            return -opt.compute_information_capacity(forward, noise, source_std=std)
        subset = mne.pick_info(info, picks)
        result = opt.compute_noise_amplification(
            subset, volume, origin=ORIGIN, **orders
        )
        return result.max if criterion == CRITERIA[0] else result.mean

    return cost


def rows_of(slots, n_axes):
    return (n_axes * np.sort(slots)[:, None] + np.arange(n_axes)).ravel()


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("n_axes, count", [(2, 6), (3, 4)])
def test_the_choice_equals_exhaustive_search(
    anatomy, dipoles, criterion, n_axes, count
):
    info = opt.make_scalp_array(anatomy, n_sensors=10, n_axes=n_axes)
    forward = opt.make_forward(info, anatomy, src=dipoles)
    orders = {"int_order": 2, "ext_order": 1}
    cost = make_cost(info, forward, criterion, orders)
    best = min(
        (rows_of(slots, n_axes) for slots in combinations(range(10), count)), key=cost
    )
    options = {"criterion": criterion, "forward": forward, "origin": ORIGIN, **orders}
    expected = [info.ch_names[row] for row in best]
    assert opt.select_slots(info, count, **options).ch_names == expected
    shuffled = mne.pick_info(info, np.random.default_rng(0).permutation(info["nchan"]))
    assert sorted(opt.select_slots(shuffled, count, **options).ch_names) == sorted(
        expected
    )


@pytest.mark.accuracy
@pytest.mark.parametrize("case", ["slots", "volume", "cortex", "label"])
def test_the_choice_beats_200_random_ones(triaxial, triaxial_forward, label, case):
    criterion = CRITERIA[0] if case in ("slots", "volume") else "capacity"
    volume = opt.make_scalp_volume(outer_offset=0.007) if case == "volume" else None
    label, orders = label if case == "label" else None, {"int_order": 5, "ext_order": 2}
    cost = make_cost(triaxial, triaxial_forward, criterion, orders, volume, label)
    chosen = opt.select_slots(
        triaxial,
        30,
        criterion=criterion,
        forward=triaxial_forward,
        region=label,
        volume=volume,
        origin=ORIGIN,
        **orders,
    )
    assert len({name[:4] for name in chosen.ch_names}) == 30 == chosen["nchan"] / 3
    rng = np.random.default_rng(0)
    rivals = [cost(rows_of(rng.choice(60, 30, replace=False), 3)) for _ in range(200)]
    assert cost(mne.pick_channels(triaxial.ch_names, chosen.ch_names)) < min(rivals)


def test_bad_channels_stay_out_and_the_frame_does_not_matter(triaxial):
    info = triaxial.copy()
    info["bads"] = ["S001-Z", "S002-Z", "S002-Y", "S002-X"]
    assert opt.select_slots(info, 59, criterion=CRITERIA[0])["nchan"] == 176
    names = [
        sorted(opt.select_slots(array, 56, criterion=CRITERIA[0]).ch_names)
        for array in (info, scramble(info, 1))
    ]
    assert names[0] == names[1]


def test_impossible_choices_are_refused(radial, radial_forward):
    elsewhere = mne.Label([0], hemi="lh", subject="other")
    for count, options, message in (
        (61, {}, "from 1 to 60"),
        (20, {"int_order": 5, "ext_order": 2}, "n_sensors=43 or more"),
        (3, {}, "n_sensors=6 or more"),
        (9, {"criterion": "best"}, "criterion must be one of"),
        (
            9,
            {"criterion": "capacity", "forward": radial_forward, "region": elsewhere},
            "Morph",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            opt.select_slots(radial, count, **{"criterion": CRITERIA[0], **options})


def test_the_command_fills_a_real_helmet(data, label, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    label.save("motor-lh.label")
    path = data / "helmets" / "M1p5_adult_S_info.tsv"
    command = ["design", str(path), "--sensors", "20", "--criterion", "capacity"]
    assert main([*command, "--axes", "3"]) == 1
    assert "--axes is for free placement" in capsys.readouterr().err
    assert main([*command, "--region", "motor-lh.label"]) == 0
    helmet, chosen = opt.read_array(path), opt.read_array("design_positions.tsv")
    rows = mne.pick_channels(helmet.ch_names, chosen.ch_names)
    assert len(rows) == 60
    places = [[ch["loc"][:3] for ch in info["chs"]] for info in (chosen, helmet)]
    assert_allclose(places[0], np.array(places[1])[rows], atol=1e-9)
    assert positions(chosen)[:, 0].mean() < -0.03


@pytest.mark.parametrize("name", ["a.fif", "a.FIF.gz", "a_positions.tsv"])
def test_a_written_array_reads_back(tmp_path, name):
    patch = opt.make_patch_array(shape=(2, 3))
    names = [
        "=1+1",
        "'=x",
        "-A",
        'A "1"',
        "'plain",
        "Å,B" if name.endswith("tsv") else "A,B",
    ]
    info = opt.make_array_info(positions(patch), axes(patch), ch_names=names)
    info["bads"] = ["-A"]
    opt.write_array(tmp_path / name, info)
    found = opt.read_array(tmp_path / name)
    assert (found.ch_names, found["bads"]) == (names, ["-A"])
    assert_allclose(positions(found), positions(info), atol=1e-8)
    assert_allclose(axes(found), axes(info), atol=1e-7)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        opt.write_array(tmp_path / name, info)
    assert os.listdir(tmp_path) == [name]
    if name.endswith("tsv"):
        assert "\n'=1+1\t" in (tmp_path / name).read_text(encoding="utf-8")


def test_mne_reads_a_written_table_as_ucl_positions(triaxial, neuromag, tmp_path):
    opt.write_array(tmp_path / "sub_positions.tsv", triaxial)
    rows = "".join(f"{name}\tMEGMAG\tfT\tgood\n" for name in triaxial.ch_names)
    Path(tmp_path / "sub_channels.tsv").write_text("name\ttype\tunits\tstatus\n" + rows)
    Path(tmp_path / "sub_meg.json").write_text(
        '{"SamplingFrequency": 1000, "PowerLineFrequency": 50}'
    )
    np.zeros((4, 180), ">f").tofile(tmp_path / "sub_meg.bin")
    with pytest.warns(RuntimeWarning, match="fiducials"):
        info = mne.io.read_raw_fil(tmp_path / "sub_meg.bin").info
    assert_allclose(positions(info), positions(triaxial), atol=1e-8)
    assert_allclose(axes(info), axes(triaxial), atol=1e-8)
    with pytest.raises(ValueError, match="cannot describe gradiometers"):
        opt.write_array(tmp_path / "squid.tsv", neuromag)
    info.rename_channels({"S001-Z": "Å"})
    with pytest.raises(ValueError, match="only ASCII channel names"):
        opt.write_array(tmp_path / "a.fif", info)
