import mne
import numpy as np
import pytest
from helpers import axes, positions
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import mne_optarray as opt
from mne_optarray.physics.harmonics import multipole_fields
from mne_optarray.physics.points import spiral_directions
from mne_optarray.physics.spheroid import Spheroid, spheroidal_fields


def apply_in_mne(info, projs):
    raw = mne.io.RawArray(np.eye(info["nchan"]), info)
    return raw.add_proj(projs).apply_proj().get_data()


@pytest.mark.parametrize("name", ["fieldline_alpha1", "nottingham_adult"])
def test_it_equals_an_independent_calculation(data, name):
    with np.load(data / "amm" / f"{name}.npz") as file:
        info = opt.make_array_info(file["pos"], file["ori"])
        projs = opt.compute_proj_amm(
            info, int(file["int_order"]), int(file["ext_order"])
        )
        assert_allclose(apply_in_mne(info, projs), file["projector"], atol=1e-6)


def test_the_fields_have_no_divergence_and_become_those_of_sss():
    points, axis = 0.12 * spiral_directions(80, -1), np.array([0.6, 0.8, 0])
    egg, ball = (Spheroid(np.zeros(3), axis, 0.1, short) for short in (0.07, 0.1))
    slopes = [
        spheroidal_fields(points + 1e-6 * unit, np.tile(unit, (80, 1)), egg, 5)
        - spheroidal_fields(points - 1e-6 * unit, np.tile(unit, (80, 1)), egg, 5)
        for unit in np.eye(3)
    ]
    assert np.abs(sum(slopes)).max() < 1e-6 * np.abs(slopes[0]).max()
    directions = np.random.default_rng(0).normal(size=(80, 3))
    ours, theirs = (
        np.linalg.qr(basis)[0]
        for basis in (
            spheroidal_fields(points, directions, ball, 5),
            multipole_fields(points, directions, 5, 0),
        )
    )
    assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-9)


def test_a_small_array_gets_plain_hfc(radial):
    ours = apply_in_mne(radial, opt.compute_proj_amm(radial))
    theirs = apply_in_mne(radial, mne.preprocessing.compute_proj_hfc(radial, 2))
    assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize("kind", ["tilted", "patch", "round"])
def test_odd_arrays_keep_the_brain_and_lose_the_room(triaxial, dipoles, kind):
    info = {
        "patch": mne.pick_info(
            triaxial, np.flatnonzero(positions(triaxial)[:, 2] > 0.1)
        ),
        "round": opt.make_hemisphere_array(40, 0.13, n_axes=3, center=(0, 0.01, 0.03)),
    }.get(kind, triaxial)
    brain = opt.make_forward(info, src=dipoles)["sol"]["data"]
    if kind == "tilted":
        turn = Rotation.from_rotvec([0.7, 0.2, 0.6])
        info = opt.make_array_info(turn.apply(positions(info)), turn.apply(axes(info)))
    matrix = apply_in_mne(
        info, opt.compute_proj_amm(info, 4 if kind == "patch" else 7, 1)
    )
    assert np.trace(matrix) < info["nchan"] - 10
    assert np.abs(matrix @ axes(info)).max() < 1e-9
    assert np.sum((matrix @ brain) ** 2) > (0.5 if kind == "patch" else 0.95) * np.sum(
        brain**2
    )


def test_mixed_units_need_picks(neuromag):
    with pytest.raises(ValueError, match="picks='mag'"):
        opt.compute_proj_amm(neuromag)
    projs = opt.compute_proj_amm(neuromag, 6, 1, picks="mag", exclude=["MEG 0111"])
    assert (len(projs), projs[0]["data"]["ncol"]) == (101 - 48, 101)
