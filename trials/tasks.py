"""Scenes in which a fitted filter is apt to cancel the signal of an experiment.

The signal goes with an artefact, or is slow, or comes from the cerebellum. The
participant and the background are those of ``harm``.
"""

import mne
import numpy as np
from scipy import signal as filters

from mne_optarray.physics.points import fit_sphere, normalize
from mne_optarray.sensors.geometry import find_beams, read_geometry
from mne_optarray.simulation.artefacts import make_artefact
from mne_optarray.simulation.colors import color_brain, limit_bandwidth, tint
from mne_optarray.simulation.movement import Movement

from .harm import SFREQ, Background, HarmScene, Participant
from .reference import draw_room, magnetic_dipole_fields, wire_field

TASKS = (
    "motor",
    "steady",
    "slow",
    "cerebellum",
    "cable",
    "jaw",
    "returning",
    "turning",
)
# Near the left hand area and the left auditory cortex, in the head frame, in m.
_MOTOR, _AUDITORY = (-0.04, 0.01, 0.095), (-0.055, 0.01, 0.05)


class _Draft:
    """A scene as its parts are added. What is not given is drawn."""

    def __init__(self, who: Participant, seed: int, given: dict) -> None:
        self.who, self.rng, self._given = who, np.random.default_rng(seed), given
        self.facts: list[str] = []
        seconds = self.choose("seconds", round(20 * 6 ** self.rng.random()))
        self.times = np.arange(round(seconds * SFREQ)) / SFREQ
        self.rest = Background(who, len(self.times), given.get("metal"), self.rng)
        self.geometry = read_geometry(who.true)
        self.artefacts = np.zeros_like(self.rest.data)
        self.onsets = np.empty(0)

    def choose(self, name: str, drawn):
        value = self._given.get(name, drawn)
        self.facts.append(f"{name} {value:g}")
        return value

    def add(self, pattern: np.ndarray, rms: float, course: np.ndarray) -> None:
        rms *= 0.1 if self.rest.is_squid else 1
        self.artefacts += self.rest.scale(pattern, rms) * course

    def pick_source(self, place=None) -> np.ndarray:
        """Give the field of a source that the array sees well, perhaps near a place."""
        strengths = np.linalg.norm(self.who.cortex, axis=0)
        if place is not None:
            distances = np.linalg.norm(self.who.places - place, axis=1)
            strengths = strengths * (distances < distances.min() + 0.015)
        good = np.flatnonzero(strengths > np.median(strengths[strengths > 0]))
        return self.who.cortex[:, [self.rng.choice(good)]]

    def place_dipole(self, direction, gap: float) -> np.ndarray:
        """Give the field of a magnetic dipole that lies so far off the helmet."""
        sensors, center = self.geometry.positions, np.array([0, 0.01, 0.04])
        if len(sensors) > 90:
            center = fit_sphere(sensors)[0]
        direction = normalize(np.array(direction, float))
        reach = max(np.max((sensors - center) @ direction), 0.1) + gap
        place, moment = center + reach * direction, self.rng.normal(size=(1, 3))
        return magnetic_dipole_fields(self.who.true, place[None], moment)

    def draw_trials(self, shortest: float) -> np.ndarray:
        gaps = self.rng.uniform(shortest, 1.5 * shortest, len(self.times) // 100)
        onsets = np.round(np.cumsum(gaps) * SFREQ) / SFREQ
        return onsets[onsets < self.times[-1] - 1]

    def repeat(self, onsets, lobes, width: float, varying: float = 0) -> np.ndarray:
        """Give Gaussian lobes of alternate sign, which vary in size and in time."""
        sizes = self.rng.normal(1, varying, len(onsets))
        onsets = onsets + self.rng.normal(0, varying / 15, len(onsets))
        lags = self.times - onsets[:, None]
        return sizes @ sum(
            (-1) ** number * np.exp(-(((lags - lobe) / width) ** 2) / 2)
            for number, lobe in enumerate(lobes)
        )


def make_task_scene(
    who: Participant, seed: int, kind: str | None = None, **given
) -> HarmScene:
    """Draw a scene of 20 to 120 s. Any fact of its description can be given."""
    draft = _Draft(who, seed, given)
    rng, rest = draft.rng, draft.rest
    kind = kind or TASKS[seed % len(TASKS)]
    draws = (_press, _hum, _wait, _tremble, _tug, _chew, _return, _turn)
    signal = rest.gains * draws[TASKS.index(kind)](draft)
    if not rest.is_squid and kind != "turning":
        _move(draft, draft.choose("remnant_nT", rng.choice([0, 0.3, 3])))
    if draft.choose("bursts", rng.random() < 0.4):
        made = make_artefact(
            "bursts", draft.geometry, 3e-12, len(draft.times), SFREQ, rng
        )
        draft.artefacts += made[0] @ made[1] * (0.1 if rest.is_squid else 1)
    data = rest.data + rest.gains * draft.artefacts
    if not rest.is_squid:
        bandwidths = 135 * rng.lognormal(0, 0.1, len(data))
        for samples in (data, signal, rest.empty):
            limit_bandwidth(samples, bandwidths, SFREQ)
    raw, room = (mne.io.RawArray(x, who.info) for x in (data + signal, rest.empty))
    raw.annotations.append(draft.onsets, 0, "trial")
    room = room if draft.choose("room", rng.random() < 0.5) else None
    text = ", ".join([kind, *draft.facts, *["metal"] * rest.has_metal])
    return HarmScene(raw, room, signal, text)


def _press(draft: _Draft) -> np.ndarray:
    """Give a motor response, with a cable and a nod that go with it."""
    rng, onsets = draft.rng, draft.draw_trials(1.0)
    varying = draft.choose("varying", rng.choice([0, 0.05, 0.15, 0.3, 0.5]))
    cable = draft.place_dipole((rng.normal(0, 0.5), -1, rng.uniform(0, 0.7)), 0.06)
    draft.add(cable, 5e-12, draft.repeat(onsets, (0.02, 0.17), 0.05, varying))
    nod = draw_room(draft.who.true, rng, 1)
    draft.add(nod, 30e-12, draft.repeat(onsets, (0.05,), 0.12, varying))
    if draft.choose("events", rng.random() < 0.75):
        draft.onsets = onsets
    return 30e-9 * draft.pick_source(_MOTOR) * draft.repeat(onsets, (0, 0.15), 0.05)


def _hum(draft: _Draft) -> np.ndarray:
    """Give a steady response beside its transducer, with no events."""
    rng, times = draft.rng, draft.times
    frequency = draft.choose("hertz", rng.choice([40, 40, rng.integers(15, 80)]))
    phase = np.radians(draft.choose("phase", rng.integers(360)))
    is_on = times % 2 < 1 if draft.choose("pulsed", rng.random() < 0.3) else 1
    earphone = draft.place_dipole((-1, rng.normal(0, 0.2), rng.uniform(-0.4, 0)), 0.03)
    level = 1e-12 * draft.choose("pT", rng.choice([0.5, 2, 2, 10]))
    draft.add(earphone, level, is_on * np.sin(2 * np.pi * frequency * times))
    wave = is_on * np.sin(2 * np.pi * frequency * times + phase)
    return 8e-9 * draft.pick_source(_AUDITORY) * wave


def _wait(draft: _Draft) -> np.ndarray:
    """Give a slow field on each trial, or else activity at all frequencies."""
    rng = draft.rng
    if draft.choose("ongoing", rng.random() < 0.4):
        wave = tint(
            rng.normal(size=len(draft.times)),
            lambda f: 1 / np.hypot(f, 0.1) ** 0.5,
            SFREQ,
        )
        return 30e-9 * draft.pick_source() * wave / wave.std()
    onsets = draft.draw_trials(3.0)
    if draft.choose("events", rng.random() < 0.5):
        draft.onsets = onsets
    return 50e-9 * draft.pick_source() * draft.repeat(onsets, (0.5,), 0.35)


def _tremble(draft: _Draft) -> np.ndarray:
    """Give a rhythm in the cerebellum or the brainstem, beside the neck's muscles."""
    rng, count = draft.rng, len(draft.times)
    made = make_artefact("muscle", draft.geometry, 5e-13, count, SFREQ, rng)
    draft.artefacts += made[0] @ made[1] * (0.1 if draft.rest.is_squid else 1)
    center = draft.choose("hertz", rng.choice([6, 10, 20]))
    band = filters.butter(2, [center - 1.5, center + 1.5], "bandpass", fs=SFREQ)
    wave = filters.lfilter(*band, rng.normal(size=count))
    moment = 1e-9 * draft.choose("nAm", rng.choice([50, 100, 300]))
    return moment * rng.choice(draft.who.hindbrain, 1, axis=1) * wave / wave.std()


def _follow(draft: _Draft, field: np.ndarray, course: np.ndarray) -> np.ndarray:
    """Give a weak source with an artefact's very course, right beside its field."""
    weights = np.abs(field[:, 0])
    nearest = weights**4 @ draft.geometry.positions / np.sum(weights**4)
    moment = 1e-9 * draft.choose("nAm", round(3 * (50 / 3) ** draft.rng.random()))
    return moment * draft.pick_source(nearest) * course


def _hang_cable(draft: _Draft, course: np.ndarray) -> np.ndarray:
    """Add a cable above the head, as a dipole or a long wire, and give its source."""
    rng, sensors = draft.rng, draft.geometry.positions
    below = rng.choice(sensors)
    outward = normalize(below - [0, 0.01, 0.04])
    place = below + 0.01 * draft.choose("cm", rng.integers(3, 8)) * outward
    if draft.choose("wire", rng.random() < 0.5):
        field = wire_field(draft.who.true, place, outward, rng)
    else:
        moment = rng.normal(size=(1, 3))
        field = magnetic_dipole_fields(draft.who.true, place[None], moment)
    draft.add(field, 1e-12 * draft.choose("pT", rng.choice([0.5, 2, 5])), course)
    return _follow(draft, field, course)


def _draw_wave(draft: _Draft, hertz: float) -> np.ndarray:
    white = draft.rng.normal(size=len(draft.times))
    wave = tint(white, lambda f: f / (f**2 + hertz**2), SFREQ)
    return wave / wave.std()


def _tug(draft: _Draft) -> np.ndarray:
    """Give a source in step with a cable that never rests, with no events."""
    return _hang_cable(draft, _draw_wave(draft, draft.rng.choice([2, 10])))


def _return(draft: _Draft) -> np.ndarray:
    """Give one in step with a cable that swings a few times, at one place."""
    count, span = draft.choose("swings", draft.rng.integers(2, 7)), draft.times[-1]
    # The swings may all lie in one half of the recording.
    reach = draft.rng.choice([0.6, 1.0]) * span
    middles = (np.arange(count) + draft.rng.uniform(0.4, 0.6, count)) * reach / count
    lags = (draft.times - middles[:, None]) / min(0.5, reach / count / 10)
    return _hang_cable(draft, np.exp(-(lags**4)).sum(axis=0) * _draw_wave(draft, 10))


def _chew(draft: _Draft) -> np.ndarray:
    """Give one in step with metal in the jaw."""
    rng, course = draft.rng, _draw_wave(draft, 3)
    mouth = rng.normal([0.0, 0.065, -0.055], [0.02, 0.005, 0.005], (1, 3))
    field = magnetic_dipole_fields(draft.who.true, mouth, rng.normal(size=(1, 3)))
    draft.add(field, 1e-12 * draft.choose("pT", rng.choice([1, 2, 10])), course)
    return _follow(draft, field, course)


def _turn(draft: _Draft) -> np.ndarray:
    """Give one in step with a head's turns, or with the sensors' error from them."""
    remnant = 0.0 if draft.rest.is_squid else 10.0
    courses = _move(draft, draft.choose("remnant_nT", remnant))
    course = courses[draft.choose("error", draft.rng.integers(2))]
    if not course.any():
        course = _draw_wave(draft, 1)
    field = draft.rng.normal(size=(len(draft.geometry), 1)) ** 3
    return _follow(draft, field, (course - course.mean()) / course.std())


def _move(draft: _Draft, remnant: float) -> tuple[np.ndarray, np.ndarray]:
    """Add turns of 3 degrees in a field of some nT, with cross-axis errors of 3%/nT.

    The brain's background gets slow activity too, as that is what the turns meet. It
    gives one channel's course of the field, and of its error.
    """
    geometry, rng, count = draft.geometry, draft.rng, len(draft.times)
    series = tint(
        rng.normal(size=(60, count)), lambda f: color_brain(f) * (f < 4), SFREQ
    )
    draft.artefacts += 5e-9 * rng.choice(draft.who.cortex, 60, axis=1) @ series
    movement, beams = Movement(1e-9 * remnant, count, SFREQ, rng), find_beams(geometry)
    own, along, across = (
        movement.read(geometry.positions, axes, slice(None))
        for axes in (geometry.axes, beams, np.cross(beams, geometry.axes))
    )
    draft.artefacts += own + 0.03 * along / 1e-9 * across
    return own[0], along[0] * across[0]


def measure_average_snr(scene: HarmScene, cleaned: mne.io.BaseRaw) -> float:
    """Give the SNR of the average from -0.2 to 0.5 s and 0.5 to 45 Hz, in dB."""
    truth = mne.io.RawArray(scene.signal, cleaned.info)
    events = mne.events_from_annotations(scene.raw)[0]
    ours, true = (
        mne.Epochs(raw.copy().filter(0.5, 45), events, proj=False).average("data").data
        for raw in (cleaned.copy().set_annotations(None), truth)
    )
    return float(10 * np.log10(np.sum(true**2) / np.sum((ours - true) ** 2)))
