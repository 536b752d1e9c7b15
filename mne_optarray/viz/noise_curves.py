"""The score that ranks arrays, against the noise of their OPMs."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..scorecard.scores import NOISE_FACTORS
from ..scorecard.verdict import ERROR, Entry, rank_entries
from . import canvas


def compare_noise_curves(parts: Mapping[str, Sequence[Entry]]) -> Figure:
    """Draw a panel for each part of the brain."""
    n_rows, n_columns = (len(parts) + 2) // 3, min(len(parts), 3)
    size = (max(3.7 * n_columns, 7), 3 * n_rows + 0.5)
    figure, grid = canvas.make_grid(n_rows, n_columns, size)
    names = [entry.array.name for entry in next(iter(parts.values()))]
    styles, lines = dict(zip(names, canvas.line_styles(), strict=False)), {}
    for axes, (title, entries) in zip(grid.ravel(), parts.items(), strict=False):
        key, ranked = rank_entries(entries)
        scale = 1000 if key == ERROR else 1
        for array, part in ranked:
            style = styles[array.name]
            if key in part.curves and array.assumptions.opm_noise:
                levels = 1e15 * array.assumptions.opm_noise * NOISE_FACTORS[2:-4]
                values = scale * part.curves[key][2:-4]
                (line,) = axes.plot(levels, values, markevery=[6], **style)
            else:
                line = axes.axhline(
                    scale * part.values[key], color=style["color"], ls="--"
                )
            lines[array.name] = line
        label = "Localisation error (mm)" if key == ERROR else "SNR (dB)"
        axes.set(xscale="log", xlabel="OPM noise (fT/√Hz)", ylabel=label)
        axes.set_title(canvas.literal(title, 32))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        canvas.tidy(axes)
    for axes in grid.ravel()[len(parts) :]:
        axes.set_visible(False)
    shown = [name for name in names if name in lines]
    figure.legend(
        [lines[name] for name in shown],
        [canvas.literal(name) for name in shown],
        loc="outside lower center",
        ncols=4,
        frameon=False,
    )
    return figure
