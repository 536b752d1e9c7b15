"""Plain constructions that the tests compare the package against."""

import functools

import mne
import numpy as np
from mne.transforms import Transform, apply_trans
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from mne_optarray.physics.harmonics import multipole_fields
from mne_optarray.physics.points import normalize, tangent_axes
from mne_optarray.sensors.geometry import read_geometry

ORIGIN = np.array([0.0, 0.01, 0.04])


def positions(info):
    """Head-frame positions of all channels."""
    locs = np.array([channel["loc"][:3] for channel in info["chs"]])
    return locs if info["dev_head_t"] is None else apply_trans(info["dev_head_t"], locs)


def axes(info):
    """Device-frame axes of all channels."""
    return np.array([channel["loc"][9:] for channel in info["chs"]])


def nearest_neighbor(points):
    return KDTree(points).query(points, k=2)[0][:, 1]


def scalp_distance(points, anatomy):
    """Distance to the scalp, by brute force on a fine sampling of its triangles."""
    return _sample_scalp(anatomy).query(points)[0]


@functools.lru_cache(maxsize=4)
def _sample_scalp(anatomy):
    steps = 14
    grid = [
        (i, j, steps - i - j) for i in range(steps + 1) for j in range(steps + 1 - i)
    ]
    corners = anatomy.scalp["rr"][anatomy.scalp["tris"]]
    samples = (np.array(grid) / steps @ corners).reshape(-1, 3)
    return KDTree(samples, balanced_tree=False)


def column_error(ours, theirs):
    return (
        np.linalg.norm(ours - theirs, axis=0) / np.linalg.norm(theirs, axis=0)
    ).max()


def mne_basis(info, origin, int_order, ext_order):
    return mne.preprocessing.compute_maxwell_basis(
        info, origin, int_order, ext_order, regularize=None, bad_condition="ignore"
    )[0]


def diagonal_cov(info, std):
    variances = np.broadcast_to(np.square(std), len(info.ch_names)).copy()
    return mne.Covariance(variances, info.ch_names, [], [], nfree=1)


def scramble(info, seed):
    """The same array, with its channels shuffled and in another device frame."""
    rng = np.random.default_rng(seed)
    info = mne.pick_info(info, rng.permutation(len(info.ch_names)))
    change = np.eye(4)
    change[:3, :3] = Rotation.random(random_state=seed).as_matrix()
    change[:3, 3] = rng.normal(scale=0.03, size=3)
    for channel in info["chs"]:
        rows = channel["loc"].reshape(4, 3) @ change[:3, :3].T
        rows[0] += change[:3, 3]
        channel["loc"] = rows.ravel()
    matrix = info["dev_head_t"]["trans"] @ np.linalg.inv(change)
    info["dev_head_t"] = Transform("meg", "head", matrix)
    return info


def table_rows(info, scale=1.0):
    """A helmet table as rows of text, header first."""
    rows = [["name", "Px", "Py", "Pz", "Ox", "Oy", "Oz"]]
    for name, pos, ori in zip(info.ch_names, positions(info), axes(info), strict=True):
        rows.append([name, *(f"{value:.9f}" for value in (*(scale * pos), *ori))])
    return rows


def join_rows(rows, separator="\t", newline="\n"):
    return "".join(separator.join(row) + newline for row in rows)


def kernel_series(info, parameters, order=45):
    """Wens's matrix S, term by term, from harmonics that agree with MNE's."""
    radius, geometry = parameters.brain_radius, read_geometry(info)
    x, normals = (
        (geometry.points - parameters.origin) / radius,
        geometry.weighted_normals,
    )
    monopole = (
        np.sum(x * normals, 1) / np.linalg.norm(x, axis=1) ** 3 / np.sqrt(4 * np.pi)
    )
    fields = np.c_[monopole, multipole_fields(x, normals, order, 0) / (4e-7 * np.pi)]
    columns = np.add.reduceat(fields, geometry.bounds[:-1])
    return columns * np.where(geometry.is_planar, radius, 1)[:, None]


def make_wens_array(places, kind):
    """Sensors of one of Wens's five types, about the origin, with real gradiometers."""
    radial = normalize(places)
    level, uphill = tangent_axes(radial)
    frames = {
        "radial": [(level, uphill, radial)],
        "axial": [(level, uphill, radial)],
        "planar": [(uphill, radial, level), (radial, level, uphill)],
        "triaxial": [
            (level, uphill, radial),
            (uphill, radial, level),
            (radial, level, uphill),
        ],
    }[kind.split("_")[0]]
    if kind == "planar_grad":
        frames = [(level, uphill, radial), (uphill, -level, radial)]
    locs = np.vstack([np.hstack([places, *frame]) for frame in frames])
    info = mne.create_info(
        len(locs), 1000.0, "grad" if kind == "planar_grad" else "mag"
    )
    for channel, loc in zip(info["chs"], locs, strict=True):
        channel.update(
            loc=loc, coil_type={"axial_grad": 5001, "planar_grad": 3012}.get(kind, 2000)
        )
    info["dev_head_t"] = Transform("meg", "head")
    return info
