"""The advice as Python, to paste into a script that has ``mne`` and ``raw``."""

import textwrap
from pathlib import Path

from .candidate import SSS_METHODS, FilterCandidate
from .inputs import Channels


def write_script(
    best: FilterCandidate,
    channels: Channels,
    proj_file: str | Path | None,
) -> str:
    """Write the best filter as code. The empty room's projectors come from a file."""
    lines = []
    if channels.unmarked:
        lines.append(f'raw.info["bads"] += {channels.unmarked!a}')
    if dead := [n for n in channels.meg_names if n not in channels.geometry.ch_names]:
        lines += [
            "import numpy  # MNE would spread a bad channel's NaN to all",
            f"dead = {dead!a}",
            "raw.load_data().apply_function(lambda x: numpy.nan_to_num(x), dead)",
        ]
    if channels.unplaced:
        lines.append(
            f"raw.drop_channels({channels.unplaced!a})  # they have no position"
        )
    if best.method in SSS_METHODS:
        lines += _write_separation(best, channels, proj_file)
    elif best.method != "none":
        lines += _write_projection(best, channels, proj_file)
    return "\n".join(lines) or "# Leave raw as it is."


def as_comment(text: str) -> str:
    """Make any text harmless in a script; prose is wrapped, tables are not."""
    lines = text.splitlines()
    if len(lines) == 1:
        lines = textwrap.wrap(text, 86)
    return "\n".join(f"# {line}".rstrip() for line in lines)


def _write_projection(
    best: FilterCandidate, channels: Channels, proj_file: str | Path | None
) -> list[str]:
    lines, parts = [], []
    if idle := [
        k for k, proj in enumerate(channels.info["projs"]) if not proj["active"]
    ]:
        lines.append(f"raw.del_proj({idle})  # or they would be applied too")
    if best.method.startswith("hfc"):
        parts.append(f"mne.preprocessing.compute_proj_hfc(raw.info, {best.ext_order})")
    elif best.method.startswith("amm"):
        lines.insert(0, "import mne_optarray")
        orders = f"{best.int_order}, {best.ext_order}"
        parts.append(f"mne_optarray.compute_proj_amm(raw.info, {orders})")
    if best.n_projectors:
        parts.append(_read_projectors(proj_file))
    first, *others = parts
    lines += [f"projs = {first}", *(f"projs += {part}" for part in others)]
    return [*lines, "raw.load_data().add_proj(projs).apply_proj()"]


def _read_projectors(proj_file: str | Path | None) -> str:
    if proj_file is None:
        return "result.room_projs"
    return f"mne.read_proj({str(proj_file)!a})"


def _write_separation(
    best: FilterCandidate, channels: Channels, proj_file: str | Path | None
) -> list[str]:
    options = {key: repr(value) for key, value in best.maxwell_kwargs.items()}
    if "extended_proj" in options:
        options["extended_proj"] = _read_projectors(proj_file)
    arguments = [f"    {key}={value}," for key, value in options.items()]
    lines = ["raw = mne.preprocessing.maxwell_filter(", "    raw,", *arguments, ")"]
    if (position := channels.info["dev_head_t"]) is not None:
        rows = [f"    {row}," for row in position["trans"].tolist()]
        lines[:0] = [
            "# The origin holds at the head position that was tuned, in any run.",
            'position = raw.info["dev_head_t"]',
            'raw.info["dev_head_t"] = mne.Transform("meg", "head", [',
            *rows,
            "])",
        ]
        lines.append('raw.info["dev_head_t"] = position')
    if len(channels.meg_names) > len(channels.geometry):
        lines.insert(0, 'bads = list(raw.info["bads"])')
        lines.append('raw.info["bads"] = bads  # MNE only interpolated them')
    if channels.blocks_sss:
        lines.insert(0, 'raw.info["projs"].clear()  # applied, and none is for MEG')
    return lines
