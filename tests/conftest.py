import copy
import functools
import gc
import itertools
import os
import shutil
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pytest
from filelock import FileLock

import mne_optarray as opt
from mne_optarray.digests import digest
from mne_optarray.head.bem_gain import BemGain
from mne_optarray.physics.mesh import Mesh
from mne_optarray.report import pages
from mne_optarray.viz import cortex

matplotlib.use("agg")
RENDER = pages.render


def approx(expected, rel=None, abs=None, nan_ok=False, lenient=pytest.approx):
    """Compare with no absolute tolerance unless one is given.

    Pytest's own is 1e-12, within which any two magnetic fields are equal.
    """
    if abs is None:
        rel, abs = 1e-6 if rel is None else rel, 0
    return lenient(expected, rel=rel, abs=abs, nan_ok=nan_ok)


pytest.approx = approx


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Start from a cold cache that the workers share, and leave the user's alone."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    with pytest.MonkeyPatch.context() as patch, mne.use_log_level("warning"):
        patch.setenv("MNE_OPTARRAY_CACHE_DIR", str(folder / "cache"))
        if "PYTEST_XDIST_WORKER" in os.environ:
            with FileLock(folder / "lock"):  # so that only one solves the BEM
                assert opt.read_anatomy().bem
        yield


@pytest.fixture(scope="session", autouse=True)
def rare_collections():
    """Spare Python the search for cycles in all that the imports made."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def counted_clock():
    """Let each look at a search's clock take 2 ms, so that no test rests on time."""
    ticks = itertools.count(0, 0.002)
    with pytest.MonkeyPatch.context() as patch:
        for module in ("descent", "optimize"):
            patch.setattr(f"mne_optarray.design.{module}.read_clock", ticks.__next__)
        yield


