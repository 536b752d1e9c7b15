"""One table and one page for a study, with the runs that need a look first."""

from collections import defaultdict
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from ..io import outputs
from ..io.tables import protect_cell
from ..report.pages import Html, add_references, open_report, render_alert, render_rows
from ..sensors.names import split_axis
from .records import Row

COLUMNS = [
    "run",
    "participant",
    "session",
    "status",
    "attention",
    "n_faults",
    "faults",
    "recurring",
    "shielding",
    "signal_kept",
    "filter",
    "notes",
    "report",
    "empty_room",
    "recipe",
]
# A run stands out if it is this many robust standard deviations on the bad side of the
# median. For each column: that side, the least deviation that counts, and the words.
_FAR = 3.0
_OUTLIERS = {
    "n_faults": (1, 1.0, "many faults"),
    "shielding": (-1, 1.0, "little shielding"),
    "signal_kept": (-1, 0.03, "little signal kept"),
}


def make_table(rows: Sequence[Row]) -> pd.DataFrame:
    """Put the failed runs first, then those that stand out or have warnings."""
    table = pd.DataFrame(list(rows)).reindex(columns=COLUMNS)
    reasons = [
        [row["status"]] if row["status"] in ("failed", "outdated") else []
        for row in rows
    ]
    for column, (side, least, words) in _OUTLIERS.items():
        values = table[column] = table[column].astype(float)
        if values.notna().any():
            spread = max(1.48 * (values - values.median()).abs().median(), least)
            for index in np.flatnonzero(
                side * (values - values.median()) > _FAR * spread
            ):
                reasons[index].append(words)
    ranks = [
        100 * (row["status"] == "failed") + 2 * len(own) + bool(row["notes"])
        for row, own in zip(rows, reasons, strict=True)
    ]
    table["attention"] = [
        ", ".join(own) or ("warning" if row["notes"] else "")
        for row, own in zip(rows, reasons, strict=True)
    ]
    recurring = find_recurring(rows)
    table["recurring"] = [
        ", ".join(s for s in _list_sensors(row) if s in recurring) for row in rows
    ]
    table["n_faults"] = table["n_faults"].astype("Int64")
    return table.iloc[np.argsort(np.negative(ranks), kind="stable")].reset_index(
        drop=True
    )


def find_recurring(rows: Sequence[Row]) -> dict[str, str]:
    """Describe each sensor that is faulty in several sessions, and in a quarter of all.

    The runs of one session share their faults, so they count once.
    """
    sessions: dict[str, set[tuple[str, str]]] = defaultdict(set)
    cleaned = [row for row in rows if row["status"] != "failed"]
    for row in cleaned:
        for sensor in _list_sensors(row):
            sessions[sensor].add((row["participant"], row["session"]))
    total = len({(row["participant"], row["session"]) for row in cleaned})
    return {
        sensor: f"The sensor {sensor} is faulty in {len(own)} of {total} sessions."
        for sensor, own in sorted(sessions.items(), key=lambda item: -len(item[1]))
        if len(own) >= max(2, total / 4)
    }


def write_overview(
    out: Path, table: pd.DataFrame, alerts: Sequence[str], methods: str
) -> None:
    """Write ``study.tsv`` and ``study.html``."""
    cells = _protect(table)
    outputs.write_text(
        out / "study.tsv",
        cells.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n"),
    )
    report = open_report("Cleaning of the study")
    n_clean = table["status"].isin(["cleaned", "unchanged"]).sum()
    lead = (
        f"<p>{n_clean} of {len(table)} run(s) are clean. Those that "
        "need a look come first.</p>"
    )
    headings = (
        "Run",
        "Look at",
        "Faults",
        "Shielding (dB)",
        "Signal kept (%)",
        "Recipe",
        "Empty room",
    )
    meaning = (
        '<p class="small">Shielding is the fall in the recording\'s power. Signal kept '
        "is the least share of its amplitude that any source keeps. A run's name opens "
        "its report.</p>"
    )
    lead += "".join(render_alert("warning", text) for text in alerts)
    rows = [_list_cells(row) for row in table.to_dict("records")]
    report.add_html(
        lead + render_rows([*headings], *rows) + meaning, "Runs", tags=("scores",)
    )
    if methods:
        text = "".join(f"<p>{escape(part)}</p>" for part in methods.splitlines())
        report.add_html(text, "Methods, for a paper", tags=("methods",))
    add_references(report)
    outputs.write_html(out / "study.html", report)


def _protect(table: pd.DataFrame) -> pd.DataFrame:
    def protect(cell: Any) -> Any:
        return protect_cell(cell) or None if isinstance(cell, str) else cell

    return table.astype(object).map(protect).astype({"n_faults": "Int64"})


def _list_sensors(row: Row) -> list[str]:
    return list(dict.fromkeys(split_axis(n)[0] for n in row.get("faulty_channels", ())))


def _list_cells(row: Row) -> list[str]:
    notes = f'<div class="small">{escape(row["notes"])}</div>'
    look = Html(f"<b>{escape(row['attention'])}</b>{notes}")
    if row["status"] == "failed":
        return [row["run"], look, "", "", "", "", ""]
    kept = f"{100 * row['signal_kept']:.0f}" if pd.notna(row["signal_kept"]) else ""
    room = row["empty_room"] if isinstance(row["empty_room"], str) else ""
    return [
        Html(f'<a href="{quote(row["report"])}">{escape(row["run"])}</a>'),
        look,
        row["faults"] or "None",
        f"{row['shielding']:.0f}",
        kept,
        row["recipe"] if isinstance(row["recipe"], str) else row["filter"],
        room,
    ]
