"""Reading every sample of a recording, for spans that cannot be trusted."""

from collections.abc import Sequence

import mne
import numpy as np

from ...sensors.geometry import group_channels, read_geometry, shrink_cells
from ...sensors.picks import as_slice, pick_named
from ...sensors.recordings import check_field_units
from ...sensors.stretches import (
    MOSTLY,
    RUN,
    cut_range,
    find_independent_share,
    list_stretches,
)
from ...threads import map_threads
from .dropouts import DropoutFinder, Span
from .outliers import Group, OutlierFinder
from .sensor_noise import invert_covariance

# The changes that say how channels usually go together: so many runs, of this length.
_N_RUNS, RUN_LENGTH = 60, 500
# Outliers are judged within so many runs, about 20 minutes, which bounds the memory.
_RUNS_IN_CHAPTER = 500


def measure_groups(excerpts: mne.io.RawArray, info: mne.Info) -> tuple[Group, ...]:
    """Learn how the changes of each kind of channel usually go together."""
    names, sfreq = np.array(info["ch_names"]), excerpts.info["sfreq"]
    runs = [
        r for ends in list_stretches(excerpts) for r in cut_range(*ends, RUN_LENGTH)
    ]
    runs = runs[:: len(runs) // max(_N_RUNS, len(names) // 10) + 1]
    finder, parts = DropoutFinder(info["ch_names"], sfreq), []
    with np.errstate(invalid="ignore"):
        for start, stop in runs:
            changes = np.diff(data := excerpts.get_data(None, start, stop))
            parts.append((changes, finder.add(start, data, changes)))
    changes, is_spoilt = map(np.hstack, zip(*parts, strict=True))
    is_live = ~is_spoilt.all(axis=0)
    is_sound = is_spoilt[:, is_live].sum(axis=1) <= MOSTLY * is_live.sum()
    kinds = read_geometry(info).kinds
    share = find_independent_share(excerpts.info)
    groups = []
    for rows in (np.flatnonzero(is_sound & (kinds == kind)) for kind in set(kinds)):
        usual = changes if len(rows) == len(changes) else changes[rows]
        if not (is_whole := ~is_spoilt[rows].any(axis=0)).all():
            usual = usual.compress(is_whole, axis=1)
        if len(rows) < 4 or usual.shape[1] < 16:
            continue
        check_field_units(float(np.median(usual[:, ::5].std(axis=1))), "the recording")
        if (count := usual.shape[1] * share) >= 3 * len(rows):
            covariance = _measure_usual(usual)
            own = shrink_cells(read_geometry(pick_named(info, names[rows].tolist())))
            group = Group(
                geometry=own,
                sensors=group_channels(own.positions),
                covariance=covariance,
                precision=invert_covariance(covariance),
                n_samples=count,
                share=share,
            )
            groups.append(group)
    return tuple(groups)


def _measure_usual(changes: np.ndarray) -> np.ndarray:
    """Give the covariance without the rare changes that the other channels belie."""
    products = changes @ changes.T
    precision = invert_covariance(products / changes.shape[1])
    limits = 10 * np.median(np.abs(precision @ changes[:, ::5]), 1, keepdims=True)
    runs = cut_range(0, changes.shape[1], RUN_LENGTH)  # which copy little at a time
    is_rare = np.concatenate(
        [(np.abs(precision @ changes[:, a:b]) > limits).any(axis=0) for a, b in runs]
    )
    rare = changes[:, is_rare & (is_rare.mean() < 0.05)]
    return (products - rare @ rare.T) / (changes.shape[1] - rare.shape[1])


def scan_samples(
    raw: mne.io.BaseRaw,
    names: list[str],
    stretches: list[tuple[int, int]],
    groups: Sequence[Group],
) -> tuple[Span, ...]:
    """Read every sample once. In a bad span, only lost samples count."""
    picks = [raw.ch_names.index(name) for name in names]
    stuck, spans = DropoutFinder(names, raw.info["sfreq"]), list[Span]()
    longest = max(RUN // 4 // len(picks), 1000)

    def scan_chapter(runs: list[tuple[int, int, int]]) -> list[Span]:
        odd = [
            (OutlierFinder(raw, group), as_slice([*map(names.index, group.ch_names)]))
            for group in groups
        ]

        def add(start: int, stop: int, last: int) -> None:
            data = raw.get_data(picks, start, min(stop + 2, last), verbose=False)
            with np.errstate(invalid="ignore"):
                is_spoilt = stuck.add(start, data, changes := np.diff(data))
                count = min(stop - start, changes.shape[1])
                for finder, rows in odd if count else ():
                    spoilt = np.asarray(is_spoilt[rows, :count].any(axis=0))
                    finder.add(
                        start, data[rows, : count + 1], changes[rows, :count], spoilt
                    )

        map_threads(lambda run: add(*run), runs)
        with np.errstate(invalid="ignore"):
            return [span for finder, _ in odd for span in finder.list_spans()]

    runs = [
        (*r, last) for first, last in stretches for r in cut_range(first, last, longest)
    ]
    for first, last in cut_range(0, len(runs), _RUNS_IN_CHAPTER):
        spans += scan_chapter(runs[first:last])
    edges = [0, *(edge for ends in stretches for edge in ends), raw.n_times]
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        for start, stop in cut_range(first, last, longest):
            stuck.add_lost(start, raw.get_data(picks, start, stop, verbose=False))
    return tuple(sorted([*stuck.list_spans(), *spans], key=lambda span: span.start))
