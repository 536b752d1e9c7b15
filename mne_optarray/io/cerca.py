"""A Cerca recording: its samples, and the files beside them that say what they are."""

import json
import re
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import warn

from ..checks import list_names
from .channel_lists import simplify_name
from .cmeg import (
    CHANNEL_LISTS,
    Part,
    RawCMEG,
    find_stem,
    index_part,
    list_parts,
    look_at_volts,
    measure_rate,
)
from .digitization import place_head
from .positions import read_axis_lengths, read_positions
from .slots import place_sensors
from .tables import find_beside, is_missing, read_table, read_text
from .triggers import name_code

_VOLTS_PER_NANOTESLA = 2.7
# However the heading is written, the column holds V/nT.
_GAINS = ("v0x2fnt", "v/nt", "nt0x2fv", "nt/v")
_KINDS = {
    **dict.fromkeys(("megmag", "mag", "meg"), "mag"),
    **dict.fromkeys(("megrefmag", "refmag", "ref"), "ref_meg"),
    **dict.fromkeys(("trig", "trigger", "stim"), "stim"),
}
_SENSORS = ("mag", "ref_meg")
# A recording may be this much shorter (s) than is stated.
_SLACK = 0.25
# Neighbouring sensors correlate by more than this, in the room's field.
_ALIKE = 0.6


class _Channels(NamedTuple):
    names: list[str]
    kinds: list[str]  # as MNE names them
    gains: np.ndarray  # in V/nT
    source: Path


