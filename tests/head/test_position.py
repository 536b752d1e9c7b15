"""A head position that cannot be true is refused, with its cause."""

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans, rotation, translation

import mne_optarray as opt

MISTAKES = {
    "ear are probably swapped": rotation(y=np.pi),
    "mirrors": np.diag([-1.0, 1, 1, 1]),
    "cm from the scalp": translation(0, 0, 0.2),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_cleaning_refuses_it(radial, cause):
    raw = opt.simulate_recording(radial, duration=2, rng=0)[0]
    matrix = MISTAKES[cause] @ raw.info["dev_head_t"]["trans"]
    raw.info["dev_head_t"] = mne.Transform("meg", "head", matrix)
    with pytest.raises(ValueError, match=f"cannot be true.*{cause}"):
        opt.clean_recording(raw)


def test_a_coregistration_with_the_ears_swapped_is_refused(radial):
    markers = np.array([ch["loc"][:3] for ch in radial["chs"][:56:7]])
    markers += np.random.default_rng(0).normal(0, 0.005, markers.shape)
    measured = apply_trans(radial["dev_head_t"], markers)
    opt.coregister_array(radial, markers, measured + np.array([0.02, 0, 0.02]))
    with pytest.raises(ValueError, match="ear are probably swapped"):
        opt.coregister_array(radial, markers, measured * [-1, 1, -1])


@pytest.fixture(scope="module", params=["neuromag", "ctf151"])
def coregister(request):
    """Give a function that coregisters a real helmet with its head frame moved."""
    info = opt.make_squid_array(request.param)
    markers = np.array([ch["loc"][:3] for ch in info["chs"][:140:20]])
    markers += np.random.default_rng(0).normal(0, 0.005, markers.shape)
    measured = apply_trans(info["dev_head_t"], markers)

    def run(move):
        moved = opt.coregister_array(info, markers, apply_trans(move, measured))
        return moved["dev_head_t"]["trans"], move @ info["dev_head_t"]["trans"]

    return run


@pytest.mark.parametrize(
    ("move", "cause"),
    [
        (rotation(z=-np.pi / 2), "CTF"),
        (rotation(z=np.pi / 2), "ear to ear"),
        (rotation(x=-np.pi / 2), "y up"),
        (rotation(x=np.pi / 2), "neck"),
        (rotation(y=np.pi / 2), "neck"),
        (translation(0, 0, 0.1), "cm from"),
    ],
)
def test_a_helmet_that_nobody_could_wear_so_is_refused(coregister, move, cause):
    with pytest.raises(ValueError, match=f"cannot be true.*{cause}"):
        coregister(move)


def test_a_head_that_is_3_cm_and_15_degrees_off_is_taken(coregister):
    rng = np.random.default_rng(0)
    for way in rng.normal(size=(5, 3)):
        shift = translation(*0.03 * way / np.linalg.norm(way))
        found, true = coregister(shift @ rotation(*rng.uniform(-0.26, 0.26, 3)))
        np.testing.assert_allclose(found, true, atol=1e-6)
