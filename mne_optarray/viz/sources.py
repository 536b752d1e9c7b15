"""Maps of a value for each source."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, StrMethodFormatter

from ..head.anatomy import Anatomy, choose_cortex, resolve_anatomy
from ..head.regions import BrainRegion, RegionLike, make_region
from ..sensors.gain import SourceValues
from ..threads import map_threads
from . import canvas
from .cortex import VIEWS, render_map, view_cortex

_NO_VALUE = (0.75, 0.75, 0.75)
# The view, the MRI axis that the slice cuts, and where, as a quantile of the sources.
_SLICES = {
    "Sagittal, from the left": ("Left", 0, 0.35),
    "Coronal, from behind": ("Back", 1, 0.5),
    "Axial, high": ("Top", 2, 0.75),
    "Axial, low": ("Top", 2, 0.3),
}


def plot_source_map(
    stc: SourceValues,
    anatomy: Anatomy | None = None,
    *,
    label: str = "",
    vlim: tuple[float, float] | None = None,
    medial: bool = False,
    region: RegionLike | None = None,
    axes: Sequence[Axes] | None = None,
    show: bool = True,
) -> Figure:
    """Draw a value for each source, with no 3-D backend.

    Parameters
    ----------
    stc : mne.SourceEstimate | mne.VolSourceEstimate
        One time point on the anatomy's cortex (drawn from four sides) or on
        ``anatomy.volume_src`` (drawn in four slices).
    anatomy : Anatomy | None
        The head that the estimate was made on. None is the fsaverage template.
    label : str
        The quantity and its unit, for the colour bar.
    vlim : tuple of float | None
        The ends of the colour scale. None takes the 1st and 99th percentiles.
    medial : bool
        Whether to add a view of each hemisphere's inner wall.
    region : str | mne.Label | BrainRegion | None
        A region to outline on the cortex, as in :func:`make_region`.
    axes : sequence of matplotlib.axes.Axes | None
        Four axes to draw in, or six with the medial views. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    kinds = (mne.SourceEstimate, mne.VolSourceEstimate)
    if not isinstance(stc, kinds) or stc.data.shape[1] != 1:
        raise ValueError(
            "stc must be a surface or volume estimate with one time point, got "
            f"{stc!r}. Reduce it with stc.mean() or stc.crop()."
        )
    anatomy = resolve_anatomy(anatomy)
    regions = [] if region is None else [make_region(region, anatomy)]
    count = len(VIEWS) if medial and isinstance(stc, mne.SourceEstimate) else 4
    figure, row = canvas.prepare_axes(axes, count, (11, 11.2 / count))
    if vlim is None:
        low, high = np.percentile(stc.data[np.isfinite(stc.data)], [1, 99])
        vlim = (low, high) if high - low > 1e-9 * abs(high) else (low - 1, high + 1)
    colors = _make_colors(Normalize(*vlim), "viridis")
    _draw_row(row, stc, anatomy, colors, titled=True, regions=regions)
    figure.colorbar(colors, ax=row, label=label, shrink=0.8, extend="both")
    return canvas.finish(figure, show)


def compare_source_maps(
    maps: Mapping[str, tuple[SourceValues, Anatomy]],
    label: str,
    regions: Sequence[BrainRegion] = (),
    is_error: bool = False,
) -> Figure:
    """Draw a row of views for each array, on one scale that spares the extremes."""
    values = np.concatenate([stc.data[:, 0] for stc, _ in maps.values()])
    low, high = np.percentile(values[np.isfinite(values)], [2, 90 if is_error else 98])
    if is_error:
        colors = _make_colors(LogNorm(low, 1.001 * high), "viridis_r")
    else:
        colors = _make_colors(Normalize(low, high + 1e-9), "viridis")
    figure, bar = _draw_grid(maps, label, regions, colors, "both")
    if is_error:
        bar.locator = LogLocator(
            subs=(1, 1.5, 2, 3, 4, 5, 7) if high < 100 * low else (1,)
        )
        bar.formatter = StrMethodFormatter("{x:g}")
        bar.minorticks_off()
    return figure


def draw_shares(stc: SourceValues, anatomy: Anatomy, label: str) -> Figure:
    """Draw a share for each source, on a scale from 80% or less to 100%."""
    percents = stc.copy()
    percents.data = 100 * stc.data
    colors = _make_colors(Normalize(min(percents.data.min(), 80), 100), "viridis")
    return _draw_grid({"": (percents, anatomy)}, label, (), colors)[0]


def draw_difference(
    pair: Mapping[str, SourceValues], anatomy: Anatomy, regions: Sequence[BrainRegion]
) -> Figure:
    """Draw the first of two maps of errors over the second."""
    (first, stc), (second, other) = pair.items()
    ratio = stc.copy()
    with np.errstate(invalid="ignore"):
        ratio.data = stc.data / other.data
    logarithms = np.log(ratio.data[np.isfinite(ratio.data) & (ratio.data > 0)])
    widest = np.exp(max(np.percentile(np.abs(logarithms), 99.9), 0.1))
    colors = _make_colors(LogNorm(1 / widest, widest), "RdBu_r")
    title = f"{first} over {second}"
    figure, bar = _draw_grid({title: (ratio, anatomy)}, "Ratio", regions, colors)
    ticks = widest ** np.linspace(-1, 1, 5)
    bar.set_ticks(ticks.tolist(), labels=[f"{tick:.2f}" for tick in ticks])
    bar.minorticks_off()
    return figure


