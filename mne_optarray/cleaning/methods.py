"""A cleaning as a paragraph for a paper."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import mne

from .. import __version__
from ..references import REFERENCES, cite
from .recipe import Recipe
from .stages.movement import MovementErrors
from .stages.outside import can_subtract
from .wording import changes_fields, count_projectors, has_stage, name_share

if TYPE_CHECKING:
    from .result import Cleaning, Details


def write_methods(cleaning: "Cleaning", details: "Details") -> str:
    """Write what was done to one run in the past tense, and then the references."""
    recipe, check = details.plan.recipe, cleaning.check
    sentences = [f"The data were cleaned with {name_software()}."]
    if recipe.repair:
        mended = {n for f in check.faults if f.is_mended for n in f.ch_names}
        n_bad = check.info["nchan"] - len(cleaning.filter.ch_names)
        n_spans = sum(len(f.spans) for f in check.faults if f.recording == "raw")
        sentences.append(
            f"Of {check.info['nchan']} MEG channels, {_count(len(mended))} repaired "
            f"and {_count(n_bad)} excluded."
        )
        if n_spans:
            sentences.append(
                f"Of the faulty segments, {_count(n_spans)} marked as bad."
            )
    if cleaning.calibration and cleaning.calibration.n_patterns:
        sentences.append(
            "Sensor gains and orientations were calibrated on an empty-room recording."
        )
    removed = [burst for burst in cleaning.bursts if burst.left < 1]
    is_subtracted = can_subtract(details.plan.model.geometry)
    done = replace(
        recipe,
        spatial=recipe.spatial if changes_fields(cleaning) else "none",
        temporal=recipe.temporal and is_subtracted,
        bursts=bool(removed),
    )
    sentences += describe_stages(
        done,
        has_movement=has_stage(cleaning, MovementErrors),
        has_room=cleaning.empty_room is not None,
    )
    if seconds := sum(burst.stop - burst.start for burst in removed):
        sentences.append(f"Such transients covered {seconds:.1f} s of the recording.")
    if recipe.spatial == "room" and (count := count_projectors(details)):
        sentences.append(
            f"Of the interference components, {_count(count)} too like brain activity "
            "to be subtracted, and removed by signal-space projection instead."
        )
    if recipe.spatial != "tsss":
        sentences.append(describe_bound(cleaning.least_kept, bool(removed)))
    return add_references(sentences)


def name_software() -> str:
    """Give the versions."""
    return (
        f"mne_optarray {__version__} and MNE-Python {mne.__version__} "
        f"({cite('Gramfort 2013')})"
    )


def describe_stages(
    recipe: Recipe, *, has_movement: bool, has_room: bool = True
) -> list[str]:
    """Say what each stage after the calibration does."""
    orders = f"internal order {recipe.int_order}, external order {recipe.ext_order}"
    sss = f"Signal-space separation ({orders}; {cite('Taulu 2005')}) was applied"
    patterns = " and by any dominant patterns of the empty room" if has_room else ""
    spatial = {
        "room": "Environmental interference was modelled by external spherical "
        f"harmonics ({cite('Tierney 2022')}){patterns}, and was removed.",
        "hfc": f"Harmonic field correction of order {recipe.ext_order} "
        f"({cite('Tierney 2022')}) was applied.",
        "amm": f"The adaptive multipole model ({orders}; {cite('Tierney 2024')}) was "
        "applied.",
        "sss": f"{sss}.",
        "tsss": f"{sss}, with its temporal extension (windows of "
        f"{recipe.st_duration or 0:g} s, correlation limit {recipe.st_correlation}; "
        f"{cite('Taulu 2006')}).",
    }
    kinds = {"persistent": recipe.temporal, "transient": recipe.bursts}
    near = " and ".join(kind for kind, is_on in kinds.items() if is_on)
    is_done = {
        "The reference sensors were regressed out.": recipe.references,
        "External fields that followed the channels "
        f"{', '.join(recipe.regressors)} were regressed out.": recipe.regressors,
        spatial.get(recipe.spatial, ""): recipe.spatial in spatial,
        f"The {recipe.n_projectors} strongest remaining patterns of the empty room "
        "were projected out.": recipe.n_projectors,
        f"Cross-axis projection errors from head movement ({cite('Borna 2022')}) were "
        "fitted and subtracted.": has_movement,
        f"Any {near} fields from near the helmet were modelled as magnetic dipoles "
        "outside the head, and subtracted by generalised least squares with brain "
        "activity as the noise, within a bound on the loss of brain signal.": near,
    }
    return [sentence for sentence, value in is_done.items() if value]


def describe_bound(least_kept: float, has_bursts: bool) -> str:
    """Say what a source keeps."""
    share = name_share(least_kept)
    apart = " and isolated transients" if has_bursts else ""
    return (
        f"By the filter's matrices, every modelled source in the brain kept {share} of "
        f"its amplitude, apart from any projectors{apart}."
    )


def add_references(sentences: Iterable[str]) -> str:
    """Join some sentences, and list the papers that they cite."""
    text = " ".join(sentences)
    cited = [p for p in REFERENCES if cite(p) in text]
    return " ".join([text, "References:", *(REFERENCES[paper] for paper in cited)])


def _count(number: int) -> str:
    return {0: "none was", 1: "one was"}.get(number, f"{number} were")
