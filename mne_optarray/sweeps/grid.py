"""Running metrics over a grid of arrays."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from ..checks import check_choice, check_size, fix_seed
from ..head.anatomy import Anatomy
from ..head.regions import RegionLike, make_region
from ..metrics.rejection.attenuation import compute_attenuation
from ..metrics.rejection.noise_amplification import compute_noise_amplification
from ..metrics.sampling.variance_explained import (
    compute_sufficient_order,
    compute_sufficient_rank,
)
from ..metrics.sensitivity.localization import compute_localization_error
from ..metrics.separation.discrimination import compute_discrimination
from ..metrics.separation.isr import compute_isr
from ..progress import open_bar
from .cache import name_entry, read_entry, write_entry
from .cells import Outcome, list_arguments, run_cell

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS = ("n_channels", "metric", "statistic", "value", "error", "warning")
_NAMED: dict[str, Callable] = {
    "attenuation": partial(compute_attenuation, ext_order=3),
    "discrimination": compute_discrimination,
    "isr": compute_isr,
    "localization_error": compute_localization_error,
    "noise_amplification": compute_noise_amplification,
    "sufficient_order": compute_sufficient_order,
    "sufficient_rank": compute_sufficient_rank,
}
_MOST_CELLS = 1_000_000


@verbose
def sweep(
    make_array: Callable[..., mne.Info],
    grid: Mapping[str, Iterable] | Sequence[Mapping[str, Any]],
    metrics: Mapping[str, Callable | str] | Sequence[Callable | str],
    *,
    anatomy: Anatomy | None = None,
    region: RegionLike | None = None,
    cache: str | os.PathLike | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> "DataFrame":
    """Run metrics over a grid of arrays, in parallel if asked.

    Each parameter of the grid goes to every function that has an argument of that name,
    and so do ``anatomy`` and ``rng``. The result does not depend on the workers.

    Parameters
    ----------
    make_array : callable
        Builds an ``Info``, as :func:`make_scalp_array` does.
    grid : dict of str to sequence | list of dict
        The values of each parameter, of which all combinations are run; or the cells.
    metrics : list | dict
        Functions, or a dict that names them. One whose first argument is called
        ``forward`` gets the array's lead field, and any other its ``Info``. It returns
        a number, a dict of numbers, a source estimate or a metric's result. These names
        stand for the ``compute_`` functions: ``"attenuation"`` (at order 3 unless the
        grid has ``ext_order``), ``"discrimination"``, ``"isr"``,
        ``"localization_error"``, ``"noise_amplification"``,
        ``"sufficient_order"`` and ``"sufficient_rank"``.
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    region : str | mne.Label | BrainRegion | None
        Count only these sources, as in :func:`make_region`. A metric with a ``region``
        argument gets it, and one that takes a lead field gets that of the region. To
        compare several regions, list them under ``"region"`` in the grid. If
        ``make_array`` has an argument of that name, the grid's entry does not narrow
        the lead field.
    cache : path-like | None
        A folder in which finished cells are kept, so that a stopped sweep resumes. A
        cell is run again if its parameters, its functions' code, or the objects that
        they use have changed. Changes to files, or to code that they reach through a
        module or a class, go unseen: use a new folder then.
    rng : int | numpy.random.Generator | None
        The seed. All cells get the same, so that they differ only by their parameters.
    n_jobs : int | None
        The workers, as in joblib, whose ``parallel_config`` can choose a Dask cluster.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows a progress bar.

    Returns
    -------
    table : pandas.DataFrame
        A row for each number, with the grid's parameters and ``n_channels``,
        ``metric``, ``statistic``, ``value``, ``error`` and ``warning``. A failed metric
        has one row, with NaN and its error. Draw it with :func:`plot_sweep`.
    """
    import pandas as pd
    from joblib import Parallel, delayed

    cells, named = _list_cells(grid), _name_metrics(metrics)
    _check_parameters(make_array, named, {key for cell in cells for key in cell})
    shared: dict[str, Any] = {"rng": fix_seed(rng)} | (
        {} if anatomy is None else {"anatomy": anatomy}
    )
    if region is not None:
        if not any("anatomy" in cell for cell in cells):
            make_region(region, anatomy)  # which refuses a misspelt name at once
        shared["region"] = region
    paths: dict[tuple[int, str], Path] = {}
    if cache is not None:
        folder = Path(cache).expanduser()
        for name, metric in named.items():
            recipe = name_entry(folder, make_array, metric, shared).name
            paths |= {
                (i, name): name_entry(folder, recipe, c) for i, c in enumerate(cells)
            }
    done = {key: found for key, path in paths.items() if (found := read_entry(path))}

    tasks = []
    for index, cell in enumerate(cells):
        if left := {n: metric for n, metric in named.items() if (index, n) not in done}:
            tasks.append(delayed(_run_numbered)(index, make_array, cell, left, shared))
    finished = Parallel(n_jobs, return_as="generator_unordered")(tasks)
    for index, outcomes in open_bar("Sweeping", len(tasks), finished):
        for name, outcome in outcomes.items():
            done[index, name] = outcome
            if paths and outcome.error is None:
                try:
                    write_entry(paths[index, name], outcome)
                except OSError as problem:
                    paths = {}
                    warn(
                        f"Cannot write to the cache ({problem}), so new cells are not "
                        "kept. Give a folder that can be written."
                    )

    rows = []
    for (index, cell), name in product(enumerate(cells), named):
        n_channels, values, error, warning = done[index, name]
        for statistic, value in values.items():
            own = (n_channels, name, statistic, value, error, warning)
            rows.append(cell | dict(zip(COLUMNS, own, strict=True)))
    if n_failed := sum(outcome.error is not None for outcome in done.values()):
        logger.info(f"{n_failed} of {len(done)} results failed: see the error column")
    return pd.DataFrame(rows).astype({"n_channels": "Int64"})


def _run_numbered(index: int, *arguments: Any) -> tuple[int, dict[str, Outcome]]:
    return index, run_cell(*arguments)


def _list_cells(
    grid: Mapping[str, Iterable] | Sequence[Mapping[str, Any]],
) -> list[dict]:
    if isinstance(grid, Mapping):
        lists = [
            list(islice(values, _MOST_CELLS + 1))
            if isinstance(values, Iterable) and not isinstance(values, str)
            else [values]
            for values in grid.values()
        ]
        if np.prod([float(len(values)) for values in lists]) > _MOST_CELLS:
            raise ValueError(f"grid has more than {_MOST_CELLS:,} cells. Thin it out.")
        grid = [dict(zip(grid, values, strict=True)) for values in product(*lists)]
    check_size(len(grid), _MOST_CELLS, "cells", "A sweep")
    if not grid or not all(isinstance(cell, Mapping) for cell in grid):
        raise ValueError(
            "grid must give at least one value for each parameter, as in "
            "{'n_sensors': [32, 64]}."
        )
    return [dict(cell) for cell in grid]


def _name_metrics(
    metrics: Mapping[str, Callable | str] | Sequence[Callable | str],
) -> dict[str, Callable]:
    if isinstance(metrics, str) or callable(metrics):
        metrics = [metrics]
    if not isinstance(metrics, Mapping):
        inner = [getattr(metric, "func", metric) for metric in metrics]
        names = [str(getattr(f, "__name__", f)).removeprefix("compute_") for f in inner]
        if len(set(names)) < len(names):
            raise ValueError("Two of metrics have the same name. Name them in a dict.")
        metrics = dict(zip(names, metrics, strict=True))
    if not metrics:
        raise ValueError("metrics is empty. Give at least one.")
    return {
        name: metric
        if callable(metric)
        else _NAMED[check_choice(metric, "A metric", _NAMED)]
        for name, metric in metrics.items()
    }


def _check_parameters(
    make_array: Callable, metrics: Mapping[str, Callable], parameters: set[str]
) -> None:
    if clash := parameters & set(COLUMNS):
        raise ValueError(
            f"{min(clash)!r} is a column of the result. Rename it in grid."
        )
    names, takes_all = list_arguments(make_array)
    for metric in metrics.values():
        names += list_arguments(metric)[0][1:]
    if not takes_all and (unused := parameters - {*names, "anatomy", "region"}):
        raise ValueError(
            f"Neither make_array nor a metric has an argument {min(unused)!r}, so it "
            "would change nothing. Check its spelling in grid."
        )
