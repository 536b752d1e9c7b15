"""Every public function sees through the same untidiness."""

import inspect
import warnings
from types import SimpleNamespace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import ORIGIN, positions, scramble
from numpy.testing import assert_allclose

import mne_optarray as opt

pytestmark = pytest.mark.usefixtures("coarse_cortex")
MODEL = opt.MultipoleParameters(ORIGIN, 0.1, 0.054, 12.5)
LOW = {"int_order": 3, "ext_order": 1}
FEW = {"n_configurations": 1, "n_sources": 4, "rng": 0}


def by_name(names, rows):
    """The rows of the good channels, in the order of their names."""
    return np.array([rows[list(names).index(name)] for name in sorted(GOOD)])


def place(info):
    return by_name(info.ch_names, positions(info))


def good_names(info):
    return [name for name in info.ch_names if name in GOOD]


def lines(figure):
    data = [np.sort(line.get_ydata()) for axes in figure.axes for line in axes.lines]
    plt.close(figure)
    return np.concatenate(data)


def design(case):
    volume = opt.make_scalp_volume(inner_offset=0.0065, outer_offset=0.0065)
    options = {"n_axes": 2, "start": case.info, "time_budget": 1e-6, **LOW}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cut short")
        return place(opt.optimize_array(volume, 24, **options))


def simulate(case):
    options = {"duration": 0.01, "gain_error": 0.1, "angle_error": 2, "crosstalk": 0.1}
    raw = opt.simulate_recording(case.info, brain_noise=0, rng=0, **options)[0]
    return by_name(raw.ch_names, raw.get_data())


def lever(case):
    evoked = opt.compute_leverage(case.info, int_order=3, noise_cov=case.noise)
    return by_name(evoked.ch_names, evoked.data)


def draw(case):
    figure = opt.plot_array(case.info)
    dots = np.sort(figure.axes[3].collections[-1].get_offsets(), axis=0)
    plt.close(figure)
    return dots


def amm(case):
    projs = opt.compute_proj_amm(case.info, 3, 1)
    vectors = np.vstack([proj["data"]["data"] for proj in projs])
    vectors = by_name(projs[0]["data"]["col_names"], vectors.T)
    return vectors @ vectors.T


def tune(case):
    result = opt.tune_maxwell_filter(
        case.info, case.forward, case.noise, case.data, int_orders=[3, 4]
    )
    return [c.snr for c in result.shortlist if not c.problem]


# The bad channel's name is the start of good ones'.
GOOD = [f"CH{number}" for number in range(10, 58)]
CALLS = {
    "compute_aliasing": lambda c: opt.compute_aliasing(c.forward, 9).by_source.data,
    "compute_anatomical_parameters": lambda c: (
        opt.compute_anatomical_parameters(c.info).radius_ratio
    ),
    "compute_array_resolution": lambda c: (
        opt.compute_array_resolution(c.info, MODEL).index
    ),
    "compute_attenuation": lambda c: (
        opt.compute_attenuation(c.forward, ext_order=2, noise_cov=c.noise).data
    ),
    "compare_arrays": lambda c: [
        *opt.compare_arrays({"A": c.info}).scores["A"].values.values()
    ],
    "compute_point_spread": lambda c: (
        opt.compute_point_spread(c.forward, c.noise, metric="sd_ext").data
    ),
    "compute_data_snr": lambda c: opt.compute_data_snr(c.info, c.data, c.noise),
    "compute_discrimination": lambda c: (
        opt.compute_discrimination(
            c.forward, n_sources=2, gain_error=0.1, rng=0
        ).free_energy
    ),
    "compute_error_budget": lambda c: (
        opt.compute_error_budget(c.info, 0.5, **FEW).angle_error
    ),
    "compute_forward_dimension": lambda c: opt.compute_forward_dimension(
        c.forward, c.data, c.noise
    ),
    "compute_information_capacity": lambda c: opt.compute_information_capacity(
        c.forward, c.noise, source_std=1e-9
    ),
    "compute_isr": lambda c: (
        opt.compute_isr(
            c.info, forward=c.forward, position_error=1e-3, **FEW
        ).correlation
    ),
    "compute_leverage": lever,
    "compute_localization_error": lambda c: (
        opt.compute_localization_error(c.info, noise_cov=c.noise, region="broca").data
    ),
    "find_collisions": lambda c: (
        opt.find_collisions(c.info, housing=(0.05, 0.07, 0.02)).pair_depths
    ),
    "compute_multipole_basis": lambda c: by_name(
        good_names(c.info), opt.compute_multipole_basis(c.info, "auto", 2, 2)
    ),
    "compute_noise_amplification": lambda c: (
        opt.compute_noise_amplification(c.info, noise_cov=c.noise, **LOW).max
    ),
    "compute_proj_amm": amm,
    "compute_signal_space_dimension": lambda c: opt.compute_signal_space_dimension(
        c.info, MODEL
    ),
    "compute_sufficient_order": lambda c: opt.compute_sufficient_order(
        c.forward, variance=0.8
    ),
    "compute_sufficient_rank": lambda c: opt.compute_sufficient_rank(c.forward),
    "compute_trials_needed": lambda c: (
        opt.compute_trials_needed(c.forward, c.noise).data
    ),
    "compute_variance_explained": lambda c: (
        opt.compute_variance_explained(c.forward, int_order=3).data
    ),
    "evaluate_array": lambda c: list(opt.evaluate_array(c.info).values.values()),
    "fit_functional_parameters": lambda c: (
        opt.fit_functional_parameters(
            c.info, None, c.data, c.noise, forward=c.forward
        ).brain_radius
    ),
    "make_forward": lambda c: by_name(c.forward.ch_names, c.forward["sol"]["data"]),
    "optimize_array": design,
    "perturb_array": lambda c: place(
        opt.perturb_array(c.info, position=0.001, gap=0.002, rng=0)
    ),
    "plot_array": draw,
    "plot_attenuation": lambda c: lines(opt.plot_attenuation(c.forward)),
    "plot_variance_explained": lambda c: lines(opt.plot_variance_explained(c.forward)),
    "select_slots": lambda c: np.isin(
        GOOD, opt.select_slots(c.info, 12, criterion="noise_amplification").ch_names
    ),
    "simulate_recording": simulate,
    "sweep_isr": lambda c: opt.sweep_isr(c.info, "crosstalk", [0.1], **FEW).isr,
    "tune_maxwell_filter": tune,
}
# These are about the device frame itself, or about files.
EXEMPT = {"clean_study", "fit_array", "read_recording", "write_array", "write_helmet"}
EXEMPT |= {"coregister_array"}


