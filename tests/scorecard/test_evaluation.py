import base64
import io
import json
import re
from html import unescape

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import diagonal_cov, scramble
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.report.pages import add_figure, open_report
from mne_optarray.scorecard.catalog import SCORES
from mne_optarray.scorecard.comparison import share_orders
from mne_optarray.sensors.orders import choose_orders
from mne_optarray.viz.canvas import make_grid

pytestmark = pytest.mark.usefixtures("coarse_cortex")


@pytest.fixture(scope="module")
def small(radial, anatomy):
    return opt.evaluate_array(radial, anatomy, name="radial")


@pytest.fixture(scope="module")
def large(triaxial, anatomy):
    return opt.evaluate_array(triaxial, anatomy, name="triaxial")


def html_of(report):
    return "".join(report.html)


def test_scores_follow_from_their_stated_assumptions(small, radial):
    radial_forward = opt.make_forward(radial)
    stored = json.loads(json.dumps(small.to_dict(), allow_nan=False))
    assert stored == small.to_dict()
    value = {key: entry["value"] for key, entry in stored["scores"].items()}
    assumed = stored["assumptions"]
    noise = assumed["opm_noise"] * assumed["bandwidth"] ** 0.5
    amplification = opt.compute_noise_amplification(
        radial,
        opt.make_scalp_volume(rim="high"),
        **{key: assumed[key] for key in ("origin", "int_order", "ext_order")},
    )
    loss = opt.compute_attenuation(radial_forward, ext_order=assumed["ext_order"]).data
    parameters = opt.MultipoleParameters(assumed["origin"], 0.1, 0.054, 12.5)
    gain = np.linalg.norm(radial_forward["sol"]["data"], axis=0)
    expected = {
        "n_sensors": 60,
        "gap_median": 0.0065,
        "source_snr_median": np.median(20 * np.log10(10e-9 * gain / noise)),
        "information_capacity": opt.compute_information_capacity(
            radial_forward,
            diagonal_cov(radial, noise),
            source_std=assumed["source_moment"] / len(gain) ** 0.5,
        ),
        "signal_space_dimension": opt.compute_signal_space_dimension(
            radial, parameters
        ),
        "noise_amplification_max": amplification.max,
        "attenuation_worst": np.quantile(loss, 0.025),
    }
    assert {key: value[key] for key in expected} == pytest.approx(expected, rel=1e-5)
    assert None not in value.values()


def test_scores_ignore_channel_order_and_device_frame(small, radial, anatomy):
    changed = opt.evaluate_array(scramble(radial, 0), anatomy)
    assert changed.values == pytest.approx(small.values, rel=1e-5)


def test_unusable_channels_are_left_out_and_named(radial, anatomy):
    raw = mne.io.RawArray(np.zeros((60, 1)), radial.copy())
    raw.set_channel_types({"S003-Z": "ref_meg"})
    raw.info["chs"][0]["loc"][:] = np.nan
    raw.info["bads"] = ["S002-Z"]
    scores = opt.evaluate_array(raw.info, anatomy)
    assert scores.info.ch_names == radial.ch_names[3:]
    assert re.search(r"marked bad: S002-Z.*no position: S001-Z", " ".join(scores.notes))
    assert raw.info["bads"] == ["S002-Z"]


def test_a_failed_score_shows_why_and_the_rest_appear(radial, anatomy):
    scores = opt.evaluate_array(mne.pick_info(radial, [0, 1]), anatomy)
    failing = ("noise", "atten", "own", "localization", "signal_kept")
    failing += ("error_after", "rejection", "trials", "stray")
    assert set(scores.errors) == {key for key in SCORES if key.startswith(failing)}
    assert set(scores.values) == set(SCORES) - set(scores.errors)
    entry = scores.to_dict()["scores"]["noise_amplification_max"]
    assert entry["value"] is None
    assert "more moments" in entry["error"]
    assert "more moments" in str(scores)
    assert "more moments" in html_of(opt.make_report(scores))


