"""The stages that only older filter files have."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise

import mne
import numpy as np
from scipy import fft

from ...sensors.picks import pick_named
from ...sensors.provenance import mark_filtered, mark_projected
from ...sensors.stretches import cut_range, list_stretches
from ...threads import count_threads
from ..brain import model_brain
from ..chain import Chain, list_trials
from ..streaming import Reader, read_samples
from .bound import Ledger
from .bursts import BurstRemoval
from .lasting import remove_lasting
from .matrix import check_same_projectors
from .room import list_harmonics
from .windows import Windows

# One band fades into the next from this factor below their edge to as far above it.
# So gentle a crossover does not ring after a spike.
_FADE = 2**0.4
# The samples that a block needs around it, in periods of the lowest edge.
_N_PERIODS, _BLOCK_SECONDS = 8, 20.0


@dataclass(frozen=True)
class Search:
    """A stage that searched each recording anew. Today's search takes its place."""

    has_bursts: bool
    has_lasting: bool

    label = "near sources"

    def apply(self, chain: Chain) -> Chain:
        """Remove near sources within the bound, and leave the room to what follows."""
        if not chain.can_take(self.label):
            return chain
        model = model_brain(pick_named(chain.holder, chain.ch_names), None)
        ledger = Ledger.open(model)
        ledger = before = ledger.project(list_harmonics(model, ledger))
        if self.has_lasting and (background := Windows(chain.holder).measure(chain)):
            ledger = remove_lasting(model, ledger, background, restart=None)[0]
        if self.has_bursts:
            whole = replace(chain, is_present=np.ones(len(chain.ch_names), bool))
            cleared = BurstRemoval.prepare(model, ledger).apply(whole)
            chain = replace(cleared, is_present=chain.is_present)
        taken = (before.matrix - ledger.matrix) * model.weights.T / model.weights
        return chain.multiply(np.eye(len(taken)) - taken)


@dataclass(frozen=True)
class Bands:
    """A filter by band: rising edges in Hz, and a matrix on each side of each."""

    edges: np.ndarray  # (n_bands - 1,)
    matrices: np.ndarray  # (n_bands, n_channels, n_channels)
    matrix: np.ndarray  # the single filter that they replace
    projs: tuple[mne.Projection, ...] = ()  # that the data had been through

    @property
    def label(self) -> str:
        """The step in words."""
        return f"A filter for each of {len(self.matrices)} bands"

    def apply(self, chain: Chain) -> Chain:
        """Filter a recording, each epoch, or an average."""
        if not chain.has_samples:
            raise ValueError(
                f"A filter by band cannot be applied to a {type(chain.inst).__name__}, "
                "which has no frequencies. Filter the recording, and compute from that."
            )
        check_same_projectors(chain, self.projs, self.label)
        mark_filtered(chain.holder, self.label, {})
        mark_projected(chain.holder["projs"], self.projs)
        own = Bands(
            self.edges, np.array([*map(chain.adapt, self.matrices)]), self.matrix
        )
        if chain.is_raw:
            return chain.restart(own._make_reader(chain))
        chain = chain.settle()
        for samples in list_trials(chain.inst):
            samples[chain.rows] = own.filter(samples[chain.rows], chain.holder["sfreq"])
        return chain

    def weigh(self, frequencies: np.ndarray) -> np.ndarray:
        """Give each band's share of each frequency. The shares add up to 1."""
        octaves = np.log(np.maximum(frequencies, 1e-9) / self.edges[:, None]) / np.log(
            _FADE
        )
        above = (1 + np.sin(np.pi / 2 * np.clip(octaves, -1, 1))) / 2
        ones = np.ones((1, len(frequencies)))
        return -np.diff(np.vstack([ones, above, 0 * ones]), axis=0)

    def filter(
        self, samples: np.ndarray, sfreq: float, ends: tuple[int, int] = (0, 0)
    ) -> np.ndarray:
        """Filter samples, of which so many at each end are only the context."""
        count, margin = samples.shape[1], self._count_margin(sfreq)
        # The lowest band takes the trend, and mirroring continues the rest smoothly.
        trend = np.linspace(samples[:, 0], samples[:, -1], count, axis=1)
        padding = (margin - ends[0], margin - ends[1])
        padded = np.pad(
            samples - trend, ((0, 0), padding), "reflect", reflect_type="odd"
        )
        fade = np.sin(np.pi / 2 * np.arange(margin // 4) / (margin // 4)) ** 2
        padded[:, : len(fade)] *= fade
        padded[:, -len(fade) :] *= fade[::-1]
        length = fft.next_fast_len(padded.shape[1], real=True)
        spectra = fft.rfft(padded, length, workers=count_threads())
        output = np.zeros_like(spectra)
        for matrix, shares in zip(
            self.matrices, self.weigh(fft.rfftfreq(length, 1 / sfreq)), strict=True
        ):
            if (used := np.flatnonzero(shares)).size:
                bins = slice(used[0], used[-1] + 1)
                output[:, bins] += (
                    matrix @ (spectra[:, bins] * shares[bins]).view(float)
                ).view(complex)
        whole = fft.irfft(output, length, workers=count_threads())
        kept = whole[:, margin : margin + count - sum(ends)]
        return kept + self.matrices[0] @ trend[:, ends[0] : count - ends[1]]

    def _make_reader(self, chain: Chain) -> Reader:
        """Filter fixed blocks, so that a sample is the same however it is asked for."""
        raw, rows, sfreq = chain.inst, chain.rows, chain.holder["sfreq"]
        margin = self._count_margin(sfreq)
        # A bad span is filtered on its own, so that nothing of it reaches the rest.
        edges = np.unique([0, *np.ravel(list_stretches(raw)), raw.n_times]).astype(int)
        cut = partial(cut_range, longest=max(round(_BLOCK_SECONDS * sfreq), 4 * margin))
        blocks = [(*b, *ends) for ends in pairwise(edges.tolist()) for b in cut(*ends)]

        @lru_cache(2)
        def filter_block(start: int, stop: int, first: int, last: int) -> np.ndarray:
            ends = (min(margin, start - first), min(margin, last - stop))
            return self.filter(chain.read(start - ends[0], stop + ends[1]), sfreq, ends)

        def read(start: int, stop: int) -> np.ndarray:
            samples = read_samples(raw, start, stop)
            for block in blocks:
                if (a := max(block[0], start)) < (b := min(block[1], stop)):
                    part = filter_block(*block)[:, a - block[0] : b - block[0]]
                    samples[rows, a - start : b - start] = part
            return samples

        return read

    def _count_margin(self, sfreq: float) -> int:
        return max(round(_N_PERIODS * sfreq / self.edges[0]), 8)
