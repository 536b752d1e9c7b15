"""The scorecard as rows of text, for a terminal and for a report's tables."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np

from ..text import align_columns
from .catalog import ERROR, HEADLINES, WITH_NOISE, Score
from .scores import ArrayScores, HeadScores, group_scores, list_parts
from .verdict import (
    describe_background,
    describe_noise,
    list_entries,
    name_part,
    write_verdict,
)


def format_table(arrays: Sequence[ArrayScores]) -> str:
    """Give the verdict, the headline scores and then the papers', as plain text."""
    lines = [_wrap(f"{part}: {text}") for part, text in write_verdict(arrays).items()]
    rows = [list_headings(arrays)]
    rows += [[*row, "", ""] for row in tabulate_noise(arrays)]
    for name in list_entries(arrays):
        values = list_values(arrays, name)
        rows += tabulate_group(name_part(name, arrays), HEADLINES, values)
    lines += ["", align_columns(rows), "", _wrap(describe_background(arrays), ""), ""]
    if by_head := tabulate_heads(arrays):
        lines += [align_columns(by_head), ""]
    rows = rows[:1]
    for question, scores in group_scores(arrays).items():
        rows += tabulate_group(question, scores, [array.values for array in arrays])
    lines.append(align_columns(rows))
    for array in arrays:
        reasons = [
            r for part in list_parts(array).values() for r in part.errors.values()
        ]
        remarks = dict.fromkeys([*array.notes, *reasons])
        lines += [f"{array.name}: {remark}" for remark in remarks]
    if not all(array.assumptions.given_multipole_model for array in arrays):
        lines.append(
            "Dimension, index and regime assume Table 1 of Wens (2023), not data."
        )
    return "\n".join(lines)


def tabulate_noise(arrays: Sequence[ArrayScores]) -> list[list[str]]:
    """Give rows for the assumed noise, any measured noise, and the calibration."""
    cells = {"Assumed": [""] * len(arrays), "Measured": [""] * len(arrays)}
    for index, array in enumerate(arrays):
        kind = "Measured" if array.assumptions.noise_source else "Assumed"
        cells[kind][index] = describe_noise(array)
    rows = [[f"{kind} noise (fT/√Hz)", *row] for kind, row in cells.items() if any(row)]
    errors = [array.assumptions.room.describe_errors() for array in arrays]
    return [*rows, ["Errors of gain and axis", *errors]]


def list_headings(arrays: Sequence[ArrayScores]) -> list[str]:
    """Give the headings of a table of scores."""
    return ["", *(array.name for array in arrays), "Better", "Counts sensor noise"]


def list_values(
    arrays: Sequence[ArrayScores], name: str | None
) -> list[dict[str, float]]:
    """Give each array's scores for a part, or none if it was not asked for."""
    found = [list_parts(array).get(name) for array in arrays]
    return [part.values if part else {} for part in found]


def tabulate_heads(arrays: Sequence[ArrayScores]) -> list[list[str]]:
    """Give each part's error on the typical and on the worst head of a group."""
    if not any(array.heads for array in arrays):
        return []
    rows = [["Error after rejection (mm) by head", *(array.name for array in arrays)]]
    for name in list_entries(arrays):
        cells = [_choose_heads(array.heads, name) for array in arrays]
        for index, kind in enumerate(("typical", "worst")):
            rows.append(
                [f"{name_part(name, arrays)}, {kind}", *(c[index] for c in cells)]
            )
    return rows


def _choose_heads(heads: Sequence[HeadScores], name: str | None) -> list[str]:
    if not heads or any(
        ERROR not in getattr(h.parts.get(name), "values", {}) for h in heads
    ):
        return ["n/a", "n/a"]
    errors = [head.parts[name].values[ERROR] for head in heads]
    has_subjects = len({head.name.split(" scaled")[0] for head in heads}) > 1
    return [
        f"{1000 * errors[i]:.1f} ("
        + (heads[i].name if has_subjects else f"{100 * heads[i].circumference:.0f} cm")
        + ")"
        for i in (len(heads) // 2, int(np.argmax(errors)))
    ]


def tabulate_group(
    title: str, scores: Mapping[str, Score], values: Sequence[Mapping[str, float]]
) -> list[list[str]]:
    """Give a row for a title, and one for each score."""
    rows = [[title, *[""] * (len(values) + 2)]]
    for key, score in scores.items():
        cells = [score.format(each[key]) if key in each else "n/a" for each in values]
        has_noise = ("yes" if key in WITH_NOISE else "no") if score.better else ""
        rows.append([f"  {score.heading}", *cells, score.better or "", has_noise])
    return rows


def _wrap(text: str, indent: str = "  ") -> str:
    return textwrap.fill(text, 88, subsequent_indent=indent)
