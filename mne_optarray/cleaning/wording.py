"""A cleaning in words: its summary and its warnings."""

from typing import TYPE_CHECKING

import numpy as np

from ..sensors.noise import make_projector
from .stages.lasting import STAYS
from .stages.movement import MovementErrors
from .stages.regression import Regression
from .stages.spatial import list_stages

if TYPE_CHECKING:
    from .result import Cleaning, Details


def summarize(cleaning: "Cleaning", details: "Details") -> dict[str, str]:
    """Say in a short line for each topic what was done."""
    lines = {
        "Faults": _describe_faults(cleaning, details),
        "Calibration": _describe_calibration(cleaning, details),
        "Removed": _describe_removed(cleaning, details),
        "Left in": _describe_left(cleaning, details),
        "Average": _describe_average(details),
        "Signal kept": _describe_kept(cleaning, details),
        "Recipe": cleaning.recipe,
    }
    return {topic: text for topic, text in lines.items() if text}


def list_warnings(cleaning: "Cleaning", details: "Details") -> list[str]:
    """Warn of a named filter that the bound does not govern."""
    if details.plan.recipe.spatial == "tsss":
        return [
            "Temporal SSS also cancels brain signal that goes with an artefact, which "
            "no bound can foretell. Measure that with compute_signal_transfer."
        ]
    if details.plan.recipe.spatial == "sss" and cleaning.least_kept < 0.9:
        return [
            "SSS changes the brain's field, and MNE's inverse tools do not know of it. "
            "For source analysis, apply the filter to the forward too."
        ]
    return []


def count_projectors(details: "Details") -> int:
    """Count the projectors that the cleaning added."""
    info, after = details.plan.model.info, details.plan.ledger.projector
    before = make_projector(info["projs"], info["ch_names"])
    return max(round(np.trace(before - after)), 0)


def has_stage(cleaning: "Cleaning", kind: type) -> bool:
    """Tell whether the filter has a stage of a class."""
    return any(isinstance(stage, kind) for stage in list_stages(cleaning.filter))


def changes_fields(cleaning: "Cleaning") -> bool:
    """Tell whether its matrix does anything, which on gradiometers it may not."""
    matrix = cleaning.filter.matrix
    return not np.allclose(matrix, np.eye(len(matrix)))


def name_share(least_kept: float) -> str:
    """Put a lower bound in words, rounded down."""
    percent = max(int(np.floor(100 * least_kept + 1e-3)), 0)
    return "all" if percent == 100 else f"at least {percent}%"


def name_place(position: np.ndarray) -> str:
    """Say on which side of the head a place in the head frame lies."""
    offset = position - [0, 0.01, 0.04]
    ways = (("left of", "right of"), ("behind", "before"), ("below", "above"))
    axis = int(np.abs(offset).argmax())
    return f"{ways[axis][int(offset[axis] > 0)]} the head"


def _describe_faults(cleaning: "Cleaning", details: "Details") -> str:
    good, groups = set(cleaning.filter.ch_names), dict[str, list[str]]()
    for fault in cleaning.check.faults:
        if not good.issuperset(fault.ch_names):
            cure = "marked bad"
        elif not details.plan.recipe.repair:
            cure = "not repaired"
        else:
            cure = "annotated" if fault.spans else "mended"
        groups.setdefault(cure, []).extend(fault.ch_names or ["all channels"])
    parts = []
    for cure, names in groups.items():
        first, *others = dict.fromkeys(names)
        parts.append(
            f"{len(others) + 1} channels {cure}" if others else f"{first} {cure}"
        )
    return f"{'; '.join(parts)}." if parts else "None was found."


def _describe_calibration(cleaning: "Cleaning", details: "Details") -> str:
    if not details.plan.recipe.calibrate:
        return "It is off."
    if (found := cleaning.calibration) is None:
        return "None, as it takes an empty room and no applied projectors."
    if not found.n_patterns:
        return "None, as the empty room shows nothing to correct."
    return (
        f"It raises the room's suppression from {found.shielding_before:.0f} to "
        f"{found.shielding_after:.0f} dB."
    )


def _describe_removed(cleaning: "Cleaning", details: "Details") -> str:
    recipe, parts = details.plan.recipe, []
    is_named = recipe.spatial != "none" or recipe.n_projectors
    if (is_named and changes_fields(cleaning)) or has_stage(cleaning, Regression):
        parts.append("the room")
    if has_stage(cleaning, MovementErrors):
        parts.append("errors of movement")
    for count, name in (
        (sum(source.left < STAYS for source in details.plan.near), "near source"),
        (sum(burst.left < STAYS for burst in cleaning.bursts), "burst"),
    ):
        if count:
            parts.append(f"{count} {name}{'s' if count > 1 else ''}")
    text = (", ".join(parts) or "nothing").capitalize()
    if np.isfinite(cleaning.shielding):
        text += f"; {cleaning.shielding:z.0f} dB in all"
    return f"{text}."


def _describe_left(cleaning: "Cleaning", details: "Details") -> str:
    parts = []
    if stay := [source for source in details.plan.near if source.left >= STAYS]:
        loudest = max(stay, key=lambda source: source.left * source.size)
        more = f" and {len(stay) - 1} more" if len(stay) > 1 else ""
        parts.append(
            f"{loudest.left:.0%} of a source {name_place(loudest.position)}{more}"
        )
    if count := sum(burst.left >= STAYS for burst in cleaning.bursts):
        parts.append(f"much of {count} burst{'s' if count > 1 else ''}")
    names = {"eog": "blinks", "ecg": "the heartbeat"}
    if visible := [
        names[each.kind] for each in details.artefacts if each.over_usual > 0.5
    ]:
        parts.append(f"{' and '.join(visible)}, for ICA")
    text = "; ".join(parts)
    return f"{text[0].upper()}{text[1:]}." if parts else ""


def _describe_average(details: "Details") -> str:
    if not details.averages:
        return ""
    if max(each.outside for each in details.averages) < 0.5:
        return "No artefact is seen in it."
    return "An artefact stays in it. Fit with the covariance of the whole epoch."


def _describe_kept(cleaning: "Cleaning", details: "Details") -> str:
    if details.plan.recipe.spatial == "tsss":
        return "Unknown, as temporal SSS has no bound."
    share = name_share(cleaning.least_kept).capitalize()
    text = f"{share} of any modelled source's amplitude"
    if count := count_projectors(details):
        return f"{text}, beyond {count} projector{'s' if count > 1 else ''}."
    return f"{text}."
