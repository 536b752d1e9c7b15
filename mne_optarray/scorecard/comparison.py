"""Scoring several arrays at shared orders, so that they can be compared."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

from ..head.anatomy import describe_anatomy
from ..head.envelope import Group
from ..progress import open_bar
from ..sensors.orders import choose_orders
from ..text import collect_warnings
from .entrants import Seated, move_to_head, naming
from .field_scores import score_at_orders
from .running import find_regions, list_steps, start_scores
from .scores import ArrayScores, HeadScores, list_parts


def score_together(arrays: Sequence[Seated], group: Group) -> list[ArrayScores]:
    """Score each array, with its warnings as notes, at the orders of the smallest."""
    notes: list[list[str]] = [[] for _ in arrays]

    @contextmanager
    def watch(index: int) -> Iterator[None]:
        with naming(arrays[index].name), collect_warnings(notes[index]):
            yield

    found = zip(score_on_heads(arrays, group, watch), notes, strict=True)
    return share_orders([replace(s, notes=(*s.notes, *texts)) for s, texts in found])


def score_on_heads(
    arrays: Sequence[Seated],
    group: Group,
    watch: Callable[[int], AbstractContextManager] = nullcontext,
) -> list[ArrayScores]:
    """Go head by head, as the model of only one is kept in memory."""
    settings, orders = arrays[0].settings, []  # all share the regions and the extras
    for index, array in enumerate(arrays):
        with watch(index):
            asked = (settings.int_order, settings.ext_order)
            orders.append(choose_orders(array.info["nchan"], *asked))
    plans = [
        list_steps(settings, find_regions(settings, head), place != group.typical)
        for place, head in enumerate(group.heads)
    ]
    results: list[ArrayScores] = []
    heads: list[list[HeadScores]] = [[] for _ in arrays]
    with open_bar("Scoring", len(arrays) * sum(map(len, plans))) as bar:
        for place, (head, steps) in enumerate(zip(group.heads, plans, strict=True)):
            for index, array in enumerate(arrays):
                with watch(index):
                    worn = move_to_head(array, group, place)
                    scores = start_scores(worn, orders[index])
                    for title, step in steps.items():
                        bar.set_description_str(f"{array.name}: {title}")
                        scores = step(scores)
                        bar.update()
                if place == group.typical:
                    results.append(scores)
                if len(plans) > 1:
                    name, parts = describe_anatomy(head), list_parts(scores)
                    heads[index].append(HeadScores(name, head.circumference, parts))
    return [
        replace(s, heads=tuple(found)) for s, found in zip(results, heads, strict=True)
    ]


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
    note = (
        f"Scored at orders {shared[0]} and {shared[1]}, to match the smallest array; "
        f"alone it takes {alone[0]} and {alone[1]}."
    )
    notes = (*scores.notes, note)
    return score_at_orders(replace(scores, assumptions=lowered, notes=notes))
