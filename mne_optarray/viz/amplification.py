"""Maps of noise amplification."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..metrics.rejection.noise_amplification import NoiseAmplification
from . import canvas

_LABEL = "Noise amplification (ratio)"


def plot_amplification(
    result: NoiseAmplification,
    vlim: tuple[float, float] | None,
    axes: Axes | None,
    show: bool,
) -> Figure:
    """Draw one result."""
    if vlim is not None and not (len(vlim) == 2 and 0 < vlim[0] < vlim[1]):
        raise ValueError(f"vlim must be two rising values above zero, got {vlim!r}.")
    figure, row = canvas.prepare_axes(axes, 1, (5.2, 4.2))
    _draw_maps(figure, row, [result], [None], vlim)
    return canvas.finish(figure, show)


def compare_amplification(
    maps: Mapping[str, tuple[NoiseAmplification, np.ndarray]],
) -> Figure:
    """Draw each result with its array's sensors, on one colour scale."""
    n_columns = min(len(maps), 3)
    n_rows = -(-len(maps) // n_columns)
    figure, grid = canvas.make_grid(
        n_rows, n_columns, (3.3 * n_columns + 1.2, 3.6 * n_rows)
    )
    cells = grid.ravel().tolist()
    for unused in cells[len(maps) :]:
        unused.remove()
    results, sensors = zip(*maps.values(), strict=True)
    _draw_maps(figure, cells[: len(maps)], results, sensors)
    for axes, name in zip(cells, maps, strict=False):
        axes.set_title(canvas.literal(name, 30))
    return figure


def _draw_maps(
    figure: Figure,
    cells: list[Axes],
    results: Sequence[NoiseAmplification],
    sensors: Sequence[np.ndarray | None],
    vlim: tuple[float, float] | None = None,
) -> None:
    layers = []
    for axes, result, positions in zip(cells, results, sensors, strict=True):
        flat = canvas.flatten(result.points - result.origin)
        reach = np.linalg.norm(flat, axis=1).max()
        if positions is not None:
            marks = canvas.flatten(positions - result.origin)
            reach = max(reach, np.linalg.norm(marks, axis=1).max())
            axes.scatter(
                marks[:, 0], marks[:, 1], s=12, c="w", edgecolors="k", lw=0.5, zorder=3
            )
        edge = 1.1 * max(reach, 0.1)
        layers.append(
            axes.hexbin(
                flat[:, 0],
                flat[:, 1],
                C=result.values,
                reduce_C_function=np.max,
                gridsize=int(np.clip(np.sqrt(len(flat)) / 3, 26, 32)),
                extent=(-edge, edge, -edge, edge),
                linewidths=0.2,
            )
        )
        canvas.frame_flat_map(axes, edge)
    shown = np.concatenate([np.asarray(layer.get_array()) for layer in layers])
    low, high = vlim or (shown.min(), max(shown.max(), 2.6 * shown.min()))
    norm = LogNorm(low, high)
    for layer in layers:
        layer.set(norm=norm, cmap="viridis_r")
    _add_log_bar(figure, cells, ScalarMappable(norm, "viridis_r"), np.log10(high / low))


def _add_log_bar(
    figure: Figure, cells: list[Axes], colors: ScalarMappable, decades: float
) -> None:
    bar = figure.colorbar(
        colors,
        ax=cells,
        label=_LABEL,
        shrink=0.85,
        ticks=LogLocator(subs=(1, 2, 5) if decades < 3 else (1,)),
        format=StrMethodFormatter("{x:g}"),
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
