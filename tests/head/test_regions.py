import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

import mne_optarray as opt
from mne_optarray.head.regions import find_cortical_sources, find_deep_vertices


def center(name, anatomy):
    return 1000 * anatomy.src[0]["rr"][opt.make_region(name).cortex.vertices].mean(0)


def test_regions_lie_where_an_atlas_of_anatomy_has_them(anatomy):
    # Textbook MNI coordinates, in mm.
    for name, place in {
        "left motor": (-39, -10, 45),
        "left auditory": (-53, -16, -2),
        "left pericalcarine": (-11, -81, 7),
        "left broca": (-46, 22, 10),
    }.items():
        assert np.linalg.norm(center(name, anatomy) - place) < 8, name
    for side, x in (("left", -25), ("right", 25)):
        points = 1000 * opt.make_region(f"{side} hippocampus").points
        assert np.linalg.norm(points.mean(axis=0) - (x, -25, -14)) < 5
        assert np.ptp(points, axis=0).min() > 20  # a volume, not a point


def test_every_name_has_sources_on_each_side(anatomy):
    names = opt.list_regions()
    assert len(set(names)) == len(names) > 50
    for name in names:
        region = opt.make_region(f"right {name}")
        if region.cortex is None:
            assert region.points[:, 0].mean() > 0
            assert len(find_deep_vertices(region, anatomy)) >= 5
        else:
            assert np.isin(region.cortex.vertices, anatomy.src[1]["vertno"]).any()


def test_the_lobes_share_no_vertex_and_hold_every_parcel():
    names = ["frontal", "parietal", "temporal", "occipital", "cingulate", "insula"]
    vertices = np.concatenate(
        [opt.make_region(f"lh {n}").cortex.vertices for n in names]
    )
    parcels = opt.make_region([f"lh {name}" for name in opt.list_regions()[-34:]])
    assert sorted(vertices) == sorted(parcels.cortex.vertices)


@pytest.mark.parametrize(
    "name", ["Left Motor cortex", "precentral-lh", "lh.precentral"]
)
def test_spellings(name):
    expected = opt.make_region("motor").cortex.lh.vertices
    assert_array_equal(opt.make_region(name).cortex.vertices, expected)


def test_several_regions_add_up(label):
    joined = opt.make_region(["left motor+left somatosensory", "left hippocampus"])
    parts = [opt.make_region(f"left {name}central").cortex for name in ("pre", "post")]
    assert len(joined.cortex) == sum(map(len, parts))
    assert len(joined.points) == len(opt.make_region("hippocampus-lh").points)
    assert len(opt.make_region([label, label]).cortex) == len(label)


def test_a_name_finds_the_sources_of_a_finer_fsaverage(anatomy):
    src = anatomy.src.copy()
    for space in src:  # each source becomes a new vertex, a hair from its old one
        space["rr"] = np.vstack([space["rr"], space["rr"][space["vertno"]] + 1e-5])
        space.update(vertno=10242 + np.arange(space["nuse"]), np=len(space["rr"]))
    assert_array_equal(
        *(find_cortical_sources("motor", each) for each in (src, anatomy.src))
    )


def test_a_misspelt_name_suggests_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'hippocampus'"):
        opt.make_region("left hipocampus")
    with pytest.raises(TypeError, match="a name such as"):
        opt.make_region(3)


def test_a_deep_region_shrinks_with_the_head(anatomy):
    region, small = opt.make_region("thalamus"), anatomy.scaled(0.8)
    vertices = find_deep_vertices(region, small)
    assert len(vertices) * 125 / 0.8**3 == pytest.approx(len(region.points), rel=0.15)
    places = small.volume_src[0]["rr"][vertices]
    assert_allclose(places.mean(axis=0), 0.8 * region.points.mean(axis=0), atol=0.002)


def test_a_subject_has_its_own_parcellation(subjects_dir):
    folder = subjects_dir / "bare"
    head = opt.read_anatomy("bare", subjects_dir, trans="fsaverage")
    for name, file in (("motor", "lh.aparc.annot"), ("hippocampus", "aseg.mgz")):
        with pytest.raises(FileNotFoundError, match=file):
            opt.make_region(name, head)
    (folder / "label").mkdir()
    (folder / "mri").mkdir()
    numbers = (np.arange(10242) % 7 == 0).astype(int)
    colors = np.array([[1, 2, 3, 0], [60, 20, 220, 0]])
    path = folder / "label" / "lh.aparc.annot"
    nibabel.freesurfer.write_annot(path, numbers, colors, ["unknown", "precentral"])
    assert_array_equal(
        opt.make_region("left motor", head).cortex.vertices, np.flatnonzero(numbers)
    )
    volume = np.zeros((64, 64, 64), np.uint8)
    volume[40:50, 30:34, 10:20] = 17
    affine = np.array([[-1, 0, 0, 9], [0, 0, 1, 5], [0, -1, 0, 7], [0, 0, 0, 1.0]])
    nibabel.save(nibabel.MGHImage(volume, affine), folder / "mri" / "aseg.mgz")
    found = opt.make_region("left hippocampus", head).points
    # FreeSurfer's surfaces are centred on the volume, wherever the scanner had it.
    assert_allclose(1000 * found.mean(axis=0), (32 - 44.5, 14.5 - 32, 32 - 31.5))
    with pytest.raises(ValueError, match="is of 'fsaverage'"):
        opt.make_region(opt.make_region("motor"), head)


