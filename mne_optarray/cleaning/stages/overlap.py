"""Maps that change from window to window, applied with smooth joins."""

from collections.abc import Callable

import mne
import numpy as np

from ...sensors.stretches import cut_range, list_stretches

# From a window's sum of products, (n_channels, n_channels), its sum of samples and
# their count, gives factors A and B such that A B is the map to subtract.
Fitter = Callable[[np.ndarray, np.ndarray, int], tuple[np.ndarray, np.ndarray]]


def subtract_by_window(
    raw: mne.io.BaseRaw, ch_names: list[str], duration: float, fit: Fitter
) -> None:
    """Subtract in place the map of each window, which overlaps the next by half.

    No window reaches into a bad span or over a join. Those spans stay as they are, as
    do stretches with fewer than three samples for each channel. Each half is read twice
    and multiplied once, and fades from the map of one window to that of the next.
    """
    rows = [raw.ch_names.index(name) for name in ch_names]
    for first, last in list_stretches(raw):
        if last - first < 3 * len(rows):
            continue
        # Whole halves only, so that no window is shorter than was asked for.
        count = max(int(2 * (last - first) / (duration * raw.info["sfreq"])), 2)
        halves = list(cut_range(first, last, -(-(last - first) // count)))
        samples = raw[rows, slice(*halves[0])][0]
        # A sensor's offset can be a million times its signal, and would swamp the sums.
        offset = np.nan_to_num(samples.mean(axis=1, keepdims=True))
        samples -= offset
        sums, earlier = _sum(samples), None
        for (start, stop), following in zip(halves, [*halves[1:], None], strict=True):
            later, ahead, ahead_sums = earlier, samples, sums
            if following:
                ahead = raw[rows, slice(*following)][0] - offset
                ahead_sums = _sum(ahead)
                later = fit(*(a + b for a, b in zip(sums, ahead_sums, strict=True)))
            assert later is not None
            (a, b), (c, d) = earlier or later, later
            fade = (
                np.sin(np.pi / 2 * (np.arange(stop - start) + 0.5) / (stop - start))
                ** 2
            )
            courses = np.vstack([b, d]) @ samples
            courses[: len(b)] *= 1 - fade
            courses[len(b) :] *= fade
            samples -= np.hstack([a, c]) @ courses
            samples += offset
            raw[rows, start:stop] = samples
            samples, sums, earlier = ahead, ahead_sums, later


def _sum(samples: np.ndarray) -> tuple:
    if not np.isfinite(sums := samples.sum(axis=1)).all():
        raise ValueError(
            "Some samples are not numbers, which a filter would spread. Mark their "
            "channels bad, or annotate them as BAD, as check_recording does."
        )
    return samples @ samples.T, sums, samples.shape[1]
