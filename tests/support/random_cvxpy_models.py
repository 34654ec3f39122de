"""Random CVXPY models, with attributes, bounds and parameters in many places, and Clarabel's answers."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse

import lsqlp_xp as lx

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
BATCH = 3


class Model:
    """Strictly convex. With `at`, constants stand for that problem's parameters, so no DPP rule is used."""

    def __init__(self, seed, at=None):
        self._rng, self._at = np.random.default_rng(seed), at
        self.parameters, self.values = [], []
        self.variables = [self._variable() for _ in range(self._rng.integers(1, 4))]
        cost = sum(self._square(one) for one in self.variables)
        cost += sum(self._term() for _ in range(self._rng.integers(4)))
        rows = [self._constraint() for _ in range(self._rng.integers(4))]
        # Clarabel would share a multiplier among the copies of a constraint.
        rows += rows[: self._rng.integers(2) * (at is None)]
        self.problem = cp.Problem(self._pick(lambda: cp.Minimize(cost), lambda: cp.Maximize(-cost)), rows)

    def _pick(self, *choices):
        return choices[self._rng.integers(len(choices))]()

    def _parameter(self, shape=(), low=-1.0, high=1.0, **attributes):
        values = self._rng.uniform(low, high, (BATCH, *shape))
        if attributes.get("PSD"):
            values = values @ values.mT
        if len(shape) == 2 and shape[0] == shape[1] and not attributes and self._rng.random() < 0.5:
            values, attributes = (values + values.mT) / 2, {"symmetric": True}
        has_value = self._rng.random() < 0.5
        if self._at is not None:
            return cp.psd_wrap(values[self._at]) if attributes.get("PSD") else cp.Constant(values[self._at])
        self.parameters.append(cp.Parameter(shape, value=values[-1] if has_value else None, **attributes))
        self.values.append(values)
        return self.parameters[-1]

    def _bound(self, shape, sense):
        """With a `sense` of 1 a lower bound. It may lie on either side of zero."""
        low, high = (-1, 0.2) if sense > 0 else (-0.2, 1)
        partly = np.where(self._rng.random(shape) < 0.3, -sense * np.inf, self._rng.uniform(low, high, shape))
        return self._pick(
            lambda: None,
            lambda: self._rng.uniform(low, high),
            lambda: partly,
            lambda: self._parameter((), low, high),
            lambda: self._parameter(shape, low, high),
            lambda: self._parameter(shape, low, high) / 2 - sense * self._parameter((), 0, 0.2),
            lambda: cp.cumsum(self._parameter((2,), low / 2, high / 2))[1],
            lambda: sense * (cp.abs(self._parameter(shape)) - 0.8),
        )

    def _variable(self):
        shape, form = self._pick(
            lambda: ((), {}),
            lambda: ((3,), {}),
            lambda: ((4,), {}),
            lambda: ((2, 3), {}),
            lambda: ((2, 2), {}),
            lambda: ((3, 3), {"symmetric": True}),
            lambda: ((3, 3), {"diag": True}),
            lambda: ((2, 3), {"sparsity": ([1, 0, 1], [0, 1, 2])}),
        )
        sign = self._pick(dict, lambda: {"nonneg": True}, lambda: {"nonpos": True})
        if "diag" in form or "sparsity" in form:
            return cp.Variable(shape, **form, **sign, bounds=self._pick(lambda: None, lambda: [-0.3, 0.4]))
        # The shifts keep the two sides apart, and leave room beside the sign.
        shifts = (0, 0.6) if "nonneg" in sign or (not sign and self._rng.random() < 0.5) else (-0.6, 0)
        bounds = [self._bound(shape, sense) for sense in (1, -1)]
        bounds = [
            one if one is None or not shift else one + shift
            for one, shift in zip(bounds, shifts, strict=True)
        ]
        bounds = [
            one.value if self._at is not None and isinstance(one, cp.Expression) else one for one in bounds
        ]
        return cp.Variable(shape, **form, **sign, bounds=bounds)

    def _square(self, variable):
        flat, n = cp.vec(variable, order="F"), variable.size
        root = self._rng.normal(size=(n, n))
        Q = root @ root.T / n + 0.3 * np.eye(n)
        return self._pick(
            lambda: cp.sum_squares(variable - self._parameter(variable.shape)),
            lambda: cp.sum_squares(variable) - self._parameter((n,)) @ flat,
            lambda: cp.sum(variable**2) - (root @ self._parameter((n,))) @ flat,
            lambda: cp.quad_form(flat - self._parameter((n,)), Q),
            lambda: cp.matrix_frac(flat + 2 * self._parameter(), Q),
            lambda: self._parameter((), 0.5, 2, nonneg=True) * cp.sum_squares(flat - root[0]),
        )

    def _affine(self, size=2, is_any=True):
        variable = self.variables[self._rng.integers(len(self.variables))]
        flat, F = cp.vec(variable, order="C"), self._rng.normal(size=(size, variable.size))
        choices = [
            lambda: F @ flat + self._rng.normal(size=size) / 2,
            lambda: F @ flat[self._rng.permutation(variable.size).tolist()] + 0.2,
            lambda: F @ cp.cumsum(flat) - 0.1,
            lambda: F @ flat - self._parameter((size,)),
            lambda: self._parameter(F.shape) @ flat + self._parameter(),
            lambda: F @ cp.multiply(self._parameter((variable.size,)), flat),
            lambda: F @ flat - cp.cumsum(self._parameter((size,))),
        ]
        return self._pick(*choices[: None if is_any else 2])

    def _piecewise_linear(self):
        return self._pick(
            lambda: cp.norm1(self._affine()),
            lambda: cp.norm_inf(self._affine()),
            lambda: cp.sum(cp.pos(self._affine())),
            lambda: cp.max(self._affine(3)),
            lambda: -cp.min(self._affine(3)),
            lambda: cp.sum_largest(self._affine(3), 2),
            lambda: cp.sum(cp.maximum(self._affine(), self._parameter())),
            lambda: cp.norm1(self.variables[0] - self._parameter(self.variables[0].shape)) / 4,
            lambda: cp.max(self._parameter((2,))) + self._affine()[0],
            lambda: self._parameter((), 0.1, 1, nonneg=True) * cp.norm1(self._affine(2, False)),
        )

    def _squares(self, inner, root):
        """CVXPY itself fails on a `quad_form` of what it must rewrite first."""
        return cp.quad_form(inner, root.T @ root) if self._at is None else cp.sum_squares(root @ inner)

    def _term(self):
        return self._pick(
            self._piecewise_linear,
            self._piecewise_linear,
            lambda: self._squares(self._affine(), np.array([[1.0, 2]])),
            lambda: self._squares(cp.pos(self._affine()), np.array([[1.0, 2], [0, 1]])),
            lambda: cp.quad_form(
                self._affine(2, False) - self._parameter(), self._parameter((2, 2), PSD=True)
            ),
            lambda: cp.sum(cp.huber(self._affine(), self._parameter((), 0.1, 1, nonneg=True))),
            lambda: cp.sum(cp.square(cp.pos(self._affine()))),
            lambda: cp.quad_over_lin(self._affine(), 3),
            lambda: self._parameter() ** 2 + cp.power(self._parameter(), 1),
            lambda: cp.sum(cp.square(cp.abs(self._parameter((2, 2)) - 0.3))),
            lambda: cp.sum_squares(self._parameter((3,))) + cp.huber(self._parameter(), 0.5),
        )

    def _constraint(self):
        return self._pick(
            lambda: self._affine() <= 0.3,
            lambda: self._affine() >= self._parameter((2,), -1, 0),
            lambda: self._affine(1) == 0.05,
            lambda: cp.NonNeg(self._affine(1) + 0.3),
            lambda: self._piecewise_linear() <= self._parameter((), 0.5, 2),
        )