def make_case(info, matrices, seed):
    order = np.random.default_rng(seed).permutation(48) if seed else np.arange(48)
    data, noise = (
        mne.Covariance(m[np.ix_(order, order)], [GOOD[i] for i in order], [], [], 1)
        for m in matrices
    )
    return SimpleNamespace(
        info=info, forward=opt.make_forward(info), data=data, noise=noise
    )


@pytest.fixture(scope="module")
def cases(anatomy):
    tidy = opt.make_scalp_array(anatomy, n_sensors=24, n_axes=2)
    tidy.rename_channels(dict(zip(tidy.ch_names, GOOD, strict=True)))
    gain = opt.make_forward(tidy)["sol"]["data"].astype(float)
    noise = np.diag(np.linspace(1e-26, 2e-26, 48))
    matrices = (noise + 4e-19 * gain @ gain.T, noise)
    found = [make_case(tidy, matrices, 0)]
    for seed in (1, 2):
        others = mne.create_info(
            ["CH1", "REF", "STI"], 1000.0, ["mag", "ref_meg", "stim"]
        )
        for channel in others["chs"]:
            channel["loc"][:] = tidy["chs"][seed]["loc"] * 0.5
        raw = mne.io.RawArray(np.zeros((48, 1)), tidy)
        raw.add_channels(
            [mne.io.RawArray(np.zeros((3, 1)), others)], force_update_info=True
        )
        raw.info["bads"] = ["CH1"]
        found.append(make_case(scramble(raw.info, seed), matrices, seed))
    return found


def test_the_list_covers_the_whole_api():
    taking = set()
    for name in opt.__all__:
        if inspect.isfunction(function := getattr(opt, name)):
            kinds = [
                str(p.annotation)
                for p in inspect.signature(function).parameters.values()
            ]
            if any(
                word in kind
                for kind in kinds
                for word in (".Info", "Forward", "Covariance")
            ):
                taking.add(name)
    assert taking - {"sweep"} == CALLS.keys() | EXEMPT


@pytest.mark.parametrize("name", CALLS)
def test_order_frame_and_other_channels_do_not_matter(cases, name):
    expected, *others = (np.asarray(CALLS[name](case), float) for case in cases)
    assert np.isfinite(expected).all()
    for found in others:
        assert_allclose(found, expected, rtol=1e-4, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("loc", [0.0, np.nan])
@pytest.mark.parametrize(
    "name", sorted(CALLS.keys() - {"make_forward", "compare_arrays"})
)
def test_a_channel_with_no_position_is_named(cases, name, loc):
    case = SimpleNamespace(**vars(cases[0]))
    case.info, case.forward = case.info.copy(), case.forward.copy()
    for info in (case.info, case.forward["info"]):
        info["chs"][2]["loc"][:] = loc
    if name == "evaluate_array":
        assert "no position: CH12" in opt.evaluate_array(case.info).notes[0]
        return
    with pytest.raises((ValueError, RuntimeWarning), match=r"no position.*CH12"):
        CALLS[name](case)
