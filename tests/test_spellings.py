"""Each released spelling of an argument does what the preferred one does."""

import pytest
from helpers import positions
from numpy.testing import assert_array_equal

import mne_optarray as opt


def test_source_fraction(radial_forward):
    rank = opt.compute_sufficient_rank(radial_forward, source_fraction=0.5)
    assert rank == opt.compute_sufficient_rank(radial_forward, sources=0.5)
    assert rank < opt.compute_sufficient_rank(radial_forward)
    with pytest.raises(ValueError, match="source_fraction and sources are the same"):
        opt.compute_sufficient_order(radial_forward, source_fraction=0.5, sources=0.6)


def test_region(radial, radial_forward, label):
    def choose(**options):
        options.update(criterion="capacity", forward=radial_forward)
        return opt.select_slots(radial, 3, **options).ch_names

    assert choose(region=label) == choose(label=label) != choose()


def test_pinned_and_normal():
    volume, start = opt.make_helmet_volume(0.15, 0.15), opt.make_helmet_array(12)
    common = {"int_order": 1, "ext_order": 1, "start": start, "rng": 0}
    held = start.ch_names[:10]
    new = opt.optimize_array(volume, 12, pinned=held, normal=True, **common)
    old = opt.optimize_array(volume, 12, fixed=held, orientation="normal", **common)
    assert_array_equal(positions(new), positions(old))
    assert_array_equal(positions(new)[:10], positions(start)[:10])
