import shutil
import socket
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import column_error, positions, scramble
from mne.transforms import Transform, apply_trans, invert_transform
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.head.template import write_template_cortex
from mne_optarray.sensors.coils import read_coils


def test_template_needs_no_network_or_subjects_dir(tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", None)
    monkeypatch.setattr(socket, "getaddrinfo", None)
    monkeypatch.setenv("MNE_OPTARRAY_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    assert [space["nuse"] for space in opt.read_anatomy().src] == [4098, 4098]
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]


def test_template_pieces(anatomy):
    assert anatomy.bem["solution"].shape == (2562, 2562)
    assert anatomy.scalp["rr"].shape == (2033, 3)
    grid = anatomy.volume_src[0]
    litres = grid["nuse"] * 0.05**3
    assert 1.3 < litres < 2.1
    assert repr(anatomy.scaled(0.8)) == "<Anatomy | fsaverage scaled by 0.8>"


def test_a_scaled_head_gives_fields_that_fall_with_its_square(
    anatomy, radial, radial_forward
):
    child = anatomy.scaled(0.5).scaled(1.6)
    assert_allclose(child.scalp["rr"], 0.8 * anatomy.scalp["rr"])
    info = opt.make_scalp_array(child, n_sensors=60, offset=0.8 * 0.0065, rim="high")
    assert_allclose(positions(info), 0.8 * positions(radial), atol=1e-5)
    gain = opt.make_forward(info, child)["sol"]["data"]
    assert column_error(0.64 * gain, radial_forward["sol"]["data"]) < 1e-3
    assert anatomy.scale == 1


@pytest.mark.parametrize("factor", [0, -1, np.nan, 85])
def test_impossible_scales(anatomy, factor):
    with pytest.raises(ValueError, match=r"positive|0\.85"):
        anatomy.scaled(factor)


@pytest.mark.parametrize("system", ["quspin", "neuromag", "ctf151"])
def test_forward_agrees_with_mne(anatomy, dipoles, system):
    head = anatomy.scaled(0.9)
    if system == "quspin":
        info = opt.make_scalp_array(head, n_sensors=3, n_axes=3, sensor=system)
    else:
        info = mne.pick_info(opt.make_squid_array(system, head), range(9))
    info = scramble(info, 1)
    free = mne.make_forward_solution(info, head.trans, dipoles, head.bem)
    for fixed in (True, False):
        ours = opt.make_forward(info, head, src=dipoles, fixed=fixed)
        theirs = mne.convert_forward_solution(free, force_fixed=fixed)
        assert column_error(ours["sol"]["data"], theirs["sol"]["data"]) < 1e-4
        assert [ch["coil_type"] for ch in ours["info"]["chs"]] == [
            ch["coil_type"] for ch in info["chs"]
        ]


def test_forward_takes_every_coil_type_as_mne_does(anatomy, coarse_bem, dipoles):
    info = opt.make_helmet_array(len(read_coils()), 0.25)
    for channel, coil_type in zip(info["chs"], read_coils(), strict=True):
        channel["coil_type"] = coil_type
    ours = opt.make_forward(info, anatomy, src=dipoles, fixed=False, bem=coarse_bem)
    theirs = mne.make_forward_solution(info, anatomy.trans, dipoles, coarse_bem)
    assert column_error(ours["sol"]["data"].T, theirs["sol"]["data"].T) < 1e-4


def test_cortical_forward_agrees_with_mne_and_survives_saving(
    anatomy, coarse_bem, radial, tmp_path
):
    radial_forward = opt.make_forward(radial, anatomy, bem=coarse_bem)
    theirs = mne.make_forward_solution(radial, anatomy.trans, anatomy.src, coarse_bem)
    free = mne.convert_forward_solution(radial_forward)
    mne.write_forward_solution(tmp_path / "a-fwd.fif", free)
    loaded = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    assert radial_forward["sol"]["data"].shape == (60, 8196)
    losses = [opt.compute_attenuation(one, ext_order=2).data for one in (free, loaded)]
    assert_allclose(*losses, atol=1e-4)
    assert column_error(loaded["sol"]["data"], theirs["sol"]["data"]) < 1e-4


def test_sources_outside_the_skull_are_dropped_as_mne_does(anatomy, radial):
    src = anatomy.src.copy()
    for space in src:
        space["vertno"] = space["vertno"][:300]
        space.update(nuse=300, patch_inds=space["patch_inds"][:300])
        space["inuse"][space["vertno"][-1] + 1 :] = 0
        space["rr"] = 1.25 * space["rr"]
    theirs = mne.make_forward_solution(radial, anatomy.trans, src, anatomy.bem)
    ours = opt.make_forward(radial, anatomy, src=src)
    assert 0 < ours["nsource"] < 600
    assert_allclose(ours["source_rr"], theirs["source_rr"])
    assert src[0]["nuse"] == 300


def test_grids_stay_free_and_bad_channels_go(anatomy, radial):
    info = radial.copy()
    info["bads"] = info.ch_names[5:]
    info["chs"][-1]["loc"][:] = np.nan
    for src in ("volume", anatomy.volume_src):
        forward = opt.make_forward(info, anatomy, src=src)
        assert forward["sol"]["data"].shape == (5, 3 * anatomy.volume_src[0]["nuse"])


def test_forward_refuses_sensors_in_the_head_or_off_it(anatomy, radial):
    with pytest.raises(ValueError, match=r"inside the head.*S0.*scaled by 0\.9"):
        opt.make_forward(radial, anatomy.scaled(1.1))
    info = radial.copy()
    info["dev_head_t"] = None
    with pytest.raises(ValueError, match="fit_array"):
        opt.make_forward(info)


def test_subject_with_only_scalp_and_skull(subjects_dir, anatomy):
    before = sorted(subjects_dir.rglob("*"))
    for trans in (anatomy.trans, invert_transform(anatomy.trans)):
        bare = opt.read_anatomy("bare", subjects_dir, trans=trans)
        assert_allclose(bare.scalp["rr"], anatomy.scalp["rr"], atol=1e-9)
    assert_allclose(bare.bem["solution"], anatomy.bem["solution"])
    with pytest.raises(FileNotFoundError, match="src='volume'"):
        opt.make_forward(opt.make_helmet_array(5), bare)
    assert sorted(subjects_dir.rglob("*")) == before


def test_subject_with_cortex_and_fiducials(subjects_dir, anatomy, monkeypatch):
    write_template_cortex(subjects_dir / "bare" / "surf")
    saved = Path(mne.__file__).parent / "data/fsaverage/fsaverage-fiducials.fif"
    shutil.copy(saved, subjects_dir / "bare/bem/bare-fiducials.fif")
    monkeypatch.setenv("SUBJECTS_DIR", str(subjects_dir))
    subject = opt.read_anatomy("bare")
    assert_allclose(subject.trans["trans"], anatomy.trans["trans"], atol=1e-5)
    assert np.array_equal(subject.src[1]["vertno"], anatomy.src[1]["vertno"])
    assert subject.src[0]["subject_his_id"] == "bare"


def test_head_frame_is_estimated_for_a_moved_head(subjects_dir, anatomy):
    motion = mne.transforms.rotation(x=0.2, z=0.05) @ np.diag([0.9, 0.9, 0.9, 1])
    motion[:3, 3] = [0.005, 0.02, -0.01]
    bem = subjects_dir / "moved" / "bem"
    bem.mkdir(parents=True)
    for name, mesh in (
        ("outer_skin", anatomy.scalp),
        ("inner_skull", anatomy.inner_skull),
    ):
        vertices = apply_trans(motion, apply_trans(anatomy.trans, mesh["rr"]))
        mne.write_surface(bem / f"{name}.surf", 1000 * vertices, mesh["tris"])
    with pytest.warns(RuntimeWarning, match="estimated"):
        moved = opt.read_anatomy("moved", subjects_dir)
    assert_allclose(moved.scalp["rr"], 0.9 * anatomy.scalp["rr"], atol=0.006)


def test_bad_subjects(subjects_dir):
    with pytest.raises(FileNotFoundError, match="no subject folder"):
        opt.read_anatomy("nobody", subjects_dir)
    with pytest.raises(ValueError, match="head and MRI"):
        opt.read_anatomy("bare", subjects_dir, trans=Transform("meg", "head"))
    with pytest.warns(RuntimeWarning, match="belongs to this subject"):
        opt.read_anatomy("bare", subjects_dir, trans=Transform("head", "mri"))
    (subjects_dir / "bare/bem/inner_skull.surf").write_bytes(b"cut short")
    with pytest.raises(ValueError, match="Cannot read the inner skull"):
        opt.read_anatomy("bare", subjects_dir)
    (subjects_dir / "bare/bem/bare-head.fif").unlink()
    with pytest.raises(FileNotFoundError, match="has no scalp"):
        opt.read_anatomy("bare", subjects_dir)


def test_sample_forward_agrees_with_mne(sample, sample_info, dipoles):
    sample_info = mne.pick_info(sample_info, range(0, 306, 10))
    ours = opt.make_forward(sample_info, sample, src=dipoles, fixed=False)
    theirs = mne.make_forward_solution(
        sample_info, sample.trans, dipoles, sample.bem, eeg=False
    )
    assert column_error(ours["sol"]["data"], theirs["sol"]["data"]) < 1e-4


@pytest.mark.accuracy
@pytest.mark.parametrize("name", ["anatomy", "sample"])
def test_the_grid_is_the_one_that_mne_makes(request, name):
    head = request.getfixturevalue(name)
    (theirs,), (ours,) = mne.setup_volume_source_space(bem=head.bem), head.volume_src
    assert ours["vertno"].tolist() == theirs["vertno"].tolist()
    assert_allclose(ours["rr"], theirs["rr"], atol=1e-7)
