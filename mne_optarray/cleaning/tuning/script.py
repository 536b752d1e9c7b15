"""The advice as Python, to paste into a script that has ``mne`` and ``raw``."""

import textwrap
from pathlib import Path

from ..channels import Channels
from .candidate import SSS_METHODS, FilterCandidate


def write_script(
    best: FilterCandidate,
    channels: Channels,
    proj_file: str | Path | None,
    filter_file: str | Path | None,
) -> str:
    """Write the best filter as code. Extended SSS reads its projectors from a file."""
    if best.method not in (*SSS_METHODS, "hfc", "none"):
        if filter_file is None:
            return "raw = result.apply(raw)"
        read = f"mne_optarray.read_filter({str(filter_file)!a})"
        return f"import mne_optarray\n\nraw = {read}.apply(raw)"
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
    elif best.method == "hfc":
        projs = channels.info["projs"]
        idle = [index for index, proj in enumerate(projs) if not proj["active"]]
        if idle:
            lines.append(f"raw.del_proj({idle})  # or they would be applied with HFC")
        lines += [
            f"projs = mne.preprocessing.compute_proj_hfc(raw.info, {best.ext_order})",
            "raw.load_data().add_proj(projs).apply_proj()",
        ]
    return "\n".join(lines) or "# Leave raw as it is."


def as_comment(text: str) -> str:
    """Make any text harmless in a script; prose is wrapped, tables are not."""
    lines = text.splitlines()
    if len(lines) == 1:
        lines = textwrap.wrap(text, 86)
    return "\n".join(f"# {line}".rstrip() for line in lines)


def _write_separation(
    best: FilterCandidate, channels: Channels, proj_file: str | Path | None
) -> list[str]:
    options = {key: repr(value) for key, value in best.maxwell_kwargs.items()}
    if "extended_proj" in options:
        options["extended_proj"] = (
            'result.maxwell_kwargs["extended_proj"]'
            if proj_file is None
            else f"mne.read_proj({str(proj_file)!a})"
        )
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