def _dense(value):
    return value.toarray() if scipy.sparse.issparse(value) else value


def _assert_agrees(reference, value, variables, duals):
    np.testing.assert_allclose(value, reference.problem.value, rtol=1e-6, atol=1e-7)
    for found, variable in zip(variables, reference.variables, strict=True):
        np.testing.assert_allclose(_dense(found), _dense(variable.value), rtol=1e-4, atol=1e-4)
    for found, row in zip(duals, reference.problem.constraints, strict=False):
        np.testing.assert_allclose(found, row.dual_value, rtol=2e-3, atol=2e-3)


def compare_with_clarabel(seed):
    """The layer's answers for one model. Returns how many of its problems have an optimum."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(spars|DPP|backend)")
        model, references = Model(seed), [Model(seed, at) for at in range(BATCH)]
        layer = lx.cvxpy.Layer(model.problem, model.parameters, model.variables)
        result = layer.solve(*model.values)
        for at, reference in enumerate(references):
            reference.problem.solve(**TIGHT)
            assert result.success[at] == (reference.problem.status == cp.OPTIMAL)
            if result.success[at]:
                duals = [result.dual(one)[at] for one in model.problem.constraints]
                _assert_agrees(reference, result.value[at], [one[at] for one in result.variables], duals)
            else:
                assert result.status[at] == lx.Status.INFEASIBLE
    return int(result.success.sum())
