"""The three conductors, what is kept between arrays, and use in MNE's inverses."""

import mne
import numpy as np
import pytest
from helpers import column_error, diagonal_cov, scramble
from mne.transforms import apply_trans, invert_transform
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from mne_optarray.head import bem_gain, conductors
from mne_optarray.physics.points import fit_sphere, normalize

CENTER = np.array([0.0, -0.02, 0.015])  # of the template's skull, in the MRI frame


@pytest.fixture(autouse=True)
def computed_anew(monkeypatch):
    compute = bem_gain.BemGain.compute.__wrapped__
    monkeypatch.setattr(bem_gain.BemGain, "compute", compute)


def solve_ellipsoids(folder, radii, conductivity, ico):
    """Solve a BEM of nested ellipsoids, given by their half-axes."""
    (folder / "egg" / "bem").mkdir(parents=True)
    sphere = mne.read_bem_surfaces(
        f"{mne.__path__[0]}/data/icos.fif.gz", s_id=9004, verbose=False
    )
    for name, axes in zip(
        ("inner_skull", "outer_skull", "outer_skin"), radii, strict=False
    ):
        points = 1000 * (CENTER + normalize(sphere["rr"]) * axes)
        mne.write_surface(
            folder / "egg" / "bem" / f"{name}.surf", points, sphere["tris"]
        )
    return mne.make_bem_solution(mne.make_bem_model("egg", ico, conductivity, folder))


def gain(info, anatomy, **options):
    return opt.make_forward(info, anatomy, fixed=False, **options)["sol"]["data"]


def test_three_layers_agree_with_mne(tmp_path, anatomy, neuromag, dipoles, radial):
    radii = np.array([0.06, 0.075, 0.065]) * np.array([[1.0], [1.08], [1.15]])
    bem = solve_ellipsoids(tmp_path, radii, (0.3, 0.006, 0.3), 2)
    theirs = mne.make_forward_solution(neuromag, anatomy.trans, dipoles, bem)
    ours = gain(neuromag, anatomy, src=dipoles, bem=bem)
    assert column_error(ours, theirs["sol"]["data"]) < 1e-4
    small = anatomy.scaled(0.5)
    with pytest.raises(ValueError, match="inside the outer layer"):
        opt.make_forward(opt.make_scalp_array(small, n_sensors=9), small, bem=bem)
    with pytest.raises(ValueError, match="model='sphere'"):
        opt.make_forward(radial, bem=mne.make_sphere_model())


def test_the_sphere_agrees_with_mne(anatomy, neuromag, dipoles):
    center = fit_sphere(anatomy.bem["surfs"][0]["rr"].astype(float))[0]
    center = apply_trans(invert_transform(anatomy.trans), center)
    sphere = mne.make_sphere_model(center, None)
    theirs = mne.make_forward_solution(neuromag, anatomy.trans, dipoles, sphere)
    ours = gain(neuromag, anatomy, src=dipoles, model="sphere")
    assert column_error(ours, theirs["sol"]["data"]) < 1e-5


def test_the_single_shell_is_exact_on_a_sphere(tmp_path, anatomy, triaxial, dipoles):
    bem = solve_ellipsoids(tmp_path, [0.07], [0.3], 3)
    center = apply_trans(invert_transform(anatomy.trans), CENTER)
    sarvas = mne.make_forward_solution(
        triaxial, anatomy.trans, dipoles, mne.make_sphere_model(center, None)
    )
    shell = gain(triaxial, anatomy, src=dipoles, bem=bem, model="single_shell")
    assert column_error(shell, sarvas["sol"]["data"]) < 1e-5


@pytest.mark.accuracy
def test_the_bem_converges_to_the_single_shell(tmp_path, anatomy, triaxial, dipoles):
    bems = [
        solve_ellipsoids(tmp_path / str(ico), [(0.06, 0.08, 0.065)], [0.3], ico)
        for ico in (3, 4)
    ]
    coarse, fine = (
        mne.make_forward_solution(triaxial, anatomy.trans, dipoles, bem)["sol"]["data"]
        for bem in bems
    )
    # The BEM's error falls with the square of the triangles' size.
    limit = (4 * fine - coarse) / 3
    shell, sphere = (
        gain(triaxial, anatomy, src=dipoles, bem=bems[1], model=model)
        for model in ("single_shell", "sphere")
    )
    assert column_error(shell, limit) < 0.01
    assert column_error(sphere, limit) > 0.2


def test_a_kept_head_is_reused_but_never_shared(anatomy, radial, triaxial, monkeypatch):
    first = opt.make_forward(radial, anatomy)
    expected = first.copy()
    opt.make_forward(triaxial, anatomy)  # a head is kept from its second array on
    first["src"][0]["vertno"][:] = 0
    first["source_nn"][:] = 0
    first["info"]["bads"].append("S001-Z")
    with monkeypatch.context() as patch:
        patch.setattr(bem_gain, "dipole_potentials", None)  # must not be needed again
        opt.make_forward(scramble(triaxial, 0), anatomy)
        again = opt.make_forward(radial, opt.read_anatomy())
    assert_array_equal(again["sol"]["data"], expected["sol"]["data"])
    assert_array_equal(again["src"][0]["vertno"], expected["src"][0]["vertno"])
    assert again["info"]["bads"] == []

    monkeypatch.setattr(bem_gain, "MOST_KEPT", 7e7)
    monkeypatch.setattr(conductors, "_last", [])
    for _ in range(2):
        in_blocks = opt.make_forward(radial, anatomy)
        assert_array_equal(in_blocks["sol"]["data"], expected["sol"]["data"])
    assert len(conductors._last[0].gain._kept) == 2


@pytest.mark.parametrize("model", ["bem", "single_shell", "sphere"])
def test_each_model_is_a_true_forward(anatomy, triaxial, tmp_path, model):
    info = scramble(triaxial, 0)
    fixed = opt.make_forward(info, anatomy, model=model)
    mne.write_forward_solution(
        tmp_path / "a-fwd.fif", mne.convert_forward_solution(fixed)
    )
    free = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    assert_allclose(
        free["info"]["dev_head_t"]["trans"], info["dev_head_t"]["trans"], atol=1e-6
    )
    picked = mne.pick_channels_forward(free, info.ch_names[:150])
    picked = mne.convert_forward_solution(picked, force_fixed=True)
    assert column_error(picked["sol"]["data"], fixed["sol"]["data"][:150]) < 1e-4

    source = int(np.argsort(np.linalg.norm(fixed["sol"]["data"], axis=0))[6000])
    field = 5e-8 * fixed["sol"]["data"][:, [source]].astype(float)
    evoked, noise = mne.EvokedArray(field, info), diagonal_cov(info, 2e-14)
    data = mne.Covariance(
        field @ field.T + np.diag(noise.data), info.ch_names, [], [], 999
    )
    beamformer = mne.beamformer.make_lcmv(info, fixed, data, noise_cov=noise, reg=0.0)
    inverse = mne.minimum_norm.make_inverse_operator(
        info, free, noise, fixed=True, depth=None
    )
    for stc in (
        mne.beamformer.apply_lcmv(evoked, beamformer),
        mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA"),
    ):
        assert np.abs(stc.data).argmax() == source
