"""Regression on reference sensors, and on any other channels that the user names.

Weights that are fitted to a participant hold whatever brain signal goes with the
regressors. So those of references come from the empty room, or from their places, or
else from the mains lines, with which no brain keeps step. Only what none of these
supplies is fitted to the recording, and of that only the part from outside the head is
subtracted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import warn
from scipy import linalg

from ...checks import list_names
from ...physics.interference import distant_moment_std
from ...sensors.basis import integrate_basis
from ...sensors.coils import read_coils
from ...sensors.geometry import Geometry, read_geometry
from ...sensors.noise import is_projected
from ...sensors.picks import list_meg_names, pick_named
from ...sensors.provenance import list_applied_stages
from ...sensors.stretches import RUN, cut_range
from ..brain import BrainModel
from ..chain import Chain
from ..quality.dropouts import DropoutFinder
from .bound import Ledger, hold_to_bound
from .outside import Surroundings
from .windows import Background, Windows


@dataclass(frozen=True)
class Regression:
    """The weights of some regressors, (n_channels, n_regressors), in SI units."""

    weights: np.ndarray
    regressors: list[str]

    @property
    def label(self) -> str:
        """The step in words."""
        return f"regression on {len(self.regressors)} channel(s)"

    def keep(self, ch_names: Sequence[str]) -> "Regression":
        """Take the regressors that are not among some channels to be still."""
        is_kept = np.isin(self.regressors, ch_names)
        return Regression(
            self.weights[:, is_kept], np.array(self.regressors)[is_kept].tolist()
        )

    def apply(self, chain: Chain) -> Chain:
        """Subtract the regressors' part. They hold little brain, so a forward stays."""
        inst = chain.inst
        if isinstance(inst, mne.Forward) or not self.regressors:
            return chain
        applied = list_applied_stages(inst.info) if chain.has_samples else set()
        if {"references", "regress"} & applied:
            raise ValueError(
                "The references have already been regressed out of the data, which "
                "cannot be done twice. Use the recording as it was before."
            )
        usable = set(inst.ch_names) - set(chain.holder["bads"])
        if missing := [name for name in self.regressors if name not in usable]:
            problem = f"The regressors {list_names(missing)} are bad or missing"
            if chain.has_samples:
                raise ValueError(f"{problem}. Keep them, or clean this recording anew.")
            warn(f"{problem}, so the covariance must be of data without their part.")
            return chain
        if is_projected(chain.holder["projs"], chain.ch_names):
            raise ValueError(
                "Projectors have been applied, so the regression cannot be repeated. "
                "Use the recording as it was before them."
            )
        return chain.regress(self.regressors, self.weights[chain.is_present])


def fit_references(
    model: BrainModel,
    ledger: Ledger,
    windows: Windows,
    names: list[str],
    runs: list[Chain],
    room: Chain | None,
) -> tuple[Regression | None, Ledger]:
    """Give B = C_xr C_rr^-1, bounded for what each source gives the references.

    The covariances are the empty room's, those of distant sources, or the mains'. There
    is no regression if none is known, or if it would not make the runs quieter.
    """
    own, cross = _measure(windows, runs, names)
    placed = place_references(runs[0].holder, names, model)
    if room is not None:
        known, shared = _measure(windows, [room], names)
    elif placed:
        at_head, at_references = (
            integrate_basis(geometry, model.center, 0, 2) * distant_moment_std(2)
            for geometry in (model.geometry, placed)
        )
        known, shared = at_references @ at_references.T, at_head @ at_references.T
        known += 0.03**2 * np.diag(np.diag(known))  # for their gains and axes
    elif lines := _measure_mains(runs, names):
        known, shared = (np.sum(parts, axis=0) for parts in zip(*lines, strict=True))
    else:
        return None, ledger
    std = np.sqrt(np.diag(known)) + 1e-300
    leaks = np.zeros((len(ledger.fields), len(names)), np.float32)
    if placed:
        sizes = np.linalg.norm(model.weights * model.fields, axis=0)
        scaled = model.read_elsewhere(placed) / sizes / std[:, None] * np.median(std)
        leaks = scaled.T.astype(np.float32)
    patterns = model.weights * shared / std / np.median(std)

    inverse = np.linalg.inv(known / np.outer(std, std) + 1e-10 * np.eye(len(std)))
    judge = ledger.sources._replace(passed=leaks).judge(patterns)
    readers, losses, _ = hold_to_bound(
        inverse, inverse.__rmatmul__, judge, ledger.allow(0.5)
    )
    weights = shared / std @ readers / std
    weighted = model.weights * weights
    if np.vdot(weighted @ own, weighted) > 2 * np.vdot(weighted, model.weights * cross):
        return None, ledger
    return Regression(weights, names), ledger.charge(losses)


