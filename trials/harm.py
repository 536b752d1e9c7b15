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
# Cleaning must keep this share of a signal's amplitude, as an inverse sees it,
LEAST = 0.9
# in each band (Hz) that holds this share of the signal's power.
BAND_EDGES, _LEAST_SHARE = (0.1, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0), 0.03
SIGNALS = ("spikes", "seizure", "alpha", "bilateral")
# In MNI coordinates (mm): lobules VI and VIII and crus I on each side, vermis and pons.
_HINDBRAIN = [
    *[(x, -55, -25) for x in (-25, 25)],
    *[(x, -62, -48) for x in (-24, 24)],
    *[(x, -72, -32) for x in (-36, 36)],
    (0, -72, -30),
    (0, -28, -30),
]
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
    hindbrain: np.ndarray  # the same in the cerebellum and the brainstem


class Outcome(NamedTuple):
    """What cleaning kept of a signal, and what it said that any source keeps."""

    kept: float  # in the worst band
    stated: float
    description: str


class HarmScene(NamedTuple):
    """A recording, and the one signal in it that is followed through the cleaning."""

    raw: mne.io.RawArray
    empty_room: mne.io.RawArray | None
    signal: np.ndarray  # its part of the samples
    description: str

    def clean(self, **options) -> Outcome:
        """Clean the whole recording twice, with the signal and without it."""
        without = self.raw.copy()
        without[:] = self.raw.get_data() - self.signal
        result, other = (
            opt.clean_recording(raw, self.empty_room, **options)
            for raw in (self.raw, without)
        )
        gains = self.measure_gain(result, other)
        lowest = min(gains, key=gains.get)
        text = f"{self.description}, from {lowest:g} Hz"
        return Outcome(gains[lowest], result.least_kept, text)

    def measure_gain(
        self, cleaning: opt.Cleaning, without: opt.Cleaning
    ) -> dict[float, float]:
        """Give the signal's amplitude by band, through the output's projectors.

        The keys are the bands' lower edges.
        """
        weights = self._weigh_good(cleaning, without)
        # Either may have projected out an artefact that the other has left in. One
        # projector for both would also take each way in which two like ones differ. The
        # cleaning's own comes first, so that it alone changes nothing.
        projector = read_projector(without.raw) @ read_projector(cleaning.raw)
        gains = {}
        for edge, part, change in self._split_bands(cleaning, without):
            expected, ours = (weights * (projector @ x) for x in (part, change))
            gains[edge] = float(
                (np.vdot(expected, ours) / np.vdot(expected, expected)).real
            )
        return gains

    def _weigh_good(self, *cleanings: opt.Cleaning) -> np.ndarray:
        bads = [name for each in cleanings for name in each.raw.info["bads"]]
        return _weigh(self.raw.info) * ~np.isin(self.raw.ch_names, bads)[:, None]

    def _split_bands(self, cleaning: opt.Cleaning, without: opt.Cleaning) -> Iterator:
        """Yield each band's lower edge, with the signal's and the change's spectra."""
        # The taper keeps a drift, which differs at the two ends, out of the bands.
        taper = filters.windows.tukey(self.raw.n_times, 0.2)
        signal, change = (
            np.fft.rfft(filters.detrend(x) * taper)
            for x in (self.signal, cleaning.raw.get_data() - without.raw.get_data())
        )
        frequencies = np.fft.rfftfreq(self.raw.n_times, 1 / self.raw.info["sfreq"])
        bands = np.digitize(frequencies, BAND_EDGES)
        total = np.linalg.norm(signal[:, bands > 0])
        for number, edge in enumerate(BAND_EDGES, start=1):
            part = signal[:, bands == number]
            if np.linalg.norm(part) ** 2 > _LEAST_SHARE * total**2:
                yield edge, part, change[:, bands == number]


