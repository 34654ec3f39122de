"""Reductions that hold for every value of the parameters, made once so that no batch repeats them.

CVXPY writes most bounds as rows, and gives each slice that is squared a variable of its own.
"""

import numpy as np

from ._internals import Affine, Compiled


def simplified(model: Compiled) -> Compiled:
    return _without_aliases(_with_bounds(model))


def _with_bounds(model: Compiled) -> Compiled:
    """An inequality with one constant entry becomes its variable's bound, if that has none on this side."""
    fields, A = dict(model.fields), model.fields["A"]
    (m, n), (i, j) = A.shape, np.divmod(A.places, A.shape[1])
    is_single = (np.bincount(i, minlength=m)[i] == 1) & (A.sources < 0) & _is_absent(fields["row_lower"])[i]
    is_gone, multipliers, factors = np.zeros(m, bool), np.zeros(m, int), np.ones(m)
    for name, is_its in (("lower", A.weights < 0), ("upper", A.weights > 0)):
        entries = np.flatnonzero(is_single & is_its & _is_absent(fields[name])[j])
        entries = entries[np.unique(j[entries], return_index=True)[1]]
        is_moved = np.isin(np.arange(m), i[entries])
        is_gone[i[entries]], multipliers[i[entries]], factors[i[entries]] = (
            True,
            j[entries],
            1 / A.weights[entries],
        )
        others = _mapped(fields[name], (n,), np.where(np.isin(np.arange(n), j[entries]), -1, np.arange(n)))
        moved = _mapped(fields["row_upper"], (n,), np.where(is_moved, multipliers, -1), factors)
        fields[name] = Affine((n,), *map(np.concatenate, zip(others[1:], moved[1:], strict=True)))
    duals = np.where(is_gone, multipliers, n + _numbers(~is_gone))
    return _without_rows(model._replace(fields=fields, duals=duals, dual_factors=factors * is_gone), is_gone)


def _without_aliases(model: Compiled) -> Compiled:
    """CVXPY's own variable t goes if a row of its own says t = a x, and no other row holds it."""
    fields, A = dict(model.fields), model.fields["A"]
    (m, n), (i, j) = A.shape, np.divmod(A.places, A.shape[1])
    named = np.concatenate([[-1], *map(np.ravel, model.columns.values())])
    is_hidden = ~np.isin(np.arange(n), named) & _is_absent(fields["lower"]) & _is_absent(fields["upper"])
    is_hidden &= ~model.is_whole
    read = model.duals[np.concatenate([np.arange(0), *map(np.ravel, model.rows.values())])] - n
    is_definition = (np.bincount(i, minlength=m) == 2) & (np.bincount(i, A.sources >= 0, m) == 0)
    is_definition &= (
        _is_zero(fields["row_lower"]) & _is_zero(fields["row_upper"]) & ~np.isin(np.arange(m), read)
    )
    pairs = np.flatnonzero(is_definition[i])
    first, second = pairs[np.argsort(i[pairs], kind="stable")].reshape(-1, 2).T
    own, other = np.where(is_hidden[j[first]], [first, second], [second, first])
    is_alias = is_hidden[j[own]] & (np.bincount(j, minlength=n)[j[own]] == 1) & ~is_hidden[j[other]]
    own, other = own[is_alias], other[is_alias]
    stays, is_gone, factors = ~np.isin(np.arange(n), j[own]), np.isin(np.arange(m), i[own]), np.ones(n)
    numbers, count = _numbers(stays), int(stays.sum())
    fields |= {name: _mapped(fields[name], (count,), numbers) for name in ("lower", "upper")}
    numbers[j[own]], factors[j[own]] = numbers[j[other]], -A.weights[other] / A.weights[own]
    fields["c"] = _mapped(fields["c"], (count,), numbers, factors)
    fields["A"] = A._replace(shape=(m, count), places=i * count + numbers[j])
    if (P := fields.get("P")) is not None:
        left, right = np.divmod(P.places, n)
        weights = P.weights * factors[left] * factors[right]
        fields["P"] = Affine((count, count), numbers[left] * count + numbers[right], P.sources, weights)
    columns = {key: np.where(one < 0, -1, numbers[one]) for key, one in model.columns.items()}
    duals = np.r_[numbers, count + _numbers(~is_gone)][model.duals]
    model = model._replace(fields=fields, columns=columns, duals=duals, is_whole=model.is_whole[stays])
    return _without_rows(model, is_gone)


def _without_rows(model: Compiled, is_gone: np.ndarray) -> Compiled:
    A, numbers, m = model.fields["A"], _numbers(~is_gone), int((~is_gone).sum())
    fields = {name: _mapped(model.fields[name], (m,), numbers) for name in ("row_lower", "row_upper")}
    (i, j), n = np.divmod(A.places, A.shape[1]), A.shape[1]
    fields["A"] = Affine((m, n), *(one[~is_gone[i]] for one in (numbers[i] * n + j, A.sources, A.weights)))
    return model._replace(fields=model.fields | fields)


def _mapped(
    vector: Affine, shape: tuple[int], places: np.ndarray, factors: np.ndarray | None = None
) -> Affine:
    """Each entry goes to its new place, times its factor. A place of -1 drops it."""
    weights = vector.weights if factors is None else vector.weights * factors[vector.places]
    kept = places[vector.places] >= 0
    return Affine(shape, places[vector.places][kept], vector.sources[kept], weights[kept])


def _numbers(stays: np.ndarray) -> np.ndarray:
    return np.where(stays, np.cumsum(stays) - 1, -1)


def _is_absent(bounds: Affine) -> np.ndarray:
    is_infinite = np.isinf(bounds.weights) & (bounds.sources < 0)
    size = bounds.shape[0]
    return (np.bincount(bounds.places, is_infinite, size) > 0) & (
        np.bincount(bounds.places, minlength=size) == 1
    )


def _is_zero(vector: Affine) -> np.ndarray:
    return np.bincount(vector.places, vector.weights != 0, vector.shape[0]) == 0
