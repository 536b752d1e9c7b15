"""A filter as the header and the arrays of its file, in every released version."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ...io.filters import check_shapes
from ...sensors.noise import make_projector
from ...sensors.provenance import make_projection
from ..quality.repairs import Repairs
from .bursts import BurstRemoval
from .matrix import BoundedMatrix, SpatialMatrix, Step
from .movement import MovementErrors
from .older import Bands, Search
from .regression import Regression
from .temporal_sss import TemporalSSS

if TYPE_CHECKING:
    from .spatial import SpatialFilter

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]

_KINDS: dict[str, Any] = {
    "repairs": Repairs,
    "movement": MovementErrors,
    "regression": Regression,
    "bounded bursts": BurstRemoval,
    "search": Search,
    "temporal": Step,
    "matrix": SpatialMatrix,
    "bounded": BoundedMatrix,
    "bands": Bands,
    "tsss": TemporalSSS,
}


def pack_filter(spatial: "SpatialFilter") -> tuple[Header, Arrays]:
    """Give each stage an entry, and name its arrays by its number."""
    arrays, entries = {"locs": spatial._locs, "covariance": spatial._covariance}, []
    kinds = {kind: name for name, kind in _KINDS.items()}
    for number, stage in enumerate(spatial._stages):
        entry: Header = {"kind": kinds[type(stage)]}
        entries.append(entry)
        for name in (field.name for field in fields(stage)):
            if isinstance(value := getattr(stage, name), np.ndarray):
                arrays[f"{number}_{name}"] = value
            else:
                entry[name] = _pack_projs(value) if name == "projs" else value
    header = {"ch_names": spatial.ch_names, "label": spatial.label, "stages": entries}
    return header | {"left_out": spatial._left_out, "recipe": spatial._recipe}, arrays


def unpack_filter(header: Header, arrays: Arrays) -> dict[str, Any]:
    """Give the fields of the ``SpatialFilter`` again."""
    count = len(names := header["ch_names"])
    check_shapes(arrays, covariance=(count, count), locs=(count, 12))
    if "stages" in header:
        recipe = header["recipe"]
        stages = [_unpack(n, entry, arrays) for n, entry in enumerate(header["stages"])]
    else:
        recipe = "" if header.get("drops_idle") else None
        stages = _upgrade(header, arrays)
    if not stages or not isinstance(
        stages[-1], SpatialMatrix | BoundedMatrix | Bands | TemporalSSS
    ):
        raise ValueError("it has no spatial stage")
    for stage in stages:
        _check_stage(stage, count)
    return {
        "ch_names": names,
        "label": header["label"],
        "_stages": tuple(stages),
        "_locs": arrays["locs"],
        "_covariance": arrays["covariance"],
        "_left_out": tuple(header["left_out"]),
        "_recipe": recipe,
    }


def _check_stage(stage: Any, count: int) -> None:
    """Require the shapes that a stage's arrays have for so many channels."""
    values = vars(stage)
    shapes: dict[str, tuple[int, ...]] = {
        "matrix": (count, count),
        "projector": (count, count),
        "matrices": (len(values.get("edges", ())) + 1, count, count),
        "first_locs": (count, 12),
        "locs": (count, 12),
        "reader": (3, count),
        "patterns": (count, 16),
        "weights": (count, len(values.get("regressors", ()))),
        "fields": (len(values.get("in_step", ())), count),
        "is_radial": (count,),
        "places": (len(values.get("places", ())), 3),
        "dev_head_t": (4, 4),
    }
    check_shapes(values, **{name: shapes[name] for name in values if name in shapes})
    if not (np.diff(values.get("edges", ()), prepend=0) > 0).all():
        raise ValueError("the edges of its bands do not rise")


def _unpack(number: int, entry: Header, arrays: Arrays) -> Any:
    if entry["kind"] in ("bursts", "windows"):  # of version 4
        return Search(entry["kind"] == "bursts", entry["kind"] == "windows")
    kind, prefix = _KINDS[entry["kind"]], f"{number}_"
    values = {name: value for name, value in entry.items() if name != "kind"}
    values |= {
        n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)
    }
    if "projs" in values:
        values["projs"] = _unpack_projs(values["projs"])
    return kind(**values)


def _upgrade(header: Header, arrays: Arrays) -> list[Any]:
    """Make stages of a file of the versions 1 to 3, which had one place for each."""
    stages: list[Any] = []
    if "preparation" in arrays or "first_locs" in arrays:
        stages.append(
            Repairs(arrays["preparation"], arrays["first_locs"], arrays["locs"])
        )
    if flags := header.get("steps"):
        stages.append(Search(flags["bursts"], flags["temporal"]))
    matrix, projs = arrays["matrix"], _unpack_projs(header["projs"])
    if "edges" in arrays:
        matrices = [arrays[f"band{k}"] for k in range(len(arrays["edges"]) + 1)]
        return [*stages, Bands(arrays["edges"], np.array(matrices), matrix, projs)]
    if header["is_projector"] and header.get("has_temporal"):
        # Its matrix is the step and the projector in one, and so serves as the step.
        stages.append(Step(matrix))
        applied = [proj | {"active": True} for proj in projs]
        matrix = make_projector(applied, header["ch_names"])
    facts = {name: header[name] for name in ("label", "is_projector", "sss_record")}
    return [*stages, SpatialMatrix(matrix=matrix, projs=projs, **facts)]


def _pack_projs(projs: Any) -> list[Header]:
    return [
        {"desc": p["desc"], "ch_names": p["data"]["col_names"], "vector": row.tolist()}
        for p in projs
        for row in p["data"]["data"]
    ]


def _unpack_projs(entries: list[Header]) -> tuple[Any, ...]:
    for entry in entries:
        vector = entry["vector"]
        if len(vector) != len(entry["ch_names"]) or not np.isfinite(vector).all():
            raise ValueError(f"its projector {entry['desc']!r} is damaged")
    return tuple(
        make_projection(entry["vector"], entry["ch_names"], entry["desc"])
        for entry in entries
    )
