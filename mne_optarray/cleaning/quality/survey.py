"""One look at a recording, which every later step reads in place of its samples."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from scipy.sparse import csr_array

from ...sensors.picks import pick_named
from ...sensors.recordings import check_possible_fields
from ...sensors.stretches import (
    MOSTLY,
    RUN,
    cut_range,
    list_stretches,
    merge_ranges,
)
from ...threads import map_threads
from .dropouts import Span
from .outliers import Group
from .scan import RUN_LENGTH, measure_groups, scan_samples
from .spectra import Spectra, choose_segments, transform_segments

# A longer recording is known by excerpts that hold about so many values in all.
_MOST_VALUES = 1.4e7
_EXCERPT_SECONDS, _FEWEST_SAMPLES = 5.0, 5


@dataclass(frozen=True, eq=False)
class Survey:
    """The spans of a recording that cannot be trusted, and excerpts of the rest.

    The spans come from every sample. Covariances and spectra come from the excerpts,
    which are the whole recording unless it is long.
    """

    excerpts: mne.io.RawArray  # joined, with the joins and the spans annotated
    spans: tuple[Span, ...]
    groups: tuple[Group, ...]
    n_usable: int  # samples outside the bad spans that the recording came with

    @property
    def info(self) -> mne.Info:
        """The channels that were surveyed."""
        return self.excerpts.info

    @cached_property
    def spectra(self) -> Spectra:
        """The spectra of segments of one second."""
        return transform_segments(
            self.excerpts,
            self.info["ch_names"],
            choose_segments(self.excerpts, 120, 1.0),
        )

    @property
    def lasting(self) -> set[str]:
        """The channels whose own spans cover much of the recording."""
        return _list_lasting(self.spans, self.n_usable)

    def check_recorded(self, name: str) -> None:
        """Refuse a recording that has no usable sample."""
        if not list_stretches(self.excerpts):
            raise ValueError(
                f"Every channel of {name} is flat or lost all the time. Check that the "
                "file holds a recording."
            )

    def mix(self, matrix: np.ndarray, info: mne.Info) -> "Survey":
        """Give the excerpts after a repair, which leaves the channels of ``info``."""
        samples = csr_array(matrix) @ self.excerpts.get_data()
        mixed = mne.io.RawArray(samples, info, verbose=False)
        mixed.set_meas_date(None).set_annotations(self.excerpts.annotations)
        return replace(self, excerpts=mixed, groups=())

    def pick(self, ch_names: list[str]) -> "Survey":
        """Give the survey of some of the channels."""
        if ch_names == self.info["ch_names"]:
            return self
        return replace(self, excerpts=self.excerpts.copy().pick(ch_names))


def survey_recording(
    raw: mne.io.BaseRaw,
    info: mne.Info,
    share: float = 1.0,
) -> Survey:
    """Survey the channels of ``info``, all good and placed.

    ``share`` scales the amount of a long recording that the excerpts hold.
    """
    names, stretches = info["ch_names"], list_stretches(raw)
    if raw.n_times < _FEWEST_SAMPLES:
        raise ValueError(
            f"The recording has only {raw.n_times} sample(s), which tell nothing of "
            "its noise. Use a longer one."
        )
    if np.iscomplexobj(raw.get_data(stop=1)):
        raise ValueError(
            "The recording has complex samples. Use it as it was before apply_hilbert."
        )
    ranges = _choose_ranges(
        stretches, round(_EXCERPT_SECONDS * raw.info["sfreq"]), len(names) / share
    )
    excerpts = _take(raw, names, ranges)
    check_possible_fields(
        excerpts.get_data(stop=RUN_LENGTH),
        "The recording",
        "If they are not in tesla, multiply fT by 1e-15, pT by 1e-12 or nT by 1e-9. "
        "If they are of a .bin file, it is probably in double precision: read it with "
        "precision='double'.",
    )
    groups = measure_groups(excerpts, info)
    spans = scan_samples(raw, names, stretches, groups)
    n_usable = sum(stop - start for start, stop in stretches)
    _mark_spans(excerpts, ranges, spans, _list_lasting(spans, n_usable))
    return Survey(excerpts=excerpts, spans=spans, groups=groups, n_usable=n_usable)


def _list_lasting(spans: Iterable[Span], n_usable: int) -> set[str]:
    counts: Counter[tuple[str, str]] = Counter()
    for span in spans:
        if span.ch_name:
            counts[span.ch_name, span.kind] += span.stop - span.start
    return {name for (name, _), count in counts.items() if count > MOSTLY * n_usable}


def _choose_ranges(
    stretches: list[tuple[int, int]], length: int, n_channels: float
) -> list[tuple[int, int]]:
    total = sum(stop - start for start, stop in stretches)
    if total * n_channels <= _MOST_VALUES:
        return stretches
    parts = [part for ends in stretches for part in cut_range(*ends, length)]
    count = max(round(len(parts) * _MOST_VALUES / total / n_channels), 4)
    chosen = np.unique(np.linspace(0, len(parts) - 1, count).round().astype(int))
    return [parts[index] for index in chosen]


def _take(
    raw: mne.io.BaseRaw, names: list[str], ranges: Sequence[tuple[int, int]]
) -> mne.io.RawArray:
    """Join some ranges of some channels, and annotate the joins."""
    picks = [raw.ch_names.index(name) for name in names]
    edges = np.cumsum([0, *(stop - start for start, stop in ranges)])
    data = np.empty((len(picks), edges[-1]))

    def fill(number: int) -> None:
        first, last = ranges[number]
        shift = edges[number] - first
        for start, stop in cut_range(first, last, RUN // 4 // len(picks) + 1):
            samples = raw.get_data(picks, start, stop, verbose=False)
            data[:, start + shift : stop + shift] = samples

    map_threads(fill, range(len(ranges)))
    excerpts = mne.io.RawArray(data, pick_named(raw.info, names), verbose=False)
    excerpts.set_meas_date(None).annotations.append(
        edges[1:-1] / raw.info["sfreq"], 0, "EDGE"
    )
    return excerpts


def _mark_spans(
    excerpts: mne.io.RawArray,
    ranges: list[tuple[int, int]],
    spans: Sequence[Span],
    lasting: set[str],
) -> None:
    """Bridge the excerpts' blanks, annotate their other spans, and clear any NaN."""
    origins = np.concatenate([np.arange(*ends) for ends in ranges])
    sfreq, passing = excerpts.info["sfreq"], []
    for span in (span for span in spans if span.ch_name not in lasting):
        start, stop = np.searchsorted(origins, [span.start - 1, span.stop + 1]).tolist()
        if stop - start > 1 and span.kind == "blank":
            ends = excerpts[:, start:stop][0][:, [0, -1]]
            excerpts[:, start:stop] = np.linspace(
                ends[:, 0], ends[:, 1], stop - start, axis=1
            )
        elif stop > start:
            passing.append((start, stop))
    if merged := merge_ranges(passing, 0):
        starts, stops = np.transpose(merged) / sfreq
        excerpts.annotations.append(starts, stops - starts, "BAD")
    for name in {s.ch_name for s in spans if s.kind in ("non-finite", "gap")}:
        excerpts.apply_function(
            lambda x: np.nan_to_num(x, posinf=0, neginf=0), name or "all", verbose=False
        )