def test_a_head_with_no_cortex_is_scored_on_its_grid(subjects_dir, radial):
    bare = opt.read_anatomy("bare", subjects_dir, trans="fsaverage")
    scores = opt.evaluate_array(mne.pick_info(radial, range(20)), bare)
    assert not scores.errors
    assert isinstance(scores.source_snr, mne.VolSourceEstimate)
    assert "has no cortex" in html_of(opt.make_report(scores))


def test_orders_grow_with_the_array():
    orders = np.array([choose_orders(count) for count in range(10, 400)])
    assert (np.diff(orders, axis=0) >= 0).all()
    assert (np.sum(orders * (orders + 2), axis=1) <= 0.6 * np.arange(10, 400)).all()
    assert choose_orders(240) == (10, 3)
    assert choose_orders(64, ext_order=3) == (3, 3)


def test_compared_arrays_share_their_orders(small, large, triaxial, anatomy):
    before = dict(large.values)
    direct = opt.evaluate_array(triaxial, anatomy, int_order=4, ext_order=2)
    assert share_orders([small, large])[1].values == pytest.approx(direct.values)
    assert large.values == before


@pytest.mark.usefixtures("pictures")
def test_report(small, large):
    name = "<script>alert(1)</script> $\\frac$"
    html = html_of(opt.make_report({name: small, "_b": large}))
    assert "<script>alert" not in html
    assert "&lt;script&gt;alert" in html
    assert all(score.label in html for score in SCORES.values())
    assert "to match the smallest array" in html
    assert f'fw-bold">{large.values["information_capacity"]:.1f}<' in html
    assert html.count("data:image/png") == 11
    assert not plt.get_fignums()


def test_unlike_arrays_are_not_ranked(small, radial, anatomy):
    html = html_of(
        opt.make_report([small, opt.evaluate_array(radial, anatomy.scaled(0.9))])
    )
    assert "different head" in html
    assert "fw-bold" not in html


@pytest.mark.usefixtures("pictures")
def test_figures_reach_the_report_unsheared():
    figure, _ = make_grid(1, 3, (3.3 * 3 + 1.2, 3.6))
    add_figure(report := open_report("title"), figure, "figure", "caption")
    encoded = re.search(r'base64,([^"]+)', html_of(report))[1]
    image = plt.imread(io.BytesIO(base64.b64decode(encoded)))
    assert (image[..., 0] < 0.5).sum(axis=0).max() > 0.7 * len(image)  # upright spines


def test_a_caption_reads_as_it_was_typed():
    caption = "the filter's <b>gain</b> & more"
    add_figure(report := open_report("title"), make_grid(1, 1, (1, 1))[0], "a", caption)
    shown = re.search(r"<figcaption[^>]*>(.*?)</figcaption>", html_of(report))[1]
    assert "<" not in shown
    assert unescape(shown) == caption


def test_plots(small, triaxial, anatomy):
    figure = opt.plot_array(triaxial, anatomy)
    assert [axes.get_title() for axes in figure.axes] == [
        "Left",
        "Front",
        "Back",
        "Top",
    ]
    plt.close(figure)
    # A map that is high on the left hemisphere only must be bright in the left view.
    stc = small.source_snr.copy()
    stc.lh_data[:], stc.rh_data[:] = 1, 0
    figure = opt.plot_source_map(stc, anatomy, vlim=(0, 1))
    left, right = (
        axes.images[0].get_array()[130:190, 120:180].reshape(-1, 3) / 255
        for axes in figure.axes[:2]
    )
    assert left[:, 1].min() > 0.6
    assert_allclose(right[:, 1], 0, atol=0.01)
    plt.close(figure)


def test_bad_requests(radial, anatomy):
    for options, message in [
        ({"int_order": 8}, "more moments"),
        ({"opm_noise": 15}, "SI units"),
        ({"band": (5, 5)}, "band"),
    ]:
        with pytest.raises(ValueError, match=message):
            opt.evaluate_array(radial, anatomy, **options)
    with pytest.raises(ValueError, match="inside the head"):
        opt.evaluate_array(opt.make_hemisphere_array(30, 0.08), anatomy)
    with pytest.raises(ValueError, match="empty"):
        opt.make_report([])
    with pytest.raises(TypeError, match="ArrayScores"):
        opt.make_report([radial])