def test_a_sweep_counts_only_the_region(radial, radial_forward):
    grid = {"region": ["left motor", "hippocampus"]}
    metrics = ["attenuation", "localization_error"]
    table = opt.sweep(lambda: radial, grid, metrics)
    assert table.error.isna().all()
    medians = table[table.statistic == "median"].value.to_numpy().reshape(2, 2)
    whole = opt.compute_attenuation(radial_forward, ext_order=3)
    own = whole.in_label(opt.make_region("left motor").cortex).data
    assert medians[0, 0] == pytest.approx(np.median(own), rel=1e-4)
    assert medians[1, 0] < medians[0, 0]  # deep sources look more like interference
    assert medians[1, 1] > 2 * medians[0, 1]
    alone = opt.sweep(lambda: radial, [{}], ["attenuation"], region="left motor")
    assert alone.value[0] == medians[0, 0]
    # A builder that also reads the region does not take it from the metric.
    both = opt.sweep(lambda region: radial, [{}], ["attenuation"], region="left motor")
    assert both.value[0] == medians[0, 0]
    # A grid's "region" that the builder reads may mean a part of the helmet.
    own_word = opt.sweep(lambda region: radial, {"region": ["front"]}, ["attenuation"])
    assert own_word.value[0] == pytest.approx(np.median(whole.data), rel=1e-4)


def test_ages(anatomy):
    assert anatomy.circumference == pytest.approx(0.6, abs=0.005)
    assert anatomy.with_circumference(0.52).circumference == pytest.approx(0.52)
    assert anatomy.at_age(1, sex="female").circumference == pytest.approx(0.449)
    assert anatomy.at_age(40, sex="male").circumference == pytest.approx(0.573)
    assert anatomy.at_age(2).at_age(5).scale == pytest.approx(anatomy.at_age(5).scale)
    growth = np.diff([anatomy.at_age(years).scale for years in range(12)])
    assert (growth > 0).all()
    assert (np.diff(growth) < 0.001).all()  # no jump where the two references join
    for call, message in (
        (lambda: anatomy.with_circumference(52), "0.2 to 0.8 m"),
        (lambda: anatomy.at_age(-1), "age"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_the_cerebellum_is_where_anatomy_books_put_it(anatomy):
    for side, sign in (("left", -1), ("right", 1)):
        points = 1000 * opt.make_region(f"{side} cerebellum").points
        assert 55 < len(points) / 1000 < 100  # cm^3
        assert np.linalg.norm(points.mean(axis=0) - [25 * sign, -62, -37]) < 8
    cortex = 1000 * np.vstack([space["rr"] for space in anatomy.src])
    assert KDTree(cortex).query(points[::20])[0].min() > 3


def test_a_ball_holds_the_grid_around_its_place(anatomy):
    grid = anatomy.volume_src[0]
    distances = np.linalg.norm(
        1000 * grid["rr"][grid["vertno"]] - [38, -22, 46], axis=1
    )
    found = find_deep_vertices(opt.make_region("ball:+38,-22,46,12.5"), anatomy)
    np.testing.assert_array_equal(found, grid["vertno"][distances <= 12.5])
    assert opt.make_region("ball:0,-20,10+motor").cortex is not None


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("spinal cord", "outside the skull"),
        ("cervical spine", "outside the skull"),
        ("left retina", "outside the skull"),
        ("ball:0,0,-150", "outside the brain"),
        ("ball:0.03,0.02,0.04,0.01", "all in mm"),
        ("ball:1,2", "all in mm"),
        ("ball:1,2,nan", "outside the brain"),
    ],
)
def test_what_cannot_be_modelled_is_refused_as_that(name, message):
    with pytest.raises(ValueError, match=message) as caught:
        opt.make_region(name)
    assert "Did you mean" not in str(caught.value)
