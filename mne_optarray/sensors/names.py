"""The sensor and the axis in a channel's name."""

import re

_LAST = re.compile(r"(.+?)(?:\s*[\[(]([XYZ])[\])]|[ _-]+b?([XYZ]))", re.IGNORECASE)


def split_axis(ch_name: str) -> tuple[str, str]:
    """Split ``LJ [Y]``, ``FL1(X)``, ``S001-Z`` or ``X12``; any other has no axis."""
    if match := _LAST.fullmatch(ch_name.strip()):
        return match[1], (match[2] or match[3]).upper()
    if match := re.fullmatch(r"([XYZ])(\d+)", ch_name):
        return match[2], match[1]
    return ch_name, ""
