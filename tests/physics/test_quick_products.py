"""The quick forms of some products equal their plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_optarray.physics.factored import plan_product


@pytest.mark.parametrize("rank", [0, 3, 15, 150])
def test_a_projector_after_repairs_is_applied_exactly(rank):
    rng = np.random.default_rng(rank)
    repairs = np.diag(rng.normal(1, 0.03, 200))
    repairs[[3, 7]] = repairs[[7, 3]]
    patterns = np.linalg.qr(rng.normal(size=(200, rank)))[0]
    matrix = repairs - patterns @ patterns.T @ repairs
    samples = 1e-9 * rng.normal(size=(200, 50))
    for own, guess in ((matrix, repairs), (repairs, repairs), (matrix[:9], repairs)):
        assert_allclose(plan_product(own, guess)(samples), own @ samples, atol=1e-21)
