"""A search for scenes in which cleaning takes out a signal of the brain.

The true head has another size and position than the one that the cleaning assumes, and
the sources lie off its grid. The background is uneven and partly in step, and every
part is coloured in time.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans, rotation, translation
from scipy import signal as filters
from scipy.spatial import KDTree

import mne_optarray as opt

from .reference import draw_room, magnetic_dipole_fields

SFREQ = 250.0
# Of the power that HFC 2 keeps, cleaning must keep this share.
LEAST = 0.85
SIGNALS = ("spikes", "seizure", "alpha", "bilateral")
_HELMETS = (
    "helmets/M1p5_adult_S_info.tsv",
    "helmets/M1p5_4YO_locs.tsv",
    "helmets/fieldlinealpha1.mat",
    "fil/sub-noise_positions.tsv",
)


class Participant(NamedTuple):
    """An array as it is stated and as it is, and the true fields of a brain."""

    info: mne.Info
    true: mne.Info
    cortex: np.ndarray  # (n_channels, n_sources), in T per A m
    places: np.ndarray  # of those sources
    deep: np.ndarray  # of dipoles in the middle of the head, which point anywhere


class Outcome(NamedTuple):
    """What cleaning kept of a signal, beside HFC 2, and whether it warned of a loss."""

    goal: str
    kept: float
    is_warned: bool
    description: str


class HarmScene(NamedTuple):
    """A recording, and the one signal in it that is followed through the filter."""

    raw: mne.io.RawArray
    empty_room: mne.io.RawArray | None
    signal: np.ndarray  # its part of the samples
    is_loud: bool  # whether its peak is three times a channel's own noise
    description: str

    def clean(self, goal: str, **options) -> Outcome:
        """Clean the recording by default with all its steps."""
        result = opt.clean_recording(self.raw, self.empty_room, goal=goal, **options)
        is_warned = any("Brain signal is lost" in note for note in result.notes)
        text = f"{self.description}: {result.filter.label}"
        return Outcome(goal, self.measure_kept(result), is_warned, text)

    def measure_kept(self, cleaning: opt.Cleaning) -> float:
        """Give the signal's power after a cleaning, over that after MNE's HFC 2.

        The steps in time depend on the data. So the signal is followed as the change
        that it makes to the output, as far as that is in step with it.
        """
        without = mne.io.RawArray(self.raw.get_data() - self.signal, self.raw.info)
        change = cleaning.raw.get_data() - cleaning.filter.apply(without).get_data()
        _, sizes, courses = np.linalg.svd(self.signal, full_matrices=False)
        courses = courses[sizes > 1e-6 * sizes[0]].T
        info = self.raw.info.copy()
        info["bads"] = cleaning.raw.info["bads"]
        ours, evoked = (
            mne.EvokedArray(x @ courses, info) for x in (change, self.signal)
        )
        # On Neuromag, MNE's HFC mixes T with T/m, and can add power.
        usual = min(measure_power(apply_hfc(evoked)), measure_power(evoked))
        return measure_power(ours) / usual


def apply_hfc(inst):
    """Give a copy after MNE's HFC of order 2, and no other projector."""
    projs = mne.preprocessing.compute_proj_hfc(inst.info, 2, verbose="error")
    inst = inst.copy().add_proj(projs, remove_existing=True, verbose="error")
    return inst.apply_proj(verbose="error")


def measure_power(inst) -> float:
    """Sum the squares of the good MEG channels, with 1 fT/cm counted as 1 fT."""
    inst = inst.copy().pick("meg", exclude="bads")
    return float(np.sum((_weigh(inst.info) * inst.get_data()) ** 2))


def list_arrays(data: Path | None) -> Iterator[tuple[str, mne.Info, float]]:
    """Yield each array on a head, and that head's size beside the template's."""
    template = opt.read_anatomy()
    for count, n_axes, scale in (
        (40, 1, 0.9),
        (64, 1, 1.0),
        (102, 1, 1.05),
        (32, 2, 1.0),
        (43, 2, 0.9),
        (48, 3, 1.05),
    ):
        head = template.scaled(scale)
        info = opt.make_scalp_array(head, n_sensors=count, n_axes=n_axes)
        yield f"{count} x {n_axes}", info, scale
    for system in ("neuromag", "ctf151"):
        yield system, opt.make_squid_array(system, template), 1.0
    for name in _HELMETS if data else ():
        helmet, scale = opt.read_array(data / name), 1.0
        try:
            info = opt.fit_array(helmet, template)
        except opt.HelmetFitError as error:
            info = opt.fit_array(helmet, template.scaled(scale := error.scale))
        yield Path(name).stem, info, scale


