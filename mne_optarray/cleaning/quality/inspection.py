"""Running the checks in order, so that one fault does not hide or feign another."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np

from ...checks import list_names
from ...physics.points import neighbor_distances
from ...sensors.geometry import group_channels, locate_sensors, read_geometry
from ...sensors.noise import (
    align_covariance,
    channel_noise,
    is_projected,
    make_projector,
)
from ...sensors.picks import pick_named
from ...sensors.recordings import Measurement
from ...threads import map_threads
from .array_faults import find_array_faults
from .channel_faults import (
    find_dependent_channels,
    find_humming_channels,
    find_noisy_bands,
    find_noisy_channels,
)
from .dropouts import Span
from .fault import ROOM, Fault, Mend
from .outliers import Group
from .room_patterns import FEWEST_CHANNELS, find_room_patterns, read_magnetometers
from .sensor_noise import QUIETEST, invert_covariance, is_shared
from .spans import describe_spans
from .spectra import BandCovariance
from .survey import Survey

_N_SEGMENTS = 40
_UNCHECKED = "Axes, slots and gains are undecided:"
# A sensor lies apart if its neighbours are this many times as far as is usual, and at
# least this far, in m.
_APART, _LEAST_APART = 2.5, 0.08


class Inspection(NamedTuple):
    """The faults, their repairs, and in words what could and could not be checked."""

    faults: list[Fault]
    mends: list[Mend]
    spans: dict[str, list[Span]]  # of the passing faults, by recording
    notes: list[str]

    def keep(self, name: str) -> "Inspection":
        """Give what concerns one of several runs, which is then called "raw"."""
        kept = {name: "raw", ROOM: ROOM}
        faults = _drop_repeats(
            replace(fault, recording=kept.get(fault.recording or ""))
            for fault in self.faults
            if fault.recording in (None, *kept)
        )
        own = list_lasting(faults)
        notes = [
            f"{list_names(fault.ch_names)} is {fault.kind} in {fault.recording}, and "
            "is left out here too, so that the runs can be joined."
            for fault in _drop_repeats(self.faults)
            if not fault.spans and own.isdisjoint(fault.ch_names)
        ]
        spans = {kept[key]: value for key, value in self.spans.items() if key in kept}
        return Inspection(faults, self.mends, spans, [*notes, *self.notes])

    def list_bads(self) -> list[str]:
        """Name the channels whose faults last, and cannot be mended."""
        lasting = (f for f in self.faults if not f.spans and not f.is_mended)
        return [name for fault in lasting for name in fault.ch_names]


def inspect(info: mne.Info, sources: Mapping[str, Survey | Measurement]) -> Inspection:
    """Check the channels of ``info``, all good and placed, in the named recordings."""
    faults, spans = [], {}
    surveys = {n: each for n, each in sources.items() if isinstance(each, Survey)}
    for name, survey in surveys.items():
        survey.check_recorded(name)
    results = map_threads(find_signal_faults, surveys.values())
    of_samples = dict(zip(surveys, results, strict=True))
    for name, source in sources.items():
        if isinstance(source, Survey):
            found, spans[name] = of_samples[name]
        else:
            found = _check_covariance(info, source)
        faults += [replace(fault, recording=name) for fault in found]
    # The others cannot predict the room's field far from them, so that is no noise.
    apart = _list_apart(info)
    faults = [
        f for f in faults if f.spans or f.kind != "noisy" or f.ch_names[0] not in apart
    ]
    advice = (
        f"{list_names(apart)} lie(s) far from the other sensors, so their noise, axes "
        "and gains were not checked. If they are references, give them the type "
        "'ref_meg'."
    )
    of_array, mends, note = _check_array(info, sources, {*list_lasting(faults), *apart})
    return Inspection(
        [*of_array, *faults], mends, spans, [note, advice] if apart else [note]
    )


def find_signal_faults(survey: Survey) -> tuple[list[Fault], list[Span]]:
    """Find what is wrong with the samples; give the faults, and the spans to mend."""
    faults = describe_spans(survey)
    for group in survey.groups:
        made, *others = _check_group(survey, group)
        # A copy explains whatever else seems odd in it.
        faults = [f for f in faults if list_lasting(made).isdisjoint(f.ch_names)] + made
        for fault in (fault for found in others for fault in found):
            if list_lasting(faults).isdisjoint(fault.ch_names):
                faults.append(fault)
    lasting = list_lasting(faults)
    faults = [f for f in faults if not f.spans or lasting.isdisjoint(f.ch_names)]
    return faults, [span for span in survey.spans if span.ch_name not in lasting]


def list_lasting(faults: Iterable[Fault]) -> set[str]:
    """Name the channels that have a fault for all or much of the time."""
    return {name for fault in faults if not fault.spans for name in fault.ch_names}


def _drop_repeats(faults: Iterable[Fault]) -> list[Fault]:
    """Count a lasting fault once, however many recordings have it."""
    unique: dict[object, Fault] = {}
    for fault in faults:
        unique.setdefault(
            fault if fault.spans else (fault.kind, *fault.ch_names), fault
        )
    return list(unique.values())


def _check_group(survey: Survey, group: Group) -> list[list[Fault]]:
    """Give the copies among channels of one kind, and then each other kind of fault."""
    filled = _fill_projected(group.covariance, survey.info, group.ch_names)
    # The changes of white noise have twice its variance.
    least = 2 * _find_quietest(pick_named(survey.info, group.ch_names))
    made = find_dependent_channels(filled, group.ch_names, group.n_samples, least)
    kept = ~np.isin(group.ch_names, [*list_lasting(made), *survey.lasting])
    names, sensors = np.array(group.ch_names)[kept].tolist(), group.sensors[kept]
    if len(names) < 4:
        return [made]
    precision = invert_covariance(group.covariance[np.ix_(kept, kept)])
    spectra = survey.spectra.pick(names, _N_SEGMENTS)
    if not spectra.values.size:
        return [made, find_noisy_channels(precision, names, sensors, group.n_samples)]
    positions = read_geometry(pick_named(survey.info, names)).positions
    # Passing faults and lines are in this covariance, but the bands leave them out.
    passing = {span.ch_name for span in survey.spans}
    passing |= set(np.array(names)[spectra.find_lines(local=True).any(axis=1)].tolist())
    noisy = find_noisy_channels(precision, names, sensors, group.n_samples)
    # All frequencies together can show a source that one band is too short to show.
    heard = {
        name
        for row, name in enumerate(names)
        if is_shared(precision, row, sensors, group.n_samples)
    }
    in_bands = find_noisy_bands(spectra, positions, sensors)
    return [
        made,
        find_humming_channels(spectra, precision, sensors),
        [fault for fault in noisy if passing.isdisjoint(fault.ch_names)],
        [fault for fault in in_bands if heard.isdisjoint(fault.ch_names)],
    ]


def _check_covariance(info: mne.Info, measured: Measurement) -> list[Fault]:
    faults, geometry, count = [], read_geometry(info), measured.n_samples
    for kind in set(kinds := geometry.kinds):
        names = np.array(geometry.ch_names)[kinds == kind].tolist()
        if np.ndim(measured.cov.data) == 2 and count >= 3 * len(names) >= 12:
            matrix = align_covariance(measured.cov, names, "A covariance")
            filled = _fill_projected(matrix, measured.cov, names)
            sensors = group_channels(geometry.positions[kinds == kind])
            least = _find_quietest(pick_named(info, names))
            faults += find_dependent_channels(filled, names, count, least)
            faults += find_noisy_channels(
                invert_covariance(matrix), names, sensors, count
            )
    return faults


def _find_quietest(info: mne.Info) -> float:
    """Give the variance of the quietest sensor of a kind, in the recording's band."""
    density = QUIETEST * channel_noise(read_geometry(info), None).max()
    return float(density**2 * (info["lowpass"] - info["highpass"]))


