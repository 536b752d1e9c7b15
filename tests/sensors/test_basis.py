import mne
import numpy as np
import pytest
from helpers import ORIGIN, axes, column_error, mne_basis, positions, scramble
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.sensors.coils import read_coils


def test_agrees_with_mne_for_every_coil_type(triaxial):
    info = triaxial.copy()
    coil_types = list(read_coils())
    assert len(coil_types) > 30
    for index, channel in enumerate(info["chs"]):
        channel["coil_type"] = coil_types[index % len(coil_types)]
    ours, theirs = (
        opt.compute_multipole_basis(info, ORIGIN),
        mne_basis(info, ORIGIN, 8, 3),
    )
    assert column_error(ours, theirs) < 1e-9
    # Row by row too, or the largest coils would hide the rest.
    norms = np.linalg.norm(theirs, axis=0)
    assert column_error((ours / norms).T, (theirs / norms).T) < 1e-9


@pytest.mark.parametrize("orders", [(11, 3), (1, 0), (2, 6)])
def test_agrees_with_mne_in_a_moved_frame_with_bad_channels(triaxial, orders):
    info = scramble(triaxial, 0)
    info["bads"] = info.ch_names[3:5]
    ours = opt.compute_multipole_basis(info, "auto", *orders)
    assert len(ours) == 178
    theirs = np.delete(mne_basis(info, "auto", *orders), [3, 4], axis=0)
    assert column_error(ours, theirs) < 1e-9


@pytest.mark.accuracy
def test_agrees_with_mne_at_order_30():
    info = opt.make_helmet_array(330, n_axes=3)
    ours = opt.compute_multipole_basis(info, ORIGIN, 30, 3)
    assert column_error(ours, mne_basis(info, ORIGIN, 30, 3)) < 1e-9


def test_agrees_with_mne_on_a_real_recording(sample_info):
    ours = opt.compute_multipole_basis(sample_info, ORIGIN)
    assert column_error(ours, mne_basis(sample_info, ORIGIN, 8, 3)) < 1e-9


def test_a_sensor_on_the_z_axis_reads_the_limit_of_its_neighbours():
    on_axis, beside = (
        opt.compute_multipole_basis(
            opt.make_array_info([[x, x, 0.1]] * 3, np.eye(3)), (0, 0, 0), 3, 2
        )
        for x in (0, 1e-10)
    )
    assert on_axis.shape == (3, 23)  # fewer channels than moments
    assert_allclose(on_axis, beside, atol=1e-8 * np.abs(beside).max())
    assert np.linalg.matrix_rank(on_axis[:, 15:18]) == 3  # all uniform fields are seen


def test_bad_channels_go_by_exact_name(radial):
    names = [f"CH{index}" for index in range(60)]
    info = opt.make_array_info(positions(radial), axes(radial), ch_names=names)
    whole = opt.compute_multipole_basis(info, ORIGIN)
    info["bads"] = ["CH1"]
    assert_allclose(opt.compute_multipole_basis(info, ORIGIN), np.delete(whole, 1, 0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loc": np.full(12, np.nan)}, "no position.*S001-Z"),
        ({"loc": np.zeros(12)}, "no position.*S001-Z"),
        ({"loc": np.full(12, 90.0)}, "metres"),
        ({"coil_type": 1234}, "coil type 1234.*S001-Z"),
        ({"coil_type": 5001 + (3 << 16)}, "apply_gradient_compensation"),
    ],
)
def test_broken_channels_are_refused(radial, change, message):
    info = radial.copy()
    info["chs"][0].update(change)
    with pytest.raises(ValueError, match=message):
        opt.compute_multipole_basis(info, ORIGIN)


def test_bad_arguments(radial):
    raw = mne.io.RawArray(np.zeros((60, 1)), radial)
    for error, message, arguments in [
        (ValueError, "no MEG channels", (mne.create_info(3, 100, "eeg"), ORIGIN)),
        (ValueError, "no positions", (mne.create_info(3, 100, "mag"), ORIGIN)),
        (TypeError, r"Pass its \.info", (raw, ORIGIN)),
        (ValueError, "metres", (radial, (0, 0, 40))),
        (ValueError, "three coordinates", (radial, "middle")),
        (ValueError, "within 1 mm", (radial, positions(radial)[0])),
        (ValueError, "0 to 60", (radial, ORIGIN, -1)),
        (TypeError, "integer", (radial, ORIGIN, 2.5)),
    ]:
        with pytest.raises(error, match=message):
            opt.compute_multipole_basis(*arguments)