def fit_regressors(
    model: BrainModel,
    ledger: Ledger,
    windows: Windows,
    names: list[str],
    runs: list[Chain],
    background: Background,
) -> tuple[Regression, Ledger]:
    """Regress the runs on some channels, and keep the outside part of the weights."""
    own, cross = _measure(windows, runs, names)
    std = np.sqrt(np.diag(own)) + 1e-300
    # Regressors come in any unit, and some may repeat others.
    variances, axes = np.linalg.eigh(own / np.outer(std, std))
    whitener = (axes / np.sqrt(np.maximum(variances, 1e-10))).T / std
    scale = model.weights / background.unit
    loud = ledger.matrix @ (scale * cross @ whitener.T)
    around = Surroundings.model(model, ledger, background.noise)
    anywhere = around.spread(loud, np.ones(len(around.places)))
    operator, losses = around.estimate(loud, anywhere, ledger.allow(0.5))
    removed = operator @ loud
    weights = np.linalg.lstsq(ledger.matrix, removed, 1e-6)[0] @ whitener / scale
    return Regression(weights, names), ledger.charge(losses)


def list_references(recordings: Sequence[mne.io.BaseRaw]) -> list[str]:
    """Name the reference sensors that are sound in all recordings, and warn of others.

    A fault in one of them would be added to every channel.
    """
    found = [
        [raw.ch_names[row] for row in mne.pick_types(raw.info, ref_meg=True)]
        for raw in recordings
    ]
    names = [name for name in found[0] if all(name in others for others in found)]
    faulty = {name for raw in recordings for name in _list_dropouts(raw, names)}
    if left_out := [name for name in names if name in faulty]:
        warn(
            f"The references {list_names(left_out)} are flat, railed or lost at times, "
            "and were not used."
        )
    return [name for name in names if name not in faulty]


def check_regressors(raw: mne.io.BaseRaw, names: Sequence[str]) -> None:
    """Refuse channels that cannot be regressed out of a run."""
    if missing := [n for n in names if n not in raw.ch_names or n in raw.info["bads"]]:
        others = [n for n in raw.ch_names if n not in list_meg_names(raw.info)]
        raise ValueError(
            f"The regressors {list_names(missing)} are bad or missing. Beside its MEG "
            f"channels, the recording has {list_names(others) or 'none'}."
        )
    if on_head := [name for name in names if name in list_meg_names(raw.info)]:
        raise ValueError(
            f"{list_names(on_head)} record(s) the brain, whose signal a regression "
            "would remove. If it is a reference, give it the type 'ref_meg'."
        )
    dropouts = _list_dropouts(raw, list(names))
    if spoilt := [name for name, kind in dropouts.items() if kind == "non-finite"]:
        raise ValueError(
            f"The regressors {list_names(spoilt)} have samples that are not numbers. "
            "Fill their gaps, or leave them out."
        )


def _list_dropouts(raw: mne.io.BaseRaw, names: list[str]) -> dict[str, str]:
    """Give a kind of dropout for each channel that has one, "non-finite" if it has."""
    found: dict[str, str] = {}
    finders = [DropoutFinder([name], raw.info["sfreq"]) for name in names]
    for start, stop in cut_range(0, raw.n_times, RUN // 8) if names else ():
        samples = raw.get_data(names, start, min(stop + 2, raw.n_times))
        for finder, row in zip(finders, samples[:, None], strict=True):
            with np.errstate(invalid="ignore"):
                finder.add(start, row, np.diff(row))
        for name in np.array(names)[~np.isfinite(samples).all(axis=1)].tolist():
            found[name] = "non-finite"
    for name, finder in zip(names, finders, strict=True):
        if any(span.kind == "gap" for span in finder.list_spans()):
            found.setdefault(name, "flat")
    return found


def _measure(
    windows: Windows, runs: list[Chain], names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the regressors' covariance, and that of the MEG channels with them."""
    parts = []
    for run in runs:
        count = len(run.ch_names)
        matrix = np.eye(count) if run.matrix is None else run.matrix
        joint = replace(
            run,
            matrix=linalg.block_diag(matrix, np.eye(len(names))),
            regressors=(*run.regressors, *names),
            repairs=None,
        )
        if len(starts := windows.sample_starts(run.inst)):
            parts += list(windows.read(joint, starts))
    if not parts:
        raise ValueError("The recording is too short for a regression. Leave it out.")
    samples = np.hstack(parts)
    products = samples @ samples[count:].T / samples.shape[1]
    return products[count:], products[:count]


def _measure_mains(
    runs: list[Chain], names: list[str]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give the same at each line of the mains that the runs have, and can resolve."""
    info = runs[0].holder
    mains = [info["line_freq"]] if info["line_freq"] else [50.0, 60.0]
    lines = [
        Windows(info, (line - 1, line + 1))
        for line in np.outer(mains, [1, 2, 3]).ravel()
        if info["highpass"] < line - 1 and line + 1 < info["lowpass"]
    ]
    return [
        _measure(line, runs, names)
        for line in lines
        if sum(len(line.list_starts(run.inst)) for run in runs) > 2 * len(names)
    ]


def place_references(
    info: mne.Info, names: list[str], model: BrainModel
) -> Geometry | None:
    """Give the references on the modelled head, if all have a place and a coil."""
    info = pick_named(info, names)
    info["dev_head_t"] = model.info["dev_head_t"]
    for channel in info["chs"]:
        channel["kind"], loc = FIFF.FIFFV_MEG_CH, channel["loc"]
        is_placed = np.isfinite(loc).all() and loc[:3].any() and loc[9:].any()
        if not is_placed or channel["coil_type"] not in read_coils():
            return None
    return read_geometry(info)
