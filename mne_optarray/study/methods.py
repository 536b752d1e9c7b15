"""How a whole study was cleaned, as a paragraph for a paper."""

from collections import Counter
from collections.abc import Sequence

from ..cleaning.methods import add_references, describe_bound, describe_stages
from ..cleaning.recipe import read_recipe
from .records import Row


def describe_differences(rows: Sequence[Row]) -> list[str]:
    """Warn if the runs were not all cleaned in one way."""
    counts = Counter(row["recipe"] for row in _list_described(rows))
    listed = [f"{recipe} ({count})" for recipe, count in counts.most_common()]
    n_clean = sum(row["status"] != "failed" for row in rows)
    if n_earlier := n_clean - counts.total():
        listed.append(f"by an earlier release ({n_earlier})")
    if len(listed) < 2:
        return []
    return [
        f"The runs were cleaned in {len(listed)} different ways: {', '.join(listed)}. "
        "Groups can then differ for no reason in their brains. Clean all of them "
        "with one recipe."
    ]


def write_study_methods(rows: Sequence[Row]) -> str:
    """Write what was done to all runs, and the command that does it again."""
    if not (rows := _list_described(rows)):
        return ""
    counts = Counter(row["recipe"] for row in rows).most_common()
    n_people = len({row["participant"] for row in rows})
    software = " or ".join(dict.fromkeys(row["software"] for row in rows))
    sentences = [
        f"{len(rows)} run(s) of {n_people} participant(s) were cleaned with {software}."
    ]
    if read_recipe(counts[0][0]).repair:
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
    has_movement = any(row["has_movement"] for row in rows)
    for recipe, count in counts:
        runs = f"{count} run(s)" if len(counts) > 1 else "All runs"
        sentences.append(f"{runs} took the recipe {recipe}.")
        sentences += describe_stages(read_recipe(recipe), has_movement=has_movement)
    if None not in (kept := [row["signal_kept"] for row in rows]):
        has_bursts = any(row["n_bursts"] for row in rows)
        sentences.append(describe_bound(min(kept), has_bursts))
    commands = dict.fromkeys(row["command"] for row in rows)
    return "\n".join(
        [add_references(sentences), *(f"The command was: {c}" for c in commands)]
    )


def _list_described(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["status"] != "failed" and row.get("software")]
