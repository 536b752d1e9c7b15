"""The report's tables, as HTML in which users' text stays text."""

from collections.abc import Mapping, Sequence
from html import escape

from ..head.anatomy import describe_anatomy
from ..scorecard.catalog import HEADLINES, Score
from ..scorecard.plain_text import (
    list_headings,
    list_values,
    tabulate_group,
    tabulate_heads,
    tabulate_noise,
)
from ..scorecard.scores import ArrayScores, Assumptions, group_scores, list_scores
from ..scorecard.verdict import (
    are_comparable,
    describe_background,
    list_entries,
    name_part,
    write_verdict,
)
from ..sensors.orders import MOMENTS_PER_CHANNEL
from .pages import Html, render_alert, render_rows, style_text

# What must be equal for scores to be set against each other.
_COMMON_GROUND = ("Head", "Orders", "Band", "Sources", "Multipole model")


def render_verdict(arrays: Sequence[ArrayScores]) -> str:
    """Render the verdict, and the table of headline scores for each part."""
    html = [
        f"<p><b>{escape(part)}:</b> {escape(text)}</p>"
        for part, text in write_verdict(arrays).items()
    ]
    ranked = len(arrays) > 1 and are_comparable(arrays)
    rows = [
        [heading, *(style_text(cell, "number") for cell in cells), "", ""]
        for heading, *cells in tabulate_noise(arrays)
    ]
    for name in list_entries(arrays):
        title, values = name_part(name, arrays), list_values(arrays, name)
        rows += _style_group(title, HEADLINES, values, ranked)
    html.append(render_rows(_style_headings(arrays), *rows))
    if by_head := tabulate_heads(arrays):
        html.append(render_rows(*by_head))
    meanings = [f"<b>{s.label}:</b> {escape(s.meaning)}" for s in HEADLINES.values()]
    lines = "<br>".join([escape(describe_background(arrays)), *meanings])
    return "".join(html) + f'<p class="small text-muted">{lines}</p>'


def render_scores(arrays: Sequence[ArrayScores]) -> str:
    """Render the papers' scores, with the notes and the reasons for missing ones."""
    described = [_describe_assumptions(array) for array in arrays]
    differing = [
        topic.lower()
        for topic in _COMMON_GROUND
        if len({texts[topic] for texts in described}) > 1
    ]
    ranked, values = len(arrays) > 1 and not differing, [a.values for a in arrays]
    rows = []
    for question, scores in group_scores(arrays).items():
        meanings = ["", *(score.meaning for score in scores.values())]
        group = _style_group(question, scores, values, ranked)
        for row, meaning in zip(group, meanings, strict=True):
            rows.append([*row, style_text(meaning, "wide small text-muted")])
    table = render_rows([*_style_headings(arrays), "What it means"], *rows)
    lead = _render_lead(arrays[0], ranked)
    if differing:
        lead = render_alert(
            "warning",
            f"These arrays were scored with different {' and '.join(differing)}, so "
            "their scores are not like for like. See the assumptions.",
        )
    return lead + table + "".join(map(_render_remarks, arrays))


def render_assumptions(arrays: Sequence[ArrayScores]) -> str:
    """Render each assumption once, or for each array where they differ."""
    described = [_describe_assumptions(array) for array in arrays]
    rows: list[list[str]] = []
    for topic in described[0]:
        users: dict[str, list[str]] = {}
        for array, texts in zip(arrays, described, strict=True):
            users.setdefault(texts[topic], []).append(array.name)
        lines = [
            (f"<i>{escape(', '.join(names))}:</i> " if len(users) > 1 else "")
            + escape(text)
            for text, names in users.items()
        ]
        rows.append([Html(f"<b>{topic}</b>"), Html("<br>".join(lines))])
    return render_rows([], *rows)


def _render_lead(array: ArrayScores, ranked: bool) -> str:
    assumed = array.assumptions
    return (
        f"<p>Scored on {escape(describe_anatomy(array.anatomy))}, at internal order "
        f"{assumed.int_order} and external order {assumed.ext_order}. Noise "
        "amplification and attenuation compare only at equal orders."
        + (" The best value in each row is in bold.</p>" if ranked else "</p>")
    )


def _style_headings(arrays: Sequence[ArrayScores]) -> list[str]:
    first, *names, better, counts = list_headings(arrays)
    return [first, *(style_text(n, "over-numbers") for n in names), better, counts]


def _style_group(
    title: str,
    scores: Mapping[str, Score],
    values: Sequence[Mapping[str, float]],
    ranked: bool,
) -> list[list[str]]:
    """Give the rows of ``tabulate_group``, with the best value of each in bold."""
    first, *others = tabulate_group(title, scores, values)
    rows = [[style_text(title, "title"), *first[1:]]]
    for (key, score), (_, *cells) in zip(scores.items(), others, strict=True):
        known, best = [each[key] for each in values if key in each], None
        if ranked and score.better and len(set(map(score.format, known))) > 1:
            best = score.format(max(known) if score.better == "higher" else min(known))
        numbers = [
            style_text(cell, "number fw-bold" if cell == best else "number")
            for cell in cells[: len(values)]
        ]
        rows.append([style_text(score.heading, "wide"), *numbers, *cells[-2:]])
    return rows


