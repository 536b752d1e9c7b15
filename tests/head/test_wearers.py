import numpy as np
import pytest
from scipy import stats

import mne_optarray as opt


@pytest.mark.parametrize("percentile", [50, 95, 99])
def test_the_largest_head_is_that_percentile_of_the_oldest(anatomy, percentile):
    wearers = opt.make_wearers(age=[8, 4], percentile=percentile)
    sizes = [anatomy.at_age(age).circumference for age in (4, 8)]
    np.testing.assert_allclose([head.circumference for head in wearers.heads], sizes)
    expected = stats.norm(sizes[1], 0.03 * sizes[1]).ppf(percentile / 100)
    assert wearers.larger[0].circumference == pytest.approx(expected, rel=1e-4)


def test_a_subject_gets_room_for_hair_alone(anatomy):
    wearers = opt.make_wearers(anatomy)
    assert wearers.heads == (anatomy,)
    assert not wearers.larger
    assert "2 mm all round" in str(wearers)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"percentile": 0.95}, "from 50 to 99.9"),
        ({"percentile": 100}, "from 50 to 99.9"),
        ({"hair": 0.03}, "at most 20 mm"),
        ({"hair": -0.001}, "hair"),
    ],
)
def test_bad_sizes_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        opt.make_wearers(age=5, **options)
