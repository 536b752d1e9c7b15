"""The report that compares arrays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import mne
from matplotlib.figure import Figure
from mne.utils import verbose

from ..checks import check_type
from ..cleaning.result import Cleaning
from ..cleaning.tuning.result import FilterTuning
from ..head.anatomy import Anatomy
from ..head.regions import BrainRegion
from ..head.shape import HeadShape
from ..metrics.rejection.attenuation import summarize_attenuation
from ..metrics.rejection.noise_amplification import NoiseAmplification
from ..progress import open_bar
from ..scorecard.comparison import share_orders
from ..scorecard.evaluation import Comparison
from ..scorecard.scores import ArrayScores
from ..scorecard.verdict import (
    are_comparable,
    list_entries,
    name_part,
    rank_entries,
)
from ..sensors.geometry import locate_sensors, read_geometry
from ..text import make_unique
from ..viz.amplification import compare_amplification
from ..viz.curves import compare_attenuation
from ..viz.layout import compare_layouts
from ..viz.noise_curves import compare_curves
from ..viz.resolution import compare_resolution
from ..viz.sources import compare_source_maps, draw_difference
from .cleaning import add_cleaning
from .pages import add_figure, add_references, open_report
from .tables import render_assumptions, render_scores, render_verdict
from .tuning import add_tuning

_CURVES = {
    "room": (
        "If the room were quieter or louder",
        "Each array takes the rejection that suits it at each level. Dots mark the "
        "assumed room.",
    ),
    "noise": (
        "If the sensors were quieter or noisier",
        "Dots mark the assumed noise. The ranking turns where a curve passes "
        "another array's dot in height.",
    ),
}


@verbose
def make_report(
    scores: ArrayScores
    | Sequence[ArrayScores]
    | Mapping[str, ArrayScores]
    | Comparison
    | FilterTuning
    | Cleaning,
    *,
    title: str | None = None,
    report: mne.Report | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Report:
    """Make a report of one or several arrays. It needs no display or 3-D backend.

    Parameters
    ----------
    scores : Comparison | ArrayScores | sequence | dict | FilterTuning | Cleaning
        The result of :func:`compare_arrays`, or those of :func:`evaluate_array`; a
        dict's keys name them. Arrays whose
        orders were left to adapt are shown at the orders of the smallest, so that
        they can be compared. If the heads, orders or sources still differ, the
        report says so and does not rank the arrays. The result of
        :func:`tune_maxwell_filter` gives a report of its advice, and that of
        :func:`clean_recording` one of all that was done.
    title : str | None
        The report's title. None names its subject.
    report : mne.Report | None
        A report of your own, to add the sections to. None starts a new one.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    report : mne.Report
        A verdict, the scores, maps and assumptions. Write it with
        ``report.save("report.html")``.
    """
    if isinstance(scores, Cleaning):
        return add_cleaning(open_report(title or "Cleaning", report), scores)
    if isinstance(scores, FilterTuning):
        return add_tuning(
            open_report(title or "Interference suppression", report), scores
        )
    if isinstance(scores, Comparison):
        scores = scores.scores
    arrays = share_orders(_name_arrays(scores))
    report = open_report("MEG array scorecard" if title is None else title, report)
    report.add_html(render_verdict(arrays), "Verdict", tags=("scores",))
    with open_bar("Drawing the report", 2) as bar:
        _add_figures(report, _draw_headlines(arrays))
        bar.update()
        report.add_html(render_scores(arrays), "The papers' scores", tags=("scores",))
        _add_figures(report, _draw_figures(arrays))
    report.add_html(render_assumptions(arrays), "Assumptions", tags=("methods",))
    add_references(
        report,
        *(["Desikan 2006"] if any(array.regions for array in arrays) else []),
        "Hauk 2022",
        "Mosher 1993",
        "Nugent 2022",
        "Tierney 2020",
        "Tierney 2022",
        "Wens 2023",
        "Zhdanov 2023",
    )
    return report


def _name_arrays(
    scores: ArrayScores | Sequence[ArrayScores] | Mapping[str, ArrayScores],
) -> list[ArrayScores]:
    if isinstance(scores, Mapping):
        arrays = list(scores.values())
    else:
        arrays = list(scores) if isinstance(scores, Sequence) else [scores]
    if not arrays:
        raise ValueError("scores is empty. Give at least one result of evaluate_array.")
    for array in arrays:
        check_type(array, ArrayScores, "Each of scores")
    names = (
        map(str, scores) if isinstance(scores, Mapping) else (a.name for a in arrays)
    )
    pairs = zip(arrays, make_unique(list(names)), strict=True)
    return [replace(array, name=name) for array, name in pairs]


def _add_figures(
    report: mne.Report, figures: Iterator[tuple[str, Figure, str]]
) -> None:
    for heading, figure, caption in figures:
        add_figure(report, figure, heading, caption)


def _list_regions(arrays: list[ArrayScores]) -> list[BrainRegion]:
    found = {name: part.region for a in arrays for name, part in a.regions.items()}
    return [region for region in found.values() if region is not None]


def _draw_headlines(arrays: list[ArrayScores]) -> Iterator[tuple[str, Figure, str]]:
    """Draw what is behind the verdict, each with its heading and caption."""
    regions, entries = _list_regions(arrays), list_entries(arrays)
    outlined = " Regions are outlined, deep ones with dashes." if regions else ""
    errors = {
        a.name: (1000 * a.error_after_rejection, a.anatomy)
        for a in arrays
        if a.error_after_rejection
    }
    if errors:
        yield (
            "Localisation error in the room",
            compare_source_maps(
                errors, "Error after rejection (mm)", regions, is_error=True
            ),
            f"How closely a source at each place can be located, after the rejection "
            f"that suits the array. Yellow is better.{outlined}",
        )
    ranked = [e.array for e in rank_entries(entries[None]) if e.array.name in errors]
    if len(ranked) > 1 and are_comparable(arrays):
        kinds = [a.assumptions.opm_noise is None for a in ranked]
        rival = ranked[kinds.index(not kinds[0]) if len(set(kinds)) > 1 else 1]
        pair = {a.name: errors[a.name][0] for a in (ranked[0], rival)}
        yield (
            "Where each array is better",
            draw_difference(pair, rival.anatomy, regions),
            f"The ratio of two arrays' errors. {ranked[0].name} is better where it is "
            f"blue, and {rival.name} where it is red.",
        )
    parts = {name_part(name, arrays): found for name, found in entries.items()}
    for kind, (heading, caption) in _CURVES.items():
        has_range = kind != "room" or arrays[0].assumptions.room.level > 0
        if has_range and are_comparable(arrays) and any(a._curves for a in arrays):
            yield heading, compare_curves(parts, kind), caption
    snr = {
        a.name: (a.snr_with_background, a.anatomy)
        for a in arrays
        if a.snr_with_background
    }
    if snr:
        yield (
            "SNR with the background",
            compare_source_maps(snr, "SNR in one trial (dB)", regions),
            f"Where the array hears a source above all the noise. Yellow is "
            f"better.{outlined}",
        )
    yield (
        "Sensors on the head",
        compare_layouts({a.name: (a.info, a.anatomy) for a in arrays}),
        "The good channels on the near side of the head, with their sensitive axes.",
    )


def _draw_figures(arrays: list[ArrayScores]) -> Iterator[tuple[str, Figure, str]]:
    """Draw the papers' figures in the same way, for the arrays that have them."""
    spreads = {
        a.name: (1000 * a.point_spread, a.anatomy) for a in arrays if a.point_spread
    }
    if spreads:
        yield (
            "Point spread",
            compare_source_maps(
                spreads, "Spatial spread (mm)", _list_regions(arrays), is_error=True
            ),
            "How far a minimum-norm estimate smears each source. Yellow is better.",
        )
    losses = {
        a.name: (a.attenuation[a.assumptions.ext_order], a.anatomy)
        for a in arrays
        if a.assumptions.ext_order in a.attenuation
    }
    if losses:
        orders = sorted({a.assumptions.ext_order for a in arrays})
        yield (
            "Attenuation",
            compare_source_maps(
                losses, "Change in brain signal (dB)", _list_regions(arrays)
            ),
            "Brain signal lost when interference up to external order "
            f"{' or '.join(map(str, orders))} is projected out. Yellow is better.",
        )
        curves = {a.name: summarize_attenuation(a.attenuation) for a in arrays}
        yield (
            "Attenuation by external order",
            compare_attenuation({name: curves[name] for name in losses}),
            "A higher order removes more interference, and more of the brain's signal.",
        )
    if resolution := {a.name: a.resolution for a in arrays if a.resolution}:
        yield (
            "Spatial resolution",
            compare_resolution(resolution),
            "What more sensors of the same kind, at the same distance, would bring.",
        )
    amplification = {
        a.name: (
            _keep_inner_wall(a.noise_amplification, a.anatomy),
            locate_sensors(read_geometry(a.info).positions),
        )
        for a in arrays
        if a.noise_amplification
    }
    if amplification:
        yield (
            "Noise amplification",
            compare_amplification(amplification),
            "On the wall of the sampling volume nearest the scalp, flattened and seen "
            "from above. Dots are sensors. Yellow is better.",
        )


def _keep_inner_wall(
    result: NoiseAmplification, anatomy: Anatomy
) -> NoiseAmplification:
    gaps = HeadShape(anatomy).mesh.nearest(result.points).distance
    inner = gaps < gaps.min() + 0.005
    return replace(result, values=result.values[inner], points=result.points[inner])
