"""An ``mne.Forward`` for a gain that MNE did not compute.

MNE has no public constructor, so a cheap forward is made once and then refilled.
"""

from copy import deepcopy
from functools import cached_property

import mne
import numpy as np
from mne.transforms import Transform

from ..sensors.info import build_info


class ForwardMould:
    """All of a forward that does not depend on the sensors."""

    def __init__(self, trans: Transform, src: mne.SourceSpaces) -> None:
        info = build_info(np.array([[0.3, 0.4, 1.0]]), np.eye(1, 3), None, "point")
        info["dev_head_t"] = Transform("meg", "head")
        unbounded = mne.make_sphere_model(head_radius=None, verbose=False)
        # MNE takes its time over each source, so it is given one of each space.
        few = src.copy()
        for space in few:
            space["inuse"][space["vertno"][1:]] = 0
            space.update(vertno=space["vertno"][:1], nuse=min(space["nuse"], 1))
        with np.errstate(all="ignore"):  # this gain is thrown away
            self._free = mne.make_forward_solution(
                info, trans, few, unbounded, eeg=False, verbose=False
            )
        for placed, space in zip(self._free["src"], src, strict=True):
            for key in ("inuse", "vertno", "nuse", "patch_inds"):
                placed[key] = deepcopy(space.get(key))
        self.sources = np.vstack([s["rr"][s["vertno"]] for s in self._free["src"]])
        count = len(self.sources)
        blank = np.zeros((1, 3 * count))
        self._free.update(
            nsource=count,
            source_rr=self.sources,  # in the head frame
            source_nn=np.tile(np.eye(3), (count, 1)),
            _orig_sol=blank,
        )
        self._free["sol"].update(data=blank, ncol=3 * count)

    @cached_property
    def _fixed(self) -> mne.Forward:
        return mne.convert_forward_solution(self._free, force_fixed=True, verbose=False)

    def fill(self, info: mne.Info, gain: np.ndarray, fixed: bool) -> mne.Forward:
        """Make a forward from the gain along x, y and z: (n_channels, n_sources, 3)."""
        forward = (self._fixed if fixed else self._free).copy()
        names = list(info["ch_names"])
        own = {
            "chs": [
                channel | {"loc": channel["loc"].copy()} for channel in info["chs"]
            ],
            "dev_head_t": info["dev_head_t"].copy(),
            "ch_names": names,
            "nchan": len(names),
        }
        forward["info"] = mne.Info({**forward["info"], **own})
        # Saving and converting start again from this, so it is always free.
        forward["_orig_sol"] = gain.reshape(len(gain), -1)
        if fixed:
            data = np.einsum("csx,sx->cs", gain, forward["source_nn"]).astype(
                np.float32
            )
        else:
            data = forward["_orig_sol"].copy()
        forward["sol"].update(data=data, nrow=len(names), row_names=list(names))
        forward["nchan"] = len(names)
        return forward


def multiply_forward(
    forward: mne.Forward, matrix: np.ndarray, ch_names: list[str]
) -> None:
    """Filter the named channels in place, also where conversions start from."""
    rows = [forward["sol"]["row_names"].index(name) for name in ch_names]
    for holder, key in ((forward["sol"], "data"), (forward, "_orig_sol")):
        gain = holder[key].copy()
        gain[rows] = matrix @ holder[key][rows]
        holder[key] = gain


def read_free_gain(forward: mne.Forward) -> np.ndarray:
    """Give the gain that one of our forwards was filled with."""
    return forward["_orig_sol"].reshape(forward["nchan"], -1, 3)