@pytest.fixture(scope="session", autouse=True)
def blank_pictures():
    """Build each figure of a report, but leave its slow rendering to ``pictures``."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pages, "render", lambda _: np.zeros((2, 2, 4), np.uint8))
        yield


@pytest.fixture(scope="session", autouse=True)
def shared_geometry():
    """Many tests ask for one head's meshes and gains, so the last few are kept."""

    def share(function, describe, most):
        kept = {}

        @functools.wraps(function)
        def shared(*arguments):
            key = digest(*describe(*arguments))
            if (result := kept.pop(key, None)) is None:
                result = function(*arguments)
            kept[key] = result
            for old in list(kept)[:-most]:
                kept.pop(old, None)
            return copy.deepcopy(result)

        return shared

    def describe_gain(gain, geometry, weights=None):
        weights = gain.weigh(geometry) if weights is None else weights
        return weights, gain._sources, geometry.points, geometry.weighted_normals

    def describe_query(mesh, *query):
        return mesh.vertices, mesh.triangles, *map(np.asarray, query)

    build, built = Mesh.__init__, {}

    def build_once(mesh, *parts):
        if (key := digest(*map(np.asarray, parts))) not in built:
            build(mesh, *parts)
            built[key] = vars(mesh)
            for old in list(built)[:-20]:
                built.pop(old, None)
        vars(mesh).update(built[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Mesh, "__init__", build_once)
        patch.setattr(Mesh, "cast", share(Mesh.cast, describe_query, 2000))
        patch.setattr(BemGain, "compute", share(BemGain.compute, describe_gain, 10))
        patch.setattr(Mesh, "nearest", share(Mesh.nearest, describe_query, 1000))
        yield


@pytest.fixture
def pictures(monkeypatch):
    monkeypatch.setattr(pages, "render", RENDER)


@pytest.fixture(scope="module")
def coarse_cortex():
    """A quarter of the usual sources, for tests of logic and not of figures."""
    load = functools.cache(lambda anatomy: anatomy._load_cortex("oct5"))

    def forget_pictures():
        for function in (cortex.view_cortex, cortex._find_outline):
            function.cache_clear()

    forget_pictures()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(opt.Anatomy, "src", property(load))
        yield
    forget_pictures()


@pytest.fixture
def short_search(monkeypatch):
    """Three short stages of the optimiser."""
    monkeypatch.setattr("mne_optarray.design.descent._SHARPNESS", (1, 8, 64))
    monkeypatch.setattr("mne_optarray.design.descent._ITERATIONS", 60)


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("MNE_OPTARRAY_TEST_DATA")
    if not folder:
        pytest.skip("MNE_OPTARRAY_TEST_DATA does not point to the real files")
    return Path(folder)


@pytest.fixture(scope="session")
def anatomy():
    return opt.read_anatomy()


@pytest.fixture(scope="session")
def coarse_bem(tmp_path_factory):
    """The template's skull with 320 triangles, on which MNE's own forward is quick."""
    folder = tmp_path_factory.mktemp("subjects")
    (folder / "coarse" / "bem").mkdir(parents=True)
    source = Path(mne.__file__).parent / "data" / "fsaverage"
    (skull,) = mne.read_bem_surfaces(source / "fsaverage-inner_skull-bem.fif")
    path = folder / "coarse" / "bem" / "inner_skull.surf"
    mne.write_surface(path, 1000 * skull["rr"], skull["tris"])
    return mne.make_bem_solution(mne.make_bem_model("coarse", 2, [0.3], folder))


@pytest.fixture(scope="session")
def sample(data):
    folder = data / "sample"
    trans = folder / "sample-trans.fif"
    return opt.read_anatomy("sample", folder / "subjects", trans=trans)


@pytest.fixture(scope="session")
def sample_info(data):
    return opt.read_array(data / "sample" / "sample-info.fif")


@pytest.fixture
def subjects_dir(tmp_path):
    """A subject named "bare" with only fsaverage's scalp and inner skull."""
    source = Path(mne.__file__).parent / "data" / "fsaverage"
    bem = tmp_path / "subjects" / "bare" / "bem"
    bem.mkdir(parents=True)
    for name in ("head.fif", "inner_skull-bem.fif"):
        shutil.copy(source / f"fsaverage-{name}", bem / f"bare-{name}")
    return tmp_path / "subjects"


@pytest.fixture(scope="session")
def radial(anatomy):
    return opt.make_scalp_array(anatomy, n_sensors=60, rim="high")


@pytest.fixture(scope="session")
def triaxial(anatomy):
    return opt.make_scalp_array(
        anatomy, n_sensors=60, n_axes=3, sensor="point", rim="high"
    )


@pytest.fixture(scope="session")
def neuromag(anatomy):
    return opt.make_squid_array("neuromag", anatomy)


# These outlive ``coarse_cortex``, so they name their sources.
@pytest.fixture(scope="session")
def radial_forward(radial, anatomy):
    return opt.make_forward(radial, anatomy, src=anatomy._load_cortex("oct6"))


@pytest.fixture(scope="session")
def triaxial_forward(triaxial, anatomy):
    return opt.make_forward(triaxial, anatomy, src=anatomy._load_cortex("oct6"))


@pytest.fixture(scope="session")
def dipoles():
    """Twenty oriented sources inside the template's skull, in the MRI frame."""
    rng = np.random.default_rng(0)
    rr = rng.uniform(-0.03, 0.03, (20, 3)) + np.array([0, -0.02, 0.025])
    nn = rng.normal(size=(20, 3))
    nn /= np.linalg.norm(nn, axis=1, keepdims=True)
    return mne.setup_volume_source_space(pos={"rr": rr, "nn": nn})


@pytest.fixture(scope="session")
def label(anatomy):
    """The cortex within 25 mm of the left hemisphere's upper, outer point."""
    points = anatomy.src[0]["rr"]
    center = points[np.argmax(points @ [-1, 0, 1])]
    vertices = np.flatnonzero(np.linalg.norm(points - center, axis=1) < 0.025)
    return mne.Label(vertices, points[vertices], hemi="lh", subject="fsaverage")