def read_cerca(
    path: Path,
    has_helmet: bool,
    table: Path | None,
    transform: Path | None,
    digitized: Path | None,
) -> tuple[mne.io.BaseRaw, bool]:
    """Open a recording, and tell whether its own files have placed its sensors.

    They do unless it ``has_helmet`` of another kind than a HelmConfig, as ``table`` is.
    """
    parts = [index_part(each) for each in list_parts(path)]

    def beside(ending: str) -> Path:
        return find_beside(path, f"{find_stem(path)}_{ending}")

    channels = _read_channels(parts, *map(beside, CHANNEL_LISTS))
    rate, line = _read_facts(beside("meg.json"), parts)
    code = [name_code(channels.names)] if "stim" in channels.kinds else []
    kinds = [*channels.kinds, *["stim"] * len(code)]
    info = mne.create_info([*channels.names, *code], rate, kinds)
    info["line_freq"], info["dev_head_t"] = line, None
    is_sensor = np.isin(channels.kinds, _SENSORS)
    for row in np.flatnonzero(is_sensor):
        info["chs"][row]["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    scales = np.where(is_sensor, 1e-9 / channels.gains, 1.0)
    is_given = bool(table and _is_config(table, channels.names))
    # Its axes' lengths are a calibration, which holds in whatever helmet is given.
    if (config := table if table and is_given else beside("HelmConfig.tsv")).is_file():
        lengths = read_axis_lengths(config)
        scales /= [lengths.get(simplify_name(name), 1.0) for name in channels.names]
    raw = RawCMEG(parts, info, scales)
    if raw.info["meas_date"] is None:
        raw.set_meas_date(_read_date(beside("SessionInfo.txt")))
    if has_helmet and not is_given:
        return raw, False
    if not config.is_file():
        if channels.source.suffix == ".tsv":
            warn(f"{config.name} is missing, so the sensors have no positions.")
        return raw, False
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*are not unit vectors")
        place_sensors(raw, read_positions(config, "auto", None)[0], None)
    head = (
        transform or beside("SensorTransform.tsv"),
        digitized or beside("digitisation.xyz"),
    )
    missing = [file.name for file in head if not file.is_file()]
    if not missing or transform or digitized:
        place_head(raw, *head)
    elif len(missing) == 1:
        warn(f"{missing[0]} is missing, so the head's position is unknown.")
    return raw, True


def _is_config(path: Path, ch_names: list[str]) -> bool:
    """Tell a table that says which of the recording's channels is in each slot."""
    if (
        path.suffix.lower() not in (".tsv", ".csv", ".txt", ".xlsx")
        or not path.is_file()
    ):
        return False
    table = read_table(path, ("sensor", "px", "ox"))
    listed = set(map(simplify_name, table.text("sensor"))) if table else set()
    return not listed.isdisjoint(map(simplify_name, ch_names))


def _read_channels(parts: list[Part], listing: Path, session: Path) -> _Channels:
    """Read the names and the gains from the table or, if it has none, the text."""
    channels = _read_channel_table(listing) if listing.is_file() else None
    if session.is_file() and channels is None:
        channels = _read_session_info(session)
    elif channels is None:
        raise (
            ValueError(
                f"{listing.name} lacks the columns name, type and V/nT. Use the file "
                f"as the system wrote it, or put {session.name} beside it."
            )
            if listing.is_file()
            else FileNotFoundError(
                f"{parts[0].path.name} has no names for its channels. Put "
                f"{listing.name} or {session.name} beside it."
            )
        )
    for part in parts:
        if part.n_rows - 1 != len(channels.names):
            raise ValueError(
                f"{channels.source.name} lists {len(channels.names)} channels, but "
                f"{part.path.name} holds {part.n_rows - 1}. Use the files of one "
                "recording."
            )
    if channels.source == listing:
        _check_order(channels, parts, session)
    return channels


def _check_order(channels: _Channels, parts: list[Part], session: Path) -> None:
    """Notice a table whose rows are no longer in the order of the samples."""
    names = list(map(simplify_name, channels.names))
    stated = _read_lines(session).get("sensor names", "") if session.is_file() else ""
    recorded = [simplify_name(name) for name in stated.split(",") if name.strip()]
    problem = None
    if sorted(recorded) == sorted(names):
        problem = recorded != names and f"{session.name} has them in another order"
    elif _is_sorted(channels.names) and len(set(channels.kinds)) > 1:
        # Sensors share the room's field, and a trigger line shares nothing with them.
        changes = np.diff(look_at_volts(parts))
        changes = np.clip(
            changes, *np.quantile(changes, [0.05, 0.95], axis=1)[..., None]
        )
        alike = np.abs(np.corrcoef(changes + 1e-12 * np.arange(changes.shape[1]) ** 2))
        likeness = np.sort(alike, axis=1)[:, -2]
        is_line = np.array(channels.kinds) == "stim"
        is_sensor = np.array(channels.kinds) == "mag"
        if (likeness[is_line] > _ALIKE).any() and (
            likeness[is_sensor] < _ALIKE / 2
        ).any():
            problem = "what it calls a trigger has a sensor's samples"
        else:
            warn(
                f"The rows of {channels.source.name} are sorted by name, as the "
                "system's seldom are. If you sorted them, the names are on the wrong "
                "samples."
            )
    if problem:
        raise ValueError(
            f"The rows of {channels.source.name} are not in the order of the samples: "
            f"{problem}. Use the file as the system wrote it."
        )


def _is_sorted(names: list[str]) -> bool:
    def by_number(name: str) -> list[str]:
        return [
            part.zfill(9) if part.isdigit() else part
            for part in re.split(r"(\d+)", name.lower())
        ]

    orders = (sorted(names, key=key) for key in (str, str.lower, by_number))
    return any(order in (names, names[::-1]) for order in orders)


def _read_lines(path: Path) -> dict[str, str]:
    lines = (line.partition(":") for line in read_text(path).splitlines())
    return {key.strip().lower(): value.strip() for key, _, value in lines}


def _read_date(path: Path) -> datetime | None:
    """Give the start that a SessionInfo states, day first. It has no time zone."""
    pattern = r"started\s+(\d\d?)/(\d\d?)/(\d{4})\W+(\d\d?):(\d\d):(\d\d)"
    if not (match := path.is_file() and re.search(pattern, read_text(path), re.I)):
        return None
    day, month, year, hour, minute, second = map(int, match.groups())
    try:
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        warn(
            f"{path.name} has a start that is no date as day/month/year, so it was not "
            "used."
        )
        return None


def _read_session_info(path: Path) -> _Channels:
    facts, number = _read_lines(path), r"(\d*\.?\d+)"
    text = facts.get("opm gain", "").replace(",", ".")
    match = re.fullmatch(rf"x?\s*{number}\s*(?:/\s*{number})?\s*x?", text, re.I)
    above, below = (float(match[1]), float(match[2] or 1)) if match else (0, 0)
    if not (above and below and facts.get("sensor names")):
        raise ValueError(
            f"{path.name} lacks the lines 'OPM Gain: 1x' and 'Sensor Names:', or their "
            "values. Use the file as the system wrote it."
        )
    names = [name.strip() for name in facts["sensor names"].split(",") if name.strip()]
    kinds = [
        "stim" if "trigger" in n.lower() else "misc" if "bnc" in n.lower() else "mag"
        for n in names
    ]
    volts = _VOLTS_PER_NANOTESLA * above / below
    return _Channels(names, kinds, np.full(len(names), volts), path)


def _read_channel_table(path: Path) -> _Channels | None:
    """Give None for a plain BIDS table, which has no gains."""
    if not (table := read_table(path, *(("name", "type", gain) for gain in _GAINS))):
        return None
    names, words = table.text("name"), table.words("type")
    if not all(names):
        raise ValueError(f"{path.name} has a channel with no name. Fill it in.")
    kinds = [_KINDS.get(re.sub("[^a-z]", "", word), "misc") for word in words]
    if "mag" not in kinds:
        raise ValueError(
            f"{path.name} has no channel of the type MEGMAG, but only "
            f"{list_names(sorted(set(words)))}. Correct its types."
        )
    is_sensor = np.isin(kinds, _SENSORS)
    gains = np.ones(len(names))
    heading = next(gain for gain in _GAINS if gain in table.headings)
    gains[is_sensor] = table.keep_rows(is_sensor).numbers(heading)
    if not (gains > 0).all():
        raise ValueError(
            f"{path.name} has no gain for {list_names(np.array(names)[~(gains > 0)])}. "
            f"Fill it in: it is usually {_VOLTS_PER_NANOTESLA} V/nT."
        )
    return _Channels(names, kinds, gains, path)


def _read_facts(path: Path, parts: list[Part]) -> tuple[float, float | None]:
    """Give the sampling rate and any mains frequency, and check the length."""
    measured = measure_rate(parts)
    if not path.is_file():
        return measured, None
    try:
        facts = json.loads(read_text(path))
        rate = float(facts.get("SamplingFrequency", measured))
        line, stated = (
            0.0 if is_missing(str(facts.get(key) or "")) else float(facts[key])
            for key in ("PowerLineFrequency", "RecordingDuration")
        )
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path.name} is damaged ({error}). Mend or remove it."
        ) from error
    if not abs(rate / measured - 1) < 0.05:
        raise ValueError(
            f"{path.name} says {rate:g} Hz, but the samples' times say {measured:g} "
            "Hz. Use the files of one recording."
        )
    # Samples that were lost within a part have taken their time too.
    seconds = sum(max(p.stop - p.start, p.edges[-1] / rate) for p in parts)
    if stated > 1.01 * seconds + _SLACK:
        problem = f"{path.name} says {stated:g} s, but the samples last {seconds:.3g} s"
        if (
            re.search(r"_\d{3}$", parts[-1].path.stem)
            and find_stem(parts[-1].path) != parts[-1].path.stem
        ):
            raise FileNotFoundError(
                f"{problem}, so part {len(parts) + 1:03d} is missing. Put all parts in "
                "one folder. If the recording was stopped early, correct its "
                "RecordingDuration."
            )
        warn(f"{problem}. It was stopped early, or its end is lost.")
    return rate, line if line > 0 else None