def _draw_grid(
    maps: Mapping[str, tuple[SourceValues, Anatomy]],
    label: str,
    regions: Sequence[BrainRegion],
    colors: ScalarMappable,
    extend: str = "neither",
) -> tuple[Figure, Colorbar]:
    on_cortex = all(isinstance(stc, mne.SourceEstimate) for stc, _ in maps.values())
    if on_cortex:
        figure, grid = canvas.make_grid(1, 1, (11, 1.62 * len(maps) + 0.4))
        # The usual layout misjudges the margin of an image, and cuts long names.
        figure.set_layout_engine("compressed")
        _draw_tiles(grid[0, 0], maps, colors, regions)
    else:
        figure, grid = canvas.make_grid(len(maps), 4, (11, 2.4 * len(maps) + 0.4))
        for index, (name, (stc, anatomy)) in enumerate(maps.items()):
            _draw_row(
                row=list(grid[index]),
                stc=stc,
                anatomy=anatomy,
                colors=colors,
                titled=index == 0,
                regions=regions,
            )
            grid[index, 0].set_ylabel(canvas.literal(name))
    options: dict[str, Any] = {"pad": 0.02, "aspect": 10 * len(maps), "fraction": 0.03}
    bar = figure.colorbar(colors, ax=grid, label=label, extend=extend, **options)
    return figure, bar


def _draw_tiles(
    axes: Axes,
    maps: Mapping[str, tuple[SourceValues, Anatomy]],
    colors: ScalarMappable,
    regions: Sequence[BrainRegion],
) -> None:
    """Draw all views of all maps as one image, which is quicker than axes for each."""
    rows = []
    for stc, anatomy in maps.values():
        src = choose_cortex(anatomy, stc)
        values = _spread_over_vertices(stc, src, anatomy.subject)
        places = [(anatomy, src is not anatomy.src, view) for view in VIEWS]
        map_threads(lambda place: view_cortex(*place), places)  # which keeps them
        tiles = [render_map(values, colors, place, regions) for place in places]
        rows.append(np.hstack(tiles)[::-1])
    axes.imshow(np.vstack(rows), extent=(-0.5, len(VIEWS) - 0.5, len(maps) - 0.5, -0.5))
    axes.set_xticks(range(len(VIEWS)), VIEWS)
    names = [canvas.literal(name, 17) for name in maps]
    axes.set_yticks(range(len(maps)), names, rotation=90, va="center", ma="center")
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.set_frame_on(False)


def _make_colors(norm: Normalize, name: str) -> ScalarMappable:
    colors = ScalarMappable(norm, name)
    colors.set_cmap(colors.get_cmap().with_extremes(bad=_NO_VALUE))
    return colors


def _draw_row(
    row: list[Axes],
    stc: SourceValues,
    anatomy: Anatomy,
    colors: ScalarMappable,
    titled: bool,
    regions: Sequence[BrainRegion],
) -> None:
    on_cortex = isinstance(stc, mne.SourceEstimate)
    src = choose_cortex(anatomy, stc) if on_cortex else anatomy.volume_src
    values = _spread_over_vertices(stc, src, anatomy.subject)
    if not on_cortex:
        _draw_slices(row, values, src[0], colors)
    for axes, view in zip(row, VIEWS if on_cortex else _SLICES, strict=False):
        if on_cortex:
            where = (anatomy, src is not anatomy.src, view)
            view_cortex(*where).show(axes, render_map(values, colors, where, regions))
        axes.set_title(view if titled else "")


def _spread_over_vertices(
    stc: SourceValues, src: mne.SourceSpaces, subject: str
) -> np.ndarray:
    """Give a value, or NaN, to every vertex of the source spaces in turn."""
    matches = len(src) == len(stc.vertices) and all(
        np.isin(used, space["vertno"]).all()
        for used, space in zip(stc.vertices, src, strict=True)
    )
    if not matches or stc.subject not in (None, subject):
        raise ValueError(
            f"stc does not lie on the sources of {subject!r}. Pass the anatomy that "
            "its forward model was made on."
        )
    starts = np.cumsum([0] + [space["np"] for space in src])
    values = np.full(starts[-1], np.nan)
    used = [start + vertno for start, vertno in zip(starts, stc.vertices, strict=False)]
    values[np.concatenate(used)] = stc.data[:, 0]
    return values


def _draw_slices(
    row: list[Axes], values: np.ndarray, grid: dict, colors: ScalarMappable
) -> None:
    points, values = grid["rr"][grid["vertno"]], values[grid["vertno"]]
    shown = points[~np.isnan(values)] if not np.isnan(values).all() else points
    for axes, (view, cut, quantile) in zip(row, _SLICES.values(), strict=True):
        level = np.quantile(shown[:, cut], quantile, method="nearest")
        inside = np.abs(points[:, cut] - level) < 1e-4
        x, y, _ = np.round(points[inside] @ canvas.VIEWS[view].T, 4).T
        (xs, columns), (ys, rows) = (np.unique(v, return_inverse=True) for v in (x, y))
        image = np.zeros((len(ys), len(xs), 4))
        image[rows, columns] = colors.to_rgba(values[inside])
        axes.pcolormesh(xs, ys, image, shading="nearest")
        canvas.frame_view(axes, points, view)
