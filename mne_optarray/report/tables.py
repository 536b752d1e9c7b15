"""The report's tables, as HTML in which users' text stays text."""

from collections.abc import Sequence
from html import escape

from ..head.anatomy import describe_anatomy
from ..scorecard.catalog import Score
from ..scorecard.scores import ArrayScores, list_scores
from ..sensors.orders import MOMENTS_PER_CHANNEL
from .pages import render_alert, render_table

# What must be equal for scores to be set against each other.
_COMMON_GROUND = ("Head", "Orders", "Bandwidth", "Sources", "Multipole model")


def render_scores(arrays: Sequence[ArrayScores]) -> str:
    """Render the scorecard, with the notes and the reasons for missing scores."""
    described = [_describe_assumptions(array) for array in arrays]
    differing = [
        topic.lower()
        for topic in _COMMON_GROUND
        if len({texts[topic] for texts in described}) > 1
    ]
    ranked = len(arrays) > 1 and not differing
    names = "".join(f'<th class="text-end">{escape(a.name)}</th>' for a in arrays)
    header = f"<th>Score</th>{names}<th>Unit</th><th>Better</th><th>What it means</th>"
    rows = [
        f'<th class="fw-normal text-nowrap">{escape(score.label)}</th>'
        + _render_values(arrays, key, score, ranked)
        + f"<td>{score.shown_unit}</td><td>{score.better or ''}</td>"
        + f'<td class="small text-muted">{escape(score.meaning)}</td>'
        for key, score in list_scores(arrays).items()
    ]
    lead = _render_lead(arrays[0], ranked)
    if differing:
        lead = render_alert(
            "warning",
            f"These arrays were scored with different {' and '.join(differing)}, so "
            "their scores are not like for like. See the assumptions.",
        )
    return lead + render_table(header, rows) + "".join(map(_render_remarks, arrays))


def render_assumptions(arrays: Sequence[ArrayScores]) -> str:
    """Render each assumption once, or for each array where they differ."""
    described = [_describe_assumptions(array) for array in arrays]
    rows = []
    for topic in described[0]:
        users: dict[str, list[str]] = {}
        for array, texts in zip(arrays, described, strict=True):
            users.setdefault(texts[topic], []).append(array.name)
        lines = [
            (f"<i>{escape(', '.join(names))}:</i> " if len(users) > 1 else "")
            + escape(text)
            for text, names in users.items()
        ]
        rows.append(
            f'<th class="text-nowrap">{topic}</th><td>{"<br>".join(lines)}</td>'
        )
    return render_table("", rows)


def _render_lead(array: ArrayScores, ranked: bool) -> str:
    assumed = array.assumptions
    return (
        f"<p>Scored on {escape(describe_anatomy(array.anatomy))}, at internal order "
        f"{assumed.int_order} and external order {assumed.ext_order}. Noise "
        "amplification and attenuation compare only at equal orders."
        + (" The best value in each row is in bold.</p>" if ranked else "</p>")
    )


def _render_values(
    arrays: Sequence[ArrayScores], key: str, score: Score, ranked: bool
) -> str:
    known = [array.values[key] for array in arrays if key in array.values]
    best = None
    if ranked and score.better and len(set(map(score.format, known))) > 1:
        best = score.format(max(known) if score.better == "higher" else min(known))
    cells = []
    for array in arrays:
        text = score.format(array.values[key]) if key in array.values else "n/a"
        weight = " fw-bold" if text == best else ""
        cells.append(f'<td class="text-end text-nowrap{weight}">{text}</td>')
    return "".join(cells)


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
    position = "Kept as given with the array."
    if assumed.fit_clearance is not None:
        position = (
            "Seated as a rigid helmet, with each sensing point at least "
            f"{1000 * assumed.fit_clearance:g} mm off the scalp."
        )
    noise = []
    if assumed.opm_noise is not None:
        noise.append(f"{1e15 * assumed.opm_noise:g} fT/√Hz on each OPM axis")
    if assumed.squid_noise is not None:
        level = f"{1e15 * assumed.squid_noise:g}"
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
        "Head": f"{describe_anatomy(array.anatomy)}, as a one-layer BEM.",
        "Position": position,
        "Sensor noise": f"White and independent: {'; '.join(noise)}.",
        "Bandwidth": f"{assumed.bandwidth:g} Hz.",
        "Sources": (
            f"Independent dipoles {kind}, with a root-sum-square moment of "
            f"{1e9 * assumed.source_moment:g} nA·m."
        ),
        "Source resolution": (
            "25 seeded draws of 16 sources of 25 nA·m, among the brain noise of Nugent "
            "et al. (2022) on these sources, with no sensor errors."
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
