"""Maps of a value for each source."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mne.transforms import apply_trans, invert_transform

from ..head.anatomy import Anatomy, choose_cortex, resolve_anatomy
from ..sensors.gain import SourceValues
from . import canvas

_VIEWS = ("Left", "Right", "Top", "Bottom")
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
    axes : sequence of matplotlib.axes.Axes | None
        Four axes to draw in. None makes a new figure.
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
    figure, row = canvas.prepare_axes(axes, len(_VIEWS), (11, 2.8))
    colors = _make_colors([stc], vlim)
    _draw_row(row, stc, anatomy, colors, titled=True)
    figure.colorbar(colors, ax=row, label=label, shrink=0.8, extend="both")
    return canvas.finish(figure, show)


def compare_source_maps(
    maps: Mapping[str, tuple[SourceValues, Anatomy]], label: str
) -> Figure:
    """Draw a row of views for each array, on one colour scale."""
    figure, grid = canvas.make_grid(len(maps), 4, (11, 2.4 * len(maps) + 0.4))
    colors = _make_colors([stc for stc, _ in maps.values()], None)
    for index, (name, (stc, anatomy)) in enumerate(maps.items()):
        _draw_row(list(grid[index]), stc, anatomy, colors, titled=index == 0)
        grid[index, 0].set_ylabel(canvas.literal(name))
    figure.colorbar(colors, ax=grid, label=label, shrink=0.85, extend="both", pad=0.02)
    return figure


def _make_colors(
    stcs: Sequence[SourceValues], vlim: tuple[float, float] | None
) -> ScalarMappable:
    if vlim is None:
        values = np.concatenate([stc.data[:, 0] for stc in stcs])
        low, high = np.percentile(values[np.isfinite(values)], [1, 99])
        vlim = (low, high) if high - low > 1e-9 * abs(high) else (low - 1, high + 1)
    colors = ScalarMappable(Normalize(*vlim), "viridis")
    colors.set_cmap(colors.get_cmap().with_extremes(bad=_NO_VALUE))
    return colors


def _draw_row(
    row: list[Axes],
    stc: SourceValues,
    anatomy: Anatomy,
    colors: ScalarMappable,
    titled: bool,
) -> None:
    on_cortex = isinstance(stc, mne.SourceEstimate)
    src = choose_cortex(anatomy, stc) if on_cortex else anatomy.volume_src
    values = _spread_over_vertices(stc, src, anatomy.subject)
    if on_cortex:
        _draw_cortex(row, values, src, anatomy, colors)
    else:
        _draw_slices(row, values, src[0], colors)
    for axes, title in zip(row, _VIEWS if on_cortex else _SLICES, strict=True):
        axes.set_title(title if titled else "")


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


def _draw_cortex(
    row: list[Axes],
    values: np.ndarray,
    src: mne.SourceSpaces,
    anatomy: Anatomy,
    colors: ScalarMappable,
) -> None:
    left, right = src
    vertices = np.vstack([left["rr"], right["rr"]])
    vertices = apply_trans(invert_transform(anatomy.trans), vertices)
    triangles = np.vstack([left["use_tris"], right["use_tris"] + left["np"]])
    painted = colors.to_rgba(values[triangles].mean(axis=1))[:, :3]
    for axes, view in zip(row, _VIEWS, strict=True):
        canvas.draw_surface(axes, vertices, triangles, painted, view, 0.25)
        canvas.frame_view(axes, vertices, view)


def _draw_slices(
    row: list[Axes], values: np.ndarray, grid: dict, colors: ScalarMappable
) -> None:
    points, values = grid["rr"][grid["vertno"]], values[grid["vertno"]]
    for axes, (view, cut, quantile) in zip(row, _SLICES.values(), strict=True):
        level = np.quantile(points[:, cut], quantile, method="nearest")
        inside = np.abs(points[:, cut] - level) < 1e-4
        x, y, _ = np.round(points[inside] @ canvas.VIEWS[view].T, 4).T
        (xs, columns), (ys, rows) = (np.unique(v, return_inverse=True) for v in (x, y))
        image = np.zeros((len(ys), len(xs), 4))
        image[rows, columns] = colors.to_rgba(values[inside])
        axes.pcolormesh(xs, ys, image, shading="nearest")
        canvas.frame_view(axes, points, view)