def _render_remarks(array: ArrayScores) -> str:
    missing: dict[str, list[str]] = {}
    for key, reason in array.errors.items():
        missing.setdefault(reason, []).append(list_scores([array])[key].label)
    alerts = [
        render_alert("warning", f"{array.name}: n/a for {'; '.join(labels)}. {reason}")
        for reason, labels in missing.items()
    ]
    alerts += [render_alert("info", f"{array.name}: {note}") for note in array.notes]
    return "".join(alerts)


def _describe_assumptions(array: ArrayScores) -> dict[str, str]:
    assumed = array.assumptions
    position = assumed.position
    if {"gap_min", "gap_median"} <= array.values.keys():
        position += (
            f" The gap is {1000 * array.values['gap_min']:.1f} mm at the least, and "
            f"{1000 * array.values['gap_median']:.1f} mm for the median sensor."
        )
    noise = []
    if assumed.axis_noise is not None:
        levels = ", ".join(f"{1e15 * level:.3g}" for level in assumed.axis_noise)
        axes = ", ".join("ZYX"[: len(assumed.axis_noise)])
        noise.append(f"{levels} fT/√Hz on {axes} (the model {assumed.sensor_model})")
    elif assumed.opm_noise is not None:
        noise.append(f"{1e15 * assumed.opm_noise:.3g} fT/√Hz on each OPM axis")
    if assumed.squid_noise is not None:
        level = f"{1e15 * assumed.squid_noise:.3g}"
        noise.append(f"{level} fT/√Hz for SQUIDs ({level} fT/cm/√Hz if planar)")
    kind = {
        "cortex": "normal to the cortex",
        "volume": "of free orientation on a 5 mm grid (the subject has no cortex)",
    }[assumed.sources]
    model_source = (
        "as given to evaluate_array"
        if assumed.given_multipole_model
        else "the functional values of Wens (2023), Table 1, with the radius scaled as "
        "the head is. They were not fitted to data from this array"
    )
    origin = ", ".join(f"{1000 * value:z.1f}" for value in assumed.origin)
    return {
        "Head": f"{describe_anatomy(array.anatomy)}, {100 * assumed.circumference:.1f} "
        "cm around, as a one-layer BEM.",
        "Position": position,
        "Sensor noise": f"White and independent: {'; '.join(noise)}. "
        f"{_describe_noise_source(assumed)}",
        "Room": (
            f"The error after rejection is for {assumed.room.describe()}. The room's "
            "sources are 1 to 3 m away. What errors of calibration let through counts "
            "as sensor noise. The fit is not credited with learning the rest."
        ),
        "Band": f"{assumed.band[0]:g} to {assumed.band[1]:g} Hz.",
        "Sources": (
            f"Independent dipoles {kind}, with a root-sum-square moment of "
            f"{1e9 * assumed.source_moment:.3g} nA·m. The source that is studied has "
            f"{1e9 * assumed.amplitude:g} nA·m, and {assumed.n_averages} trials."
        ),
        "Source resolution": (
            "25 seeded draws of 16 sources of 25 nA·m, among the brain noise of Nugent "
            "et al. (2022) on these sources, with the errors of calibration. It "
            "takes the noise and band above, so that all scores agree. On its own, "
            "compute_isr takes the paper's: 5 fT/√Hz for SQUIDs, and 175 Hz."
        ),
        "Orders": (
            f"Internal {assumed.int_order}, external {assumed.ext_order}. By default "
            f"they allow {MOMENTS_PER_CHANNEL:g} moments for each channel of the "
            "smallest array."
        ),
        "Origin": f"({origin}) mm in the head frame, the centre of the scalp's sphere.",
        "Sampling volume": (
            f"{assumed.sampling_volume}, no lower than the brain and clear of the face "
            "and ears."
        ),
        "Multipole model": (
            f"Brain radius {1000 * assumed.functional_brain_radius:.1f} mm and "
            f"multipole SNR {assumed.multipole_snr:.3g}: {model_source}."
        ),
    }


def _describe_noise_source(assumed: Assumptions) -> str:
    """Say whether an array's noise was measured, and how."""
    if assumed.noise_source is None:
        return "It is assumed."
    if assumed.channel_noise is not None:
        return (
            f"It is the median of the channels' own, from the {assumed.noise_source}."
        )
    return (
        "It is that of the median OPM in your empty room, from "
        f"{assumed.band[0]:g} to {assumed.band[1]:g} Hz, without what the channels "
        "share."
    )
