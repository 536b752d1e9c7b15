"""How a whole study was cleaned, as a paragraph for a paper."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..cleaning.methods import EVENTS, MEASURING, add_references, describe_stages
from ..cleaning.recipe import Recipe, read_recipe
from .records import Row


def count_recipes(rows: Sequence[Row]) -> Counter[Recipe]:
    """Count the runs of each recipe. One with no bursts to remove was cleaned alike."""
    recipes = [read_recipe(row["recipe"]) for row in _list_described(rows)]
    return Counter(
        own if (own := replace(recipe, bursts=True)) in recipes else recipe
        for recipe in recipes
    )


def describe_differences(rows: Sequence[Row]) -> list[str]:
    """Warn if the runs were not all cleaned in one way."""
    counts = count_recipes(rows)
    listed = [f"{recipe} ({count})" for recipe, count in counts.most_common()]
    n_clean = sum(row["status"] != "failed" for row in rows)
    if n_earlier := n_clean - counts.total():
        listed.append(f"by an earlier release ({n_earlier})")
    if len(listed) < 2:
        return []
    return [
        f"The runs were cleaned in {len(listed)} different ways: {', '.join(listed)}. "
        "Groups can then differ for no reason in their brains. Name one recipe for "
        "all, or give the recipe 'study' to have one chosen."
    ]


def write_study_methods(rows: Sequence[Row]) -> str:
    """Write what was done to all runs, and the command that does it again."""
    if not (rows := _list_described(rows)):
        return ""
    (recipe, _), *others = (counts := count_recipes(rows)).most_common()
    n_people = len({row["participant"] for row in rows})
    software = " or ".join(dict.fromkeys(row["software"] for row in rows))
    sentences = [
        f"{len(rows)} run(s) of {n_people} participant(s) were cleaned with {software}."
    ]
    if recipe.repair:
        n_bad = [row["n_bad"] for row in rows]
        fewest, most = min(n_bad), max(n_bad)
        span = f"{most}" if fewest == most else f"{fewest} to {most}"
        sentences.append(
            "Faulty channels and spans were repaired, marked bad or annotated, which "
            f"left out {span} channel(s) of each run."
        )
    if n_calibrated := sum(row["is_calibrated"] for row in rows):
        sentences.append(
            f"In {n_calibrated} run(s), the channels' gains and axes were calibrated "
            "on an empty-room recording."
        )
    if any(row["spares_events"] for row in rows):
        sentences.append(EVENTS)
    if others:
        sentences.append("The recipe differed between runs.")
    for each, count in counts.most_common():
        runs = f"{count} run(s)" if others else "All runs"
        sentences += [f"{runs} took the recipe {each}.", *describe_stages(each)]
    sentences += _describe_transfer(rows)
    commands = dict.fromkeys(row["command"] for row in rows)
    return "\n".join(
        [add_references(sentences), *(f"The command was: {c}" for c in commands)]
    )


def _list_described(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["status"] != "failed" and row.get("recipe")]


def _describe_transfer(rows: Sequence[Row]) -> list[str]:
    sentences = []
    for key, text in (
        ("gain", "In its worst band, the median probe kept {} of its amplitude."),
        ("gain_locked", "A response to the events kept {}."),
    ):
        if values := [row[key] for row in rows if row[key] is not None]:
            spread = (
                f"{np.median(values):z.0%} (at least {min(values):z.0%} in every run)"
            )
            sentences.append(text.format(spread))
    return [MEASURING, *sentences] if sentences else []