def make_participant(info: mne.Info, scale: float, seed: int) -> Participant:
    """Put a smaller head in the array, some millimetres and degrees from its place."""
    rng = np.random.default_rng(seed)
    true = opt.perturb_array(
        info, angle=rng.uniform(0.5, 2), origin=(0, 0, 0.04), rng=0
    )
    head = opt.read_anatomy().scaled(scale * rng.choice([0.9, 0.94, 0.98]))
    move = np.r_[rng.normal(0, 0.005, 3), np.radians(rng.normal(0, 4, 3))]
    stated = info["dev_head_t"]["trans"]
    while True:
        true["dev_head_t"]["trans"] = (
            translation(*move[:3]) @ rotation(*move[3:]) @ stated
        )
        try:
            cortex = opt.make_forward(true, head, src="dense_cortex")
            break
        except ValueError:  # the head would touch the helmet
            move *= 0.7
    spots = head.scale * (rng.uniform(-1, 1, (60, 3)) * [0.035, 0.03, 0.03])
    normals = rng.normal(size=spots.shape)
    spots = {
        "rr": apply_trans(head.trans, spots + head.scale * np.array([0, 0, 0.035])),
        "nn": normals / np.linalg.norm(normals, axis=1, keepdims=True),
    }
    deep = opt.make_forward(true, head, src=mne.setup_volume_source_space(pos=spots))
    stated_info = mne.io.RawArray(np.zeros((info["nchan"], 8)), info).resample(SFREQ)
    return Participant(
        stated_info.info,
        true,
        cortex["sol"]["data"].astype(float),
        cortex["source_rr"],
        deep["sol"]["data"].astype(float),
    )


def make_scene(
    who: Participant, seed: int, *, kind: str | None = None, metal: bool | None = None
) -> HarmScene:
    """Draw a recording of 5 to 120 s, and half of the time an empty room."""
    rng = np.random.default_rng(seed)
    kind = kind or SIGNALS[rng.integers(len(SIGNALS))]
    n_times = round(SFREQ * 5 * 24 ** rng.random())
    weights = _weigh(who.info)
    is_squid = who.info["chs"][0]["coil_type"] // 1000 in (3, 5)
    density = (3e-15 if is_squid else 12e-15) * rng.uniform(0.7, 1.5)
    own = density * np.sqrt(SFREQ / 2) * rng.lognormal(0, 0.2, weights.shape) / weights
    gains = rng.normal(1, rng.uniform(0.005, 0.03), weights.shape)

    def scale(patterns: np.ndarray, rms: float) -> np.ndarray:
        return patterns * rms * np.sqrt(len(own)) / np.linalg.norm(weights * patterns)

    def record(patterns: np.ndarray, memory: float) -> np.ndarray:
        return gains * patterns @ _color(patterns.shape[1], n_times, memory, rng)

    room = draw_room(who.true, rng, 8) * rng.lognormal(0, 1, 8)
    level = 10 ** rng.uniform(-12.5, -10.7) * (0.1 if is_squid else 1)
    empty = record(scale(room[:, :-1], level), 0.8)
    empty += own * rng.normal(size=empty.shape)
    data = record(scale(room * rng.lognormal(0, 0.5, 8), level), 0.8)
    data += own * rng.normal(size=data.shape)
    background = (0.3 if is_squid else 1) * 10 ** rng.uniform(-12.8, -12.1)
    data += record(scale(_draw_background(who, rng), background), 0.8)
    chest = np.tile([-0.04, 0.03, -0.25], (2, 1))
    heart = magnetic_dipole_fields(who.true, chest, rng.normal(size=(2, 3)))
    data += record(scale(heart, background * rng.uniform(0.2, 1.5)), 0.5)
    if metal := rng.random() < 0.1 if metal is None else metal:
        mouth = np.array([[0.015, 0.065, -0.055]])
        tooth = magnetic_dipole_fields(who.true, mouth, rng.normal(size=(1, 3)))
        data += record(scale(tooth, 2e-12), 0.8)
    fields, waveforms, what = _draw_signal(who, kind, n_times, rng)
    data += (signal := gains * fields @ waveforms)
    has_room = rng.random() < 0.5
    return HarmScene(
        mne.io.RawArray(data, who.info),
        mne.io.RawArray(empty, who.info) if has_room else None,
        signal,
        bool((np.abs(signal) > 3 * own).any()),
        f"{what}, {n_times / SFREQ:.0f} s" + ", room" * has_room + ", metal" * metal,
    )


