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
