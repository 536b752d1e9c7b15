"""The quick forms of some products equal their plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from mne_optarray.physics.dipole_search import scan_dipoles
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


@pytest.mark.parametrize("n_patterns", [1, 4])
def test_the_scan_gives_the_cosine_of_the_least_principal_angle(n_patterns):
    rng = np.random.default_rng(0)
    fields = 1e-7 * rng.normal(size=(20, 6, 3)) @ rng.normal(size=(3, 3))
    fields[:, 0], fields[:, 1, 2] = 0, fields[:, 1, 0]  # barred, and partly silent
    span = np.linalg.qr(rng.normal(size=(20, n_patterns)))[0]
    fits, moments = scan_dipoles(fields, span)
    assert fits[0] == 0
    for place in range(1, 6):
        angle = linalg.subspace_angles(fields[:, place], span).min()
        best = fields[:, place] @ moments[place]
        assert_allclose(
            [fits[place], sum((best @ span) ** 2)], np.cos(angle) ** 2, 1e-5
        )
