"""The report that sets a design beside what it started from."""

from collections.abc import Iterator, Mapping

import mne
from matplotlib.figure import Figure

from ..design.job import Job, Outcome
from ..head.regions import make_region
from ..helmet.solid import HelmetSolid
from ..scorecard.catalog import BOUND, ERROR, ORDER, SCORES, Score
from ..scorecard.design_scores import Design
from ..text import align_columns
from ..viz.amplification import compare_amplification
from ..viz.design import draw_history
from ..viz.layout import compare_layouts
from ..viz.slots import draw_slots
from .assembly import add_assembly
from .pages import (
    add_figure,
    add_references,
    open_report,
    render_alert,
    render_facts,
    render_rows,
)

_ROWS = {
    "n_sensors": SCORES["n_sensors"],
    "n_channels": SCORES["n_channels"],
    "closest": Score("Closest sensors", "m", None, "", 1),
    "gap_median": SCORES["gap_median"],
    "noise_amplification_max": SCORES["noise_amplification_max"],
    "noise_amplification_mean": SCORES["noise_amplification_mean"],
    "information_capacity": SCORES["information_capacity"],
    **{key: SCORES[key] for key in (BOUND, ERROR, ORDER)},
}
# These are shown only for a region, or for a group of heads.
_FURTHER = {
    f"{prefix}_{key}": SCORES[key]._replace(label=f"{SCORES[key].label}, {where}")
    for prefix, where, keys in (
        ("whole", "whole cortex", (BOUND, ERROR)),
        ("worst", "worst head", ("information_capacity", BOUND, ERROR)),
    )
    for key in keys
}
# Above this amplification, SSS costs more in noise than it is usually worth.
_COSTLY = 10.0


def format_designs(designs: Mapping[str, Design]) -> str:
    """Lay the scores out as plain text."""
    return align_columns(_tabulate(designs))


def explain_scores(job: Job, designs: Mapping[str, Design]) -> list[str]:
    """Say why any score is missing, what the design costs, and what that means."""
    problems = [
        f"{name}: {design.problems[-1]}"
        for name, design in designs.items()
        if design.problems
    ]
    rival, design = [*designs.values()][-2:]
    price = _state_price(job, rival, design) + _state_room(job, design)
    return problems + price + _explain_amplification(design)


def _state_room(job: Job, design: Design) -> list[str]:
    """Say whom the helmet fits, and how far that sets the sensors back."""
    head = job.group.heads[job.group.typical]
    if not (job.group.wearers and job.housing and "gap_median" in design.values):
        return [f"The scores are for a head of {100 * head.circumference:.1f} cm."]
    return [
        f"{job.group.wearers} The scores are for a head of "
        f"{100 * head.circumference:.1f} cm in it. Its median sensing point is "
        f"{1000 * design.values['gap_median']:.1f} mm off the scalp, where one on the "
        f"skin would be {1000 * job.housing.offset:g} mm."
    ]


def _state_price(job: Job, rival: Design, design: Design) -> list[str]:
    """Set the whole cortex's error beside that of the even spread, or of the start."""
    key = ERROR if job.goal["criterion"] == ERROR else BOUND
    before, after = (each.values.get(f"whole_{key}") for each in (rival, design))
    if not (before and after and after > 1.01 * before):
        return []
    name = "the start" if job.placement and job.given else "an even spread"
    cure = "" if job.cortex_limit else " --cortex-limit keeps it within a bound."
    return [
        f"The price: the whole cortex's {SCORES[key].label.lower()} is "
        f"{1000 * after:.1f} mm, against {1000 * before:.1f} mm for {name}." + cure
    ]


def _explain_amplification(design: Design) -> list[str]:
    if design.amplification is None:
        return []
    size = SCORES["noise_amplification_max"].format(design.amplification.max)
    meaning = (
        f"A noise amplification of {size} means that SSS, at these orders, would "
        f"rebuild the brain's field with "
        f"{size} times a sensor's noise at the worst place."
    )
    if design.amplification.max < _COSTLY:
        return [meaning]
    return [
        f"{meaning} That is usual where sensors leave part of the head bare, and does "
        f"no harm to the region that they cover. Clean this array's data with HFC or "
        f"other projectors, not with SSS."
    ]


def make_design_report(
    job: Job,
    outcome: Outcome,
    designs: Mapping[str, Design],
    helmet: HelmetSolid | None,
    notes: list[str],
) -> mne.Report:
    """Report the scores, the design's own figures, the layouts and the settings."""
    report, anatomy = open_report("MEG array design"), job.group.largest
    alerts = "".join(render_alert("info", note) for note in notes)
    report.add_html(
        render_rows(*_tabulate(designs)) + alerts, "Scores", tags=("scores",)
    )
    figures = [
        *_draw_design(job, outcome),
        (
            "Sensors on the head",
            compare_layouts({name: (d.info, anatomy) for name, d in designs.items()}),
            "The sensors on the near side of the head, with their sensitive axes.",
        ),
    ]
    maps = {
        n: (d.amplification, d.sensors) for n, d in designs.items() if d.amplification
    }
    if maps and min(len(result.values) for result, _ in maps.values()) > 1000:
        caption = (
            "The largest value in each direction, seen from above. Dots are sensors."
        )
        figures.append(("Noise amplification", compare_amplification(maps), caption))
    for heading, drawing, caption in figures:
        add_figure(report, drawing, heading, caption)
    if helmet:
        add_assembly(report, helmet, anatomy)
    report.add_html(render_facts(outcome.settings), "Settings", tags=("methods",))
    add_references(report, "Mosher 1993", "Zhdanov 2023")
    return report


def _draw_design(job: Job, outcome: Outcome) -> Iterator[tuple[str, Figure, str]]:
    head = job.group.largest
    region = make_region(job.regions, head) if job.regions else None
    caption = (
        "Each sensor by name, over the region." if region else "Each sensor by name."
    )
    yield "Slots", draw_slots(outcome.slots, head, region), caption
    if outcome.history:
        caption = "The best array so far, as the optimiser estimates it."
        yield "Convergence", draw_history(outcome.history), caption


def _tabulate(designs: Mapping[str, Design]) -> list[list[str]]:
    rows = [["", *designs, "Better"]]
    found = {key for design in designs.values() for key in design.values}
    further = {key: score for key, score in _FURTHER.items() if key in found}
    for key, score in (_ROWS | further).items():
        cells = [
            score.format(design.values[key]) if key in design.values else "n/a"
            for design in designs.values()
        ]
        rows.append([score.heading, *cells, score.better or ""])
    return rows
