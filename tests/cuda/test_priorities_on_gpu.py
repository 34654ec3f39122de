"""`lexicographic` on CuPy's arrays."""

import cupy
import numpy as np
from on_gpu import kernel_launches

import lsqlp_xp as lx


def test_each_level_is_solved_on_the_gpu(gpu):
    rng = np.random.default_rng(0)
    root, E, f = rng.normal(size=(16, 1, 4)), rng.normal(size=(16, 1, 4)), rng.normal(size=(16, 1))
    problem = lx.Problem(root[:, 0], np.ones((1, 4)), row_upper=1, lower=-1, upper=1, P=root.mT @ root)
    later = (E, f), rng.normal(size=(16, 4))
    levels = lx.lexicographic(problem, *later, device="cuda", engine="fused")
    assert len(kernel_launches(gpu)) >= 3
    for one, expected in zip(levels, lx.lexicographic(problem, *later, engine="array"), strict=True):
        assert isinstance(one.x, cupy.ndarray)
        np.testing.assert_allclose(one.fun.get(), expected.fun, atol=1e-9)
