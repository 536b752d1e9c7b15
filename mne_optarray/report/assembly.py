"""The pages that say how to print a helmet, fill it and find it on the head."""

from html import escape

import mne
import numpy as np

from ..head.anatomy import Anatomy
from ..helmet.solid import HelmetSolid, read_holders
from ..viz.helmet import draw_assembly, draw_helmet
from .pages import add_figure, render_rows

_WAYS = (("left", "right"), ("backward", "forward"), ("down", "up"))
_STEPS = (
    "Print one holder first, with --holder, and change --tolerance until a sensor "
    "slides in with no play. Nobody has printed one of these helmets yet.",
    "Push each sensor in from outside, until its tip meets the ledge. Its +Y axis must "
    "point to the pointed tab, which has the label under it. The other way round, its "
    "X and Y channels would be reversed.",
    "Pass a cable tie through the two tabs, over the sensor's back and beside its "
    "cable.",
    "Enter each sensor's name beside its slot, in the slot table.",
    "Thread a chin strap, up to 15 mm wide, through the slots before the ears.",
    "At each session, scan or digitise the bottom of each marker's pit, together with "
    "the face. Give those points to coregister_array.",
)


def add_assembly(report: mne.Report, helmet: HelmetSolid, head: Anatomy) -> None:
    """Add the solid from all sides, the steps, and each holder's name and direction."""
    add_figure(report, draw_helmet(helmet, head), "Helmet", str(helmet))
    steps = "".join(f"<li>{escape(step)}</li>" for step in _STEPS)
    report.add_html(f"<ol>{steps}</ol>", "Assembly", tags=("methods",))
    caption = (
        "The helmet flattened, and seen from outside. Each arrow points to the "
        "holder's pointed tab, which is the way of the sensor's +Y axis."
    )
    add_figure(report, draw_assembly(helmet, head), "Holders and markers", caption)
    sockets = read_holders(helmet)[0]
    rows = [
        [name, label, ", ".join(channels), _name_way(frame[1])]
        for name, label, channels, frame in zip(
            sockets.names, helmet.labels, sockets.ch_names, sockets.frames, strict=True
        )
    ]
    table = render_rows(["Slot", "Label", "Channels", "Pointed tab"], *rows)
    report.add_html(table, "Each holder", tags=("methods",))


def _name_way(direction: np.ndarray) -> str:
    """Name the one or two ways that a direction mostly goes, for the wearer."""
    axes = [a for a in np.argsort(-np.abs(direction))[:2] if abs(direction[a]) > 0.38]
    return " and ".join(_WAYS[axis][int(direction[axis] > 0)] for axis in axes)
