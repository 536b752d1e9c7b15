"""A Cerca recording: its samples, and the files beside them that say what they are."""

import json
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans, get_ras_to_neuromag_trans
from mne.utils import warn

from ..checks import list_names
from .channel_lists import simplify_name
from .cmeg import RawCMEG, find_stem, index_part, list_parts, measure_rate
from .positions import read_axis_lengths, read_positions
from .slots import place_sensors
from .tables import find_beside, read_table, read_text

_VOLTS_PER_NANOTESLA = 2.7
# However the heading is written, the column holds V/nT.
_GAINS = ("v0x2fnt", "v/nt", "nt0x2fv", "nt/v")


class _Channels(NamedTuple):
    names: list[str]
    kinds: list[str]  # as MNE names them
    gains: np.ndarray  # in V/nT
    bads: list[str]


def read_cerca(path: Path, is_placed: bool) -> mne.io.BaseRaw:
    """Open a recording; with ``is_placed``, put its sensors where its own files say."""
    parts = [index_part(each) for each in list_parts(path)]

    def beside(ending: str) -> Path:
        return find_beside(path, f"{find_stem(path)}_{ending}")

    if beside("channels.tsv").is_file():
        channels = _read_channel_table(source := beside("channels.tsv"))
    elif beside("SessionInfo.txt").is_file():
        channels = _read_session_info(source := beside("SessionInfo.txt"))
    else:
        raise FileNotFoundError(
            f"{path.name} has no names for its channels. Put "
            f"{beside('channels.tsv').name} or {beside('SessionInfo.txt').name} "
            "beside it."
        )
    for part in parts:
        if part.n_rows - 1 != len(channels.names):
            raise ValueError(
                f"{source.name} lists {len(channels.names)} channels, but "
                f"{part.path.name} holds {part.n_rows - 1}. Use the files of one "
                "recording."
            )
    rate, line = _read_rates(beside("meg.json"), measure_rate(parts))
    info = mne.create_info(channels.names, rate, channels.kinds)
    info["bads"], info["line_freq"], info["dev_head_t"] = channels.bads, line, None
    is_sensor = np.array(channels.kinds) == "mag"
    for row in np.flatnonzero(is_sensor):
        info["chs"][row]["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    scales = np.where(is_sensor, 1e-9 / channels.gains, 1.0)
    config = beside("HelmConfig.tsv")
    if not (is_placed and config.is_file()):
        if is_placed and source.suffix == ".tsv":
            warn(f"{config.name} is missing, so the sensors have no positions.")
        return RawCMEG(parts, info, scales)
    lengths = read_axis_lengths(config)
    scales /= [lengths.get(simplify_name(name), 1.0) for name in channels.names]
    raw = RawCMEG(parts, info, scales)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*are not unit vectors")
        place_sensors(raw, read_positions(config, "auto", None)[0], None)
    _place_head(raw, beside("SensorTransform.tsv"), beside("digitisation.xyz"))
    return raw


def _read_session_info(path: Path) -> _Channels:
    lines = (line.partition(":") for line in read_text(path).splitlines())
    facts = {key.strip().lower(): value.strip() for key, _, value in lines}
    gain = re.match(r"\d*[.,]?\d+", facts.get("opm gain", ""))
    if (
        not gain
        or not float(gain[0].replace(",", "."))
        or not facts.get("sensor names")
    ):
        raise ValueError(
            f"{path.name} lacks the lines 'OPM Gain:' and 'Sensor Names:'. Use the "
            "file as the system wrote it."
        )
    names = [name.strip() for name in facts["sensor names"].split(",") if name.strip()]
    kinds = [
        "stim" if "trigger" in n.lower() else "misc" if "bnc" in n.lower() else "mag"
        for n in names
    ]
    volts = _VOLTS_PER_NANOTESLA * float(gain[0].replace(",", "."))
    return _Channels(names, kinds, np.full(len(names), volts), [])


def _read_channel_table(path: Path) -> _Channels:
    table = read_table(path, *(("name", "type", gain) for gain in _GAINS))
    if table is None:
        raise ValueError(
            f"{path.name} lacks the columns name, type and V/nT. Use the file as the "
            "system wrote it."
        )
    names, words = table.text("name"), table.words("type")
    kinds = [{"megmag": "mag", "trig": "stim"}.get(word, "misc") for word in words]
    is_sensor = np.array(kinds) == "mag"
    gains = np.ones(len(names))
    heading = next(gain for gain in _GAINS if gain in table.headings)
    gains[is_sensor] = table.keep_rows(is_sensor).numbers(heading)
    if not (gains > 0).all():
        raise ValueError(
            f"{path.name} has no gain for {list_names(np.array(names)[~(gains > 0)])}. "
            f"Fill it in: it is usually {_VOLTS_PER_NANOTESLA} V/nT."
        )
    states = zip(names, table.words("status"), strict=True)
    return _Channels(
        names, kinds, gains, [name for name, state in states if state == "bad"]
    )


def _read_rates(path: Path, measured: float) -> tuple[float, float | None]:
    """Give the sampling rate and any mains frequency."""
    if not path.is_file():
        return measured, None
    try:
        facts = json.loads(read_text(path))
        rate = float(facts.get("SamplingFrequency", measured))
        line = facts.get("PowerLineFrequency")
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path.name} is damaged ({error}). Mend or remove it."
        ) from error
    if not abs(rate / measured - 1) < 0.05:
        raise ValueError(
            f"{path.name} says {rate:g} Hz, but the samples' times say {measured:g} "
            "Hz. Use the files of one recording."
        )
    return rate, float(line) if isinstance(line, int | float) and line > 0 else None


def _place_head(raw: mne.io.BaseRaw, transform: Path, digitized: Path) -> None:
    """Set the head's shape and position, whose frame the last three points give."""
    if missing := [path.name for path in (transform, digitized) if not path.is_file()]:
        if len(missing) == 1:
            warn(f"{missing[0]} is missing, so the head's position is unknown.")
        return
    matrix, points = _read_numbers(transform, 0, 4), _read_numbers(digitized, 2, 3)
    turn = matrix[:3, :3]
    if (
        len(matrix) != 4
        or not np.allclose(turn @ turn.T, np.eye(3), atol=0.01)
        or np.linalg.det(turn) < 0
    ):
        raise ValueError(
            f"{transform.name} is no 4 by 4 turn and shift. Mend or remove it."
        )
    if len(points) < 3 or not 0.05 < np.linalg.norm(points[-1] - points[-2]) < 0.25:
        raise ValueError(
            f"{digitized.name} must end with the nasion, LPA and RPA, in metres. Mend "
            "or remove it."
        )
    to_head = get_ras_to_neuromag_trans(*points[-3:])
    *shape, nasion, lpa, rpa = apply_trans(to_head, points)
    montage = mne.channels.make_dig_montage(
        None, nasion, lpa, rpa, np.array(shape) if shape else None, coord_frame="head"
    )
    raw.set_montage(montage, verbose=False)
    raw.info["dev_head_t"] = Transform("meg", "head", to_head @ matrix)


def _read_numbers(path: Path, n_skipped: int, width: int) -> np.ndarray:
    rows = [line.split() for line in read_text(path).splitlines()[n_skipped:]]
    try:
        cells = [
            [float(cell.replace(",", ".")) for cell in row[-width:]]
            for row in rows
            if row
        ]
        return np.array(cells).reshape(-1, width)
    except ValueError as error:
        raise ValueError(
            f"{path.name} must hold {width} numbers a line ({error}). Mend or remove "
            "it."
        ) from error