def read_projector(raw: mne.io.BaseRaw) -> np.ndarray:
    """Give the matrix that MNE makes of the projectors that have been applied."""
    info = raw.info.copy()
    projs = [p | {"active": False} for p in info["projs"] if p["active"]]
    info["projs"].clear()
    unit = mne.EvokedArray(np.eye(info["nchan"]), info)
    return unit.add_proj([mne.Projection(**p) for p in projs]).apply_proj().data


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
    for shape, n_axes, spacing in (
        ((2, 5), 2, 0.025),
        ((4, 4), 3, 0.025),
        ((5, 6), 1, 0.025),
        ((5, 6), 3, 0.035),
    ):
        setup = {"spacing": (spacing, spacing), "direction": (-1, 0, 1.2)}
        info = opt.make_patch_array(template, shape=shape, n_axes=n_axes, **setup)
        yield f"patch of {np.prod(shape)} x {n_axes}", info, 1.0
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
    spots = apply_trans(head.trans, spots + head.scale * np.array([0, 0, 0.035]))
    deep = _read_dipoles(true, head, spots, rng)
    spots = np.repeat(_HINDBRAIN, 6, axis=0) + rng.normal(0, 3, (48, 3))
    hindbrain = _read_dipoles(true, head, 1e-3 * head.scale * spots, rng)
    stated_info = mne.io.RawArray(np.zeros((info["nchan"], 8)), info).resample(SFREQ)
    return Participant(
        stated_info.info,
        true,
        cortex["sol"]["data"].astype(float),
        cortex["source_rr"],
        deep,
        hindbrain,
    )


def _read_dipoles(
    info: mne.Info, head: opt.Anatomy, spots: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    normals = rng.normal(size=spots.shape)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    src = mne.setup_volume_source_space(pos={"rr": spots, "nn": normals})
    return opt.make_forward(info, head, src=src)["sol"]["data"].astype(float)


class Background:
    """The samples of a participant at rest, and those of the empty room."""

    def __init__(
        self,
        who: Participant,
        n_times: int,
        metal: bool | None,
        rng: np.random.Generator,
    ) -> None:
        self._weights = weights = _weigh(who.info)
        self.is_squid = is_squid = who.info["chs"][0]["coil_type"] // 1000 in (3, 5)
        density = (3e-15 if is_squid else 12e-15) * rng.uniform(0.7, 1.5)
        own = density * np.sqrt(SFREQ / 2) * rng.lognormal(0, 0.2, weights.shape)
        self.own = own = own / weights
        self.gains = rng.normal(1, rng.uniform(0.005, 0.03), weights.shape)

        def record(patterns: np.ndarray, rms: float, memory: float) -> np.ndarray:
            series = _color(patterns.shape[1], n_times, memory, rng)
            return self.gains * self.scale(patterns, rms) @ series

        room = draw_room(who.true, rng, 8) * rng.lognormal(0, 1, 8)
        level = 10 ** rng.uniform(-12.5, -10.7) * (0.1 if is_squid else 1)
        self.empty = record(room[:, :-1], level, 0.8)
        self.empty += own * rng.normal(size=self.empty.shape)
        self.data = record(room * rng.lognormal(0, 0.5, 8), level, 0.8)
        self.data += own * rng.normal(size=self.data.shape)
        brain = (0.3 if is_squid else 1) * 10 ** rng.uniform(-12.8, -12.1)
        self.data += record(_draw_background(who, rng), brain, 0.8)
        chest = np.tile([-0.04, 0.03, -0.25], (2, 1))
        heart = magnetic_dipole_fields(who.true, chest, rng.normal(size=(2, 3)))
        self.data += record(heart, brain * rng.uniform(0.2, 1.5), 0.5)
        self.has_metal = rng.random() < 0.1 if metal is None else metal
        if self.has_metal:
            mouth = np.array([[0.015, 0.065, -0.055]])
            tooth = magnetic_dipole_fields(who.true, mouth, rng.normal(size=(1, 3)))
            self.data += record(tooth, 2e-12, 0.8)

    def scale(self, patterns: np.ndarray, rms: float) -> np.ndarray:
        """Give some patterns an RMS over the channels."""
        size = np.linalg.norm(self._weights * patterns)
        return patterns * rms * np.sqrt(len(patterns)) / size


def make_scene(
    who: Participant, seed: int, *, kind: str | None = None, metal: bool | None = None
) -> HarmScene:
    """Draw a recording of 5 to 120 s, and half of the time an empty room."""
    rng = np.random.default_rng(seed)
    kind = kind or SIGNALS[rng.integers(len(SIGNALS))]
    n_times = round(SFREQ * 5 * 24 ** rng.random())
    rest = Background(who, n_times, metal, rng)
    fields, waveforms, what = _draw_signal(who, kind, n_times, rng)
    signal, has_room = rest.gains * fields @ waveforms, rng.random() < 0.5
    what += f", {n_times / SFREQ:.0f} s" + ", room" * has_room
    return HarmScene(
        mne.io.RawArray(rest.data + signal, who.info),
        mne.io.RawArray(rest.empty, who.info) if has_room else None,
        signal,
        what + ", metal" * rest.has_metal,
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