def _weigh(info: mne.Info) -> np.ndarray:
    return np.where(np.array(info.get_channel_types()) == "grad", 0.01, 1.0)[:, None]


def _color(
    count: int, n_times: int, memory: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw series of unit variance, in which each sample keeps some of the last."""
    white = rng.normal(size=(count, n_times))
    return filters.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)


def _sum_patch(who: Participant, center: int, radius: float) -> np.ndarray:
    is_near = np.linalg.norm(who.places - who.places[center], axis=1) <= radius
    return who.cortex[:, is_near].mean(axis=1)


def _draw_background(who: Participant, rng: np.random.Generator) -> np.ndarray:
    """Give uneven single sources, and a few networks of patches that are in step."""
    singles = rng.choice(who.cortex, 300, axis=1) * rng.lognormal(0, 1, 300)
    centers = rng.integers(len(who.places), size=(12, 3))
    networks = np.transpose(
        [sum(_sum_patch(who, center, 0.015) for center in row) for row in centers]
    )
    networks *= rng.lognormal(0, 0.7, len(centers))
    share = rng.uniform(0.3, 2) * np.linalg.norm(singles) / np.linalg.norm(networks)
    return np.hstack([singles, share * networks])


def _draw_signal(
    who: Participant, kind: str, n_times: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, str]:
    """Give a signal's fields, their waveforms in A m, and a description."""
    strengths = np.linalg.norm(_weigh(who.info) * who.cortex, axis=0)
    depth = rng.choice(["shallow", "shallow", "cortical", "deep"])
    lowest = np.quantile(strengths, 0.9 if depth == "shallow" else 0)
    center = rng.choice(np.flatnonzero(strengths >= lowest))
    field = who.cortex[:, center]
    if depth == "deep":
        field = rng.choice(who.deep, axis=1)
    times = np.arange(n_times) / SFREQ
    onsets = rng.uniform(0, times[-1], max(round(times[-1] * rng.uniform(0.05, 1)), 1))
    lags = (times - onsets[:, None]) / 0.015
    if kind == "spikes":
        moment = 10 ** rng.uniform(-7, -6)
        fields, waves = [field], [np.sum((1 - lags**2) * np.exp(-(lags**2) / 2), 0)]
    elif kind == "seizure":  # which spreads from its focus to the cortex around
        moment, start = rng.uniform(2e-7, 1e-6), rng.uniform(0, 0.8) * times[-1]
        is_on = (times > start) & (times < start + 0.4 * times[-1])
        fields = [field, *(3 * _sum_patch(who, center, r) for r in (0.012, 0.025))]
        waves = [is_on * np.sin(2 * np.pi * 5 * times - lag) for lag in (0, 1, 2)]
    elif kind == "alpha":
        moment = rng.uniform(3e-8, 2e-7)
        fields = [field + 2 * _sum_patch(who, center, 0.012)]
        waves = [np.sin(2 * np.pi * 10 * times) * _color(1, n_times, 0.99, rng)[0]]
    else:
        moment = rng.uniform(3e-8, 3e-7)
        twin = KDTree(who.places).query(who.places[center] * [-1, 1, 1])[1]
        fields = [field + rng.choice([-1, 1]) * who.cortex[:, twin]]
        waves = [np.sum(np.exp(-((lags / 2) ** 2) / 2), axis=0)]
    what = f"{depth} {kind} of {1e9 * moment:.0f} nAm"
    return np.transpose(fields), moment * np.array(waves), what
