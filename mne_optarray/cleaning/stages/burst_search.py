"""Finding passing fields from outside the helmet, in windows of a recording.

All fields here are in units of each channel's own noise.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...physics.interference import find_noise_limit
from ...physics.sparing import fit_readers
from ...physics.subspaces import column_space, project_out
from ...sensors.stretches import cut_range, find_runs
from ...threads import map_threads
from ..estimation.admission import MAY_LOSE, find_objection
from ..estimation.artefact_models import ArtefactModels, split_located
from ..estimation.locating import Located, Locator
from ..estimation.source_models import SourceModels
from ..quality.sensor_noise import invert_covariance

# A source may lose this share of its amplitude while a burst beside it is removed.
_MOST_LOST = 1 / 3
# The two halves of a burst take turns, this many times in each window.
_N_TURNS = 5
# So many windows fit a CPU's cache.
_BLOCK = 12


class Found(NamedTuple):
    """A burst's range of windows, its source, and the filter that reads it."""

    first: int
    last: int
    source: Located
    reader: np.ndarray


class Background(NamedTuple):
    """What the usual windows are like, and which are not."""

    whitener: np.ndarray
    is_loud: np.ndarray
    patterns: np.ndarray  # each window's loudest, whitened


def measure_background(windows: np.ndarray, share: float) -> Background | None:
    """Measure the windows that are not loud; give None if they are too few."""
    _, n_channels, width = windows.shape
    limit = find_noise_limit(n_channels, share * width / 2)
    is_quiet = is_used = np.asarray(windows.any(axis=(1, 2)))
    blocks = [slice(*ends) for ends in cut_range(0, len(windows), _BLOCK)]
    for _ in range(3):
        if is_quiet.sum() * width * share < 4 * n_channels:
            return None
        products = map_threads(partial(_sum_products, windows, is_quiet), blocks)
        precision = invert_covariance(
            np.sum(products, axis=0) / (is_quiet.sum() * width)
        )
        whitener = np.linalg.cholesky(precision).T
        found = map_threads(partial(_find_loudest, windows, whitener), blocks)
        powers, patterns = map(np.concatenate, zip(*found, strict=True))
        was_quiet, is_quiet = is_quiet, is_used & (powers < limit)
        if np.array_equal(was_quiet, is_quiet):
            break
    return Background(whitener, is_used & ~is_quiet, patterns)


def find_bursts(
    windows: np.ndarray,
    background: Background,
    source_models: SourceModels,
    own_std: np.ndarray,
    share: float,
    models: ArtefactModels | None,
) -> list[Found]:
    """Search windows, (n_windows, n_channels, width), that are zero where unused.

    ``share`` of the samples are independent. With no ``models``, each burst keeps its
    measured pattern and is not tested further, as in filter files of version 2.
    """
    (whitener, is_loud, patterns), (_, n_channels, width) = background, windows.shape
    back, is_used = np.linalg.inv(whitener), windows.any(axis=(1, 2))
    locator = Locator(source_models, whitener / own_std)

    def search(first: int, last: int) -> Iterator[Found]:
        samples = whitener @ np.concatenate(windows[first:last], axis=1)
        variances, axes = np.linalg.eigh(samples @ samples.T / samples.shape[1])
        edge = find_noise_limit(n_channels, share * samples.shape[1] / 2)
        is_kept = variances > edge
        loud = axes[:, is_kept] * np.sqrt(variances[is_kept] - 1)
        if not loud.size or not locator.is_promising(loud):
            return
        total = np.eye(n_channels) + loud @ loud.T
        for source in locator.find(loud, loud[:, :0])[0]:
            field = back @ source.field
            # Its time course is read past whatever else is loud, such as a spike.
            reader = whitener.T @ np.linalg.solve(total, source.field)
            if models:
                # A source in the brain loses only while bursts come from this place.
                cosines = (
                    patterns[is_loud] @ source.field / np.linalg.norm(source.field)
                )
                time = max(np.sum(cosines**2 > 0.5), last - first) / is_used.sum()
                field, reader, loss = _model_burst(
                    field, source.place, back @ total @ back.T, models, time
                )
                gain = _cross_validate(samples, source.field, loud, width)
                if find_objection("bursts", gain, time * loss):
                    continue
            yield Found(first, last, source._replace(field=field), reader)

    found = map_threads(lambda run: list(search(*run)), _list_runs(is_loud, patterns))
    return [each for own in found for each in own]


def _list_runs(is_loud: np.ndarray, patterns: np.ndarray) -> Iterator[tuple[int, int]]:
    """Give the runs of loud windows. One ends where its pattern becomes another."""
    is_new = np.r_[False, np.vecdot(patterns[1:], patterns[:-1]) ** 2 < 0.5]
    for start, stop in find_runs(is_loud).tolist():
        inner = start + 1 + np.flatnonzero(is_new[start + 1 : stop])
        yield from pairwise([start, *inner.tolist(), stop])


def _model_burst(
    measured: np.ndarray,
    place: np.ndarray,
    total: np.ndarray,
    models: ArtefactModels,
    time: float,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Give a burst's field with no brain in it, its reader, and the worst loss.

    ``total`` is the covariance during the burst, and ``time`` its share of the run.
    """
    pattern = measured[:, None]
    others = total - pattern @ pattern.T
    field = models.purify(pattern, pattern[:, :0], place[None], np.trace(others))
    others += (pattern - field) @ (pattern - field).T
    least = 1 - min(MAY_LOSE["bursts"] / time, _MOST_LOST)
    (reader,) = fit_readers(field, others, models.sources, 1 - least**2)
    losses = (field.T @ models.sources) * (reader @ models.sources)
    return field[:, 0], reader, float(losses.max())


def _cross_validate(
    samples: np.ndarray, field: np.ndarray, loud: np.ndarray, width: int
) -> float:
    """Give the gain, in dB, of a pattern that is measured on the burst's other half.

    The samples are whitened, and so what is left of them is the background.
    """
    others = column_space(split_located(loud, field[:, None])[1])
    samples, field = project_out(others, samples), project_out(others, field)
    turns = np.arange(samples.shape[1]) * 2 * _N_TURNS // width % 2
    halves, left = [samples[:, turns == turn] for turn in (0, 1)], 0.0
    for fitted, held_out in (halves, halves[::-1]):
        pattern = column_space((fitted @ (field @ fitted))[:, None])
        left += np.sum(project_out(pattern, held_out) ** 2)
    return float(10 * np.log10(np.sum(samples**2) / left))


def _sum_products(windows: np.ndarray, is_used: np.ndarray, block: slice) -> np.ndarray:
    samples = windows[block][is_used[block]].swapaxes(0, 1)
    samples = samples.reshape(len(samples), -1)
    return samples @ samples.T


def _find_loudest(
    windows: np.ndarray, whitener: np.ndarray, block: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Give each whitened window's largest variance and pattern, by power iteration."""
    windows = whitener @ windows[block]
    loudest = np.einsum("wct,wct->wt", windows, windows).argmax(axis=1)
    patterns = windows[np.arange(len(windows)), :, loudest, None]
    for _ in range(4):
        patterns = windows @ (windows.mT @ patterns)
        powers = np.maximum(np.linalg.norm(patterns, axis=1, keepdims=True), 1e-300)
        patterns /= powers
    return powers.ravel() / windows.shape[2], patterns[..., 0]
