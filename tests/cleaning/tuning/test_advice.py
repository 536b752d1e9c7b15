"""The advice as MNE applies it, on truths that the tuner does not know."""

import pytest

from trials.advice import make_advice_scene

SLOW = pytest.mark.accuracy


@pytest.mark.parametrize(
    ("seed", "goal"),
    [
        (0, "source"),
        pytest.param(3, "source", marks=SLOW),
        pytest.param(14, "source", marks=SLOW),
        pytest.param(35, "source", marks=SLOW),
        (24, "sensor"),
    ],
)
def test_it_is_no_worse_than_hfc_and_near_the_best(seed, goal):
    scene = make_advice_scene(seed)
    result, over_hfc, over_best, kept = scene.judge(goal)
    assert over_hfc > -0.5
    assert over_best > -1
    assert kept > 0.45 or over_hfc > 3
    assert result.best.signal_kept == pytest.approx(kept, abs=0.05)
    assert not result.bads
    assert result.verdict.count(". ") < 4
