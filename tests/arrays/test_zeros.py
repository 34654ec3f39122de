"""The products that skip zeros, against their dense definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lsqlp_xp._arrays.ops import put
from lsqlp_xp._arrays.zeros import eliminated, sparse_vecmat

DENSITIES = [0.0, 0.03, 1.0]


def vectors(rng, density):
    return rng.normal(size=(5, 60)) * (rng.random((5, 60)) < density)


@pytest.mark.parametrize("matrices", [1, 5])
@pytest.mark.parametrize("density", DENSITIES)
def test_a_sparse_vector_times_a_matrix(density, matrices):
    rng = np.random.default_rng(0)
    vector, matrix = vectors(rng, density), rng.normal(size=(matrices, 70, 60)).mT
    assert_allclose(sparse_vecmat(vector, matrix), (vector[:, None] @ matrix)[:, 0], atol=1e-13)


@pytest.mark.parametrize("row_density", DENSITIES)
@pytest.mark.parametrize("weight_density", DENSITIES)
def test_elimination(weight_density, row_density):
    rng, cleared = np.random.default_rng(0), np.array([3, -1, 0, 59, -1])
    matrix, row = rng.normal(size=(5, 60, 60)), vectors(rng, row_density)
    weights = put(vectors(rng, weight_density), abs(cleared), 2.0, cleared >= 0)
    expected = matrix * (np.arange(60) != cleared[:, None])[..., None] - weights[..., None] * row[:, None]
    found, lengths2 = eliminated(matrix, (matrix**2).sum(axis=2), cleared, weights, row)
    assert_allclose(found, expected, atol=1e-13)
    assert_allclose(lengths2, (expected**2).sum(axis=2), rtol=1e-13)
