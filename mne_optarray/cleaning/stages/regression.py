"""Regression on reference sensors, and on any other channels that the user names.

The weights are those of least squares, B = C_xr C_rr^-1, where x are the MEG channels
and r the regressors. The covariances are those that a filter may be fitted to, so what
is locked to the events takes no part. The stage then subtracts B r from all samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from mne.utils import warn

from ...checks import list_names
from ...sensors.noise import is_projected
from ...sensors.picks import list_meg_names
from ...sensors.provenance import list_applied_stages
from ..chain import Chain
from ..estimation.cross_spectra import CrossSpectra
from ..quality.dropouts import DropoutFinder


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
        """Subtract the regressors' part. They hold no brain, so a forward stays."""
        inst = chain.inst
        if isinstance(inst, mne.Forward) or not self.regressors:
            return chain.skip("references").skip("regress")
        if chain.has_samples and {"references", "regress"} & list_applied_stages(
            inst.info
        ):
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

    def list_shapes(self, n_channels: int) -> dict[str, tuple[int, ...]]:
        """Give the shapes that its arrays must have."""
        return {"weights": (n_channels, len(self.regressors))}


def fit_regression(spectra: CrossSpectra, regressors: list[str]) -> Regression:
    """Fit to the cross-spectra of the MEG channels and then the regressors."""
    own = slice(-len(regressors), None)
    covariance = spectra.weigh_for(own)
    # Regressors come in any unit, and some may repeat others.
    std = np.sqrt(np.maximum(np.diag(covariance)[own], 1e-300))
    inverse = np.linalg.pinv(covariance[own, own] / np.outer(std, std), 1e-12)
    return Regression(covariance[: own.start, own] / std @ inverse / std, regressors)


def list_references(recordings: Sequence[mne.io.BaseRaw]) -> list[str]:
    """Name the reference sensors that are sound in all recordings, and warn of others.

    A fault in one of them would be added to every channel.
    """
    found = [
        [raw.ch_names[row] for row in mne.pick_types(raw.info, ref_meg=True)]
        for raw in recordings
    ]
    names = [name for name in found[0] if all(name in others for others in found)]
    faulty = set()
    for raw in recordings if names else ():
        finder, samples = DropoutFinder(names, raw.info["sfreq"]), raw.get_data(names)
        with np.errstate(invalid="ignore"):
            finder.add(0, samples, np.diff(samples))
        faulty |= {span.ch_name for span in finder.list_spans()}
        faulty |= set(np.array(names)[~(np.ptp(samples, axis=1) > 0)].tolist())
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
    samples = raw.get_data(list(names)) if names else np.empty((0, 1))
    with np.errstate(invalid="ignore"):
        is_usable = np.isfinite(samples).all(axis=1) & (np.ptp(samples, axis=1) > 0)
    if not is_usable.all():
        raise ValueError(
            f"The regressors {list_names(np.array(names)[~is_usable])} are flat, or "
            "have samples that are not numbers. Fill their gaps, or leave them out."
        )
