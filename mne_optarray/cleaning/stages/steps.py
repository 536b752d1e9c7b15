"""The steps that act on time, and what they need to be repeated on another run."""

from typing import Any, NamedTuple

import mne
import numpy as np

from ...io.filters import check_shapes
from ...sensors.events import Events
from ...sensors.geometry import read_geometry
from ...sensors.picks import pick_named
from ..estimation.surroundings import Head, Surroundings, list_sources
from .bursts import Burst, remove_bursts
from .windowed import remove_rough_courses


class Steps(NamedTuple):
    """Which steps to take. The arrays have a row for each of ``ch_names``."""

    has_bursts: bool
    has_windows: bool  # the temporal step of filter files of version 2
    ch_names: list[str]
    head: Head
    dev_head_t: np.ndarray  # as the head was modelled
    own_std: np.ndarray  # each channel's own noise, in its unit
    by_model: bool = True  # as bursts are removed since version 3

    @property
    def label(self) -> str:
        """The steps in words."""
        names = ["burst removal"] * self.has_bursts + [
            "the temporal step"
        ] * self.has_windows
        return " and ".join(names)

    def pick(self, ch_names: list[str]) -> "Steps":
        """Give the steps for some of the channels."""
        rows = [self.ch_names.index(name) for name in ch_names]
        head = self.head._replace(cortex=self.head.cortex[rows])
        return self._replace(
            ch_names=list(ch_names), head=head, own_std=self.own_std[rows]
        )

    def list_sources(self, info: mne.Info) -> Surroundings:
        """Give the fields that the steps compare patterns with."""
        info = pick_named(info, self.ch_names)
        info["bads"], info["dev_head_t"] = (
            [],
            mne.Transform("meg", "head", self.dev_head_t),
        )
        return list_sources(self.head, read_geometry(info), np.ones(len(self.ch_names)))

    def apply(
        self, raw: mne.io.BaseRaw, events: Events, preparation: np.ndarray | None = None
    ) -> list[Burst]:
        """Take the steps in place, before any repairs and calibration that are due.

        To undo those on the sources' fields spares a pass over the samples.
        """
        if not (self.has_bursts or self.has_windows):
            return []
        around, own_std = self.list_sources(raw.info), self.own_std
        if preparation is not None:
            back = np.linalg.inv(preparation)
            around, own_std = around.mix(back), np.abs(back) @ own_std
        given = (raw, self.ch_names, around, own_std)
        events = events if self.by_model else {}
        bursts = remove_bursts(*given, events, self.by_model) if self.has_bursts else []
        if self.has_windows:
            remove_rough_courses(*given)
        return bursts

    def pack(self) -> tuple[dict[str, bool], dict[str, np.ndarray]]:
        """Give the parts of a filter's file."""
        flags = {"bursts": self.has_bursts, "temporal": self.has_windows}
        return flags | {"is_placed": self.head.is_placed, "by_model": self.by_model}, {
            "skull": self.head.skull,
            "cortex": self.head.cortex,
            "dev_head_t": self.dev_head_t,
            "own_std": self.own_std,
        }


def unpack_steps(
    flags: dict[str, Any], arrays: dict[str, np.ndarray], ch_names: list[str]
) -> Steps:
    """Read the steps from those parts."""
    skull, cortex, count = arrays["skull"], arrays["cortex"], len(ch_names)
    shapes = {"skull": (len(skull), 3), "cortex": (count, cortex.shape[-1])}
    check_shapes(arrays, **shapes, dev_head_t=(4, 4), own_std=(count,))
    head = Head(skull, bool(flags["is_placed"]), cortex)
    return Steps(
        flags["bursts"],
        flags["temporal"],
        ch_names,
        head,
        arrays["dev_head_t"],
        arrays["own_std"],
        bool(flags.get("by_model")),
    )
