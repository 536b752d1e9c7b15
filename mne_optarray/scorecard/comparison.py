"""Scoring several arrays at shared orders, so that they can be compared."""

from collections.abc import Sequence
from dataclasses import replace

from ..sensors.orders import choose_orders
from ..text import collect_warnings
from .entrants import Seated, naming
from .evaluation import Settings, score_array
from .field_scores import score_at_orders
from .scores import ArrayScores


def score_together(arrays: Sequence[Seated], settings: Settings) -> list[ArrayScores]:
    """Check every array's orders first, then score each at those of the smallest."""
    own = []
    for array in arrays:
        with naming(array.name):
            own.append(choose_orders(array.info["nchan"], *settings.orders))
    results = []
    for array, alone in zip(arrays, own, strict=True):
        notes = list(array.notes)
        with naming(array.name), collect_warnings(notes):
            scores = score_array(array, settings, min(own))
        notes += scores.notes[len(array.notes) :]
        if scores.assumptions.automatic_orders and alone != min(own):
            notes.append(_describe_sharing(min(own), alone))
        results.append(replace(scores, notes=tuple(dict.fromkeys(notes))))
    return results


def share_orders(arrays: Sequence[ArrayScores]) -> list[ArrayScores]:
    """Score again, at the smallest array's orders, those whose orders were not set."""
    shared = choose_orders(min(array.info["nchan"] for array in arrays))
    return [_lower_orders(array, shared) for array in arrays]


def _lower_orders(scores: ArrayScores, shared: tuple[int, int]) -> ArrayScores:
    assumed = scores.assumptions
    alone = (assumed.int_order, assumed.ext_order)
    if not assumed.automatic_orders or alone == shared:
        return scores
    lowered = replace(assumed, int_order=shared[0], ext_order=shared[1])
    notes = (*scores.notes, _describe_sharing(shared, alone))
    return score_at_orders(replace(scores, assumptions=lowered, notes=notes))


def _describe_sharing(shared: tuple[int, int], alone: tuple[int, int]) -> str:
    return (
        f"Scored at orders {shared[0]} and {shared[1]}, to match the smallest array; "
        f"alone it takes {alone[0]} and {alone[1]}."
    )
