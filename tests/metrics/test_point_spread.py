import mne
import numpy as np
import pytest
from mne import minimum_norm
from numpy.testing import assert_allclose

import mne_optarray as opt

pytestmark = pytest.mark.usefixtures("coarse_cortex")


def draw_covariance(info):
    rng = np.random.default_rng(0)
    raw = mne.io.RawArray(
        1e-13 * rng.normal(size=(60, 60)) @ rng.normal(size=(60, 900)), info.copy()
    )
    raw.info["bads"] = [info.ch_names[3]]
    raw.add_proj(mne.preprocessing.compute_proj_hfc(raw.info)).apply_proj()
    return raw.info, mne.compute_raw_covariance(raw, picks=np.arange(60))


@pytest.mark.parametrize("method", ["MNE", "dSPM", "sLORETA"])
def test_it_equals_mnes_resolution_metrics(radial, method):
    info, cov = draw_covariance(radial)
    forward = opt.make_forward(info)
    inverse = minimum_norm.make_inverse_operator(
        info, forward, cov, fixed=True, depth=None
    )
    matrix = minimum_norm.make_inverse_resolution_matrix(forward, inverse, method, 0.05)
    for function in ("psf", "ctf"):
        for metric in ("peak_err", "sd_ext"):
            words = {"function": function, "metric": metric}
            theirs = minimum_norm.resolution_metrics(matrix, inverse["src"], **words)
            ours = opt.compute_point_spread(
                forward, cov, method=method, lambda2=0.05, **words
            )
            assert_allclose(100 * ours.data, theirs.data, atol=1e-3)


@pytest.mark.parametrize("method", ["MNE", "dSPM", "sLORETA"])
def test_a_volume_sums_the_power_of_mnes_matrix(radial, anatomy, method):
    info, cov = draw_covariance(radial)
    src = mne.setup_volume_source_space(pos=25.0, sphere=(0, -0.02, 0.02, 0.055))
    forward = opt.make_forward(info, anatomy, src=src, fixed=False)
    inverse = minimum_norm.make_inverse_operator(info, forward, cov, depth=None)
    matrix = minimum_norm.make_inverse_resolution_matrix(forward, inverse, method)
    places = forward["source_rr"]
    power = np.sum(matrix.reshape(len(places), 3, -1, 3) ** 2, axis=(1, 3))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    spread, peak = (
        opt.compute_point_spread(forward, cov, method=method, metric=metric)
        for metric in ("sd_ext", "peak_err")
    )
    assert isinstance(spread, mne.VolSourceEstimate)
    assert_allclose(spread.data[:, 0] ** 2, np.average(distances**2, 0, power), 1e-4)
    assert_allclose(peak.data[:, 0], distances[power.argmax(0), range(len(places))])