def _list_apart(info: mne.Info) -> list[str]:
    """Name the channels of the few sensors that lie far from all others."""
    geometry = read_geometry(info)
    sensors = group_channels(geometry.positions)
    places = locate_sensors(geometry.positions)
    if len(places) < 4:
        return []
    gaps = neighbor_distances(places, rank=min(3, len(places) // 4))
    is_apart = gaps > max(_APART * np.median(gaps), _LEAST_APART)
    return np.array(geometry.ch_names)[is_apart[sensors]].tolist()


def _fill_projected(
    matrix: np.ndarray, holder: Mapping, names: list[str]
) -> np.ndarray:
    """Give the patterns that projectors removed a usual level, so they seem no copy."""
    removed = np.eye(len(names)) - make_projector(holder["projs"], names)
    return matrix + np.median(np.linalg.eigvalsh(matrix)) * removed


def _check_array(
    info: mne.Info, sources: Mapping[str, Survey | Measurement], lasting: set[str]
) -> tuple[list[Fault], list[Mend], str]:
    sound = [name for name in info["ch_names"] if name not in lasting]
    array = read_magnetometers(pick_named(info, sound)) if sound else None
    if array is None or len(array.ch_names) < FEWEST_CHANNELS:
        return [], [], f"{_UNCHECKED} it takes {FEWEST_CHANNELS} sound magnetometers."
    listed = map_threads(lambda s: _list_bands(s, array.ch_names), sources.values())
    bands = [band for own in listed for band in own]
    patterns = find_room_patterns(bands, array)
    count = patterns.fields.shape[1]
    if not count:
        cause = (
            "no loud pattern fits an external field. The room is quiet, projectors "
            "have removed it, or the positions are of another helmet."
        )
        return [], [], f"{_UNCHECKED} {cause}"
    where = ", ".join(
        sorted(filter(None, patterns.bands), key=lambda label: float(label.split()[0]))
    )
    note = f"Axes, slots and gains were checked against {count} pattern(s) of the room"
    note += f", at {where}." if where else "."
    faults, mends = find_array_faults(array, patterns)
    # Only a near source can excuse a miss, and an empty room has none.
    if ROOM in sources and patterns.leverage.max() > 1:
        alone = find_room_patterns(listed[[*sources].index(ROOM)], array)
        alone = alone._replace(leverage=0 * alone.leverage)
        more = find_array_faults(array, alone)[0] if alone.fields.size else []
        named = list_lasting(faults)
        faults += [
            f for f in more if f.kind == "undecided" and named.isdisjoint(f.ch_names)
        ]
    if count < 3:
        note += (
            " With so few, a fault can go unseen, and swaps and gains are undecided."
        )
    # On few patterns and few samples, a sound channel can miss by chance.
    if count < 3 and max(band.n_samples for band in bands) < 3 * len(array.ch_names):
        odd = [name for f in faults if f.kind == "undecided" for name in f.ch_names]
        faults = [fault for fault in faults if fault.kind != "undecided"]
        if odd:
            note += f" {list_names(odd)} fit poorly, but the data are too few to judge."
    return faults, mends, note


def _list_bands(source: Survey | Measurement, names: list[str]) -> list[BandCovariance]:
    """Give the bands of a source, unless projectors have mixed its channels."""
    holder = source.info if isinstance(source, Survey) else source.cov
    if is_projected(holder["projs"], names):
        return []
    if isinstance(source, Survey):
        return source.spectra.pick(names, _N_SEGMENTS).split_bands()
    matrix = align_covariance(source.cov, names, "A covariance")
    return [BandCovariance(matrix, source.n_samples, "")]
