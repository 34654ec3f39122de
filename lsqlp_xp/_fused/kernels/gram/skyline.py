"""Each lane's own factors, and the responses that they give. `_prepare/skyline.py` defines them."""

from ...._data.tolerances import DEPENDENT_SQUARED_EQUALITY, LEAST_UNBOUNDED_PIVOT
from ..core.dense import copy, fill
from ..core.frame import FLAGS
from ..core.lanes import any_lane, real, reciprocal_if, sqrt, where
from ..core.values import ONE, ZERO, Index, Mask, Real, Table
from . import layout as at
from .layout import Inputs, Model, Workspace


def factorise(w: Workspace, model: Model, inputs: Inputs, problems: Index) -> Mask:
    """Returns where P is safely definite."""
    n, v, lists = w.n, w.vectors, w.sizes[at.OF_EQUALITIES]
    _load_rows(w, model, inputs, problems)
    _load_hessian(w, model, inputs, problems)
    is_definite = _cholesky(w, model.objective, 1, w.sizes[at.OF_HESSIAN], n, real(LEAST_UNBOUNDED_PIVOT))
    for j in range(n):
        norm = model.objective[1, _diagonal(w, w.sizes[at.OF_HESSIAN], j)]
        _set_weights(model, j, norm, reciprocal_if(norm > ZERO, norm))
    for k in range(n, w.places):
        squared = ZERO
        for entry in range(_start(w, k), _start(w, k + 1)):
            term = model.A[0, entry] * model.weights[at.NORM, _column(w, entry)]
            squared += term * term
        length = sqrt(squared)
        if k < w.last:
            _set_weights(model, k, length, ZERO)
        else:
            _set_weights(model, k, reciprocal_if(length > ZERO, length), length)

    is_diagonal = _diagonal(w, w.sizes[at.OF_HESSIAN], n - 1) == n - 1
    fill(v, at.SOLVED, 0, n, ZERO)
    for i in range(w.places - w.last):
        entries = _start(w, w.last + i), _start(w, w.last + i + 1)
        for entry in range(entries[0], entries[1]):
            norm = model.weights[at.NORM, _column(w, entry)] if is_diagonal else ONE
            v[at.SOLVED, _column(w, entry)] = norm * norm * model.A[0, entry]
        if not is_diagonal:
            _solve(w, model.objective, 1, w.sizes[at.OF_HESSIAN], n, at.SOLVED, 0)
        for j in range(_first_column(w, lists, i), i + 1):
            model.responses[0, _diagonal(w, lists, i) - i + j] = row_times(w, model, w.last + j, at.SOLVED)
        for entry in range(entries[0], entries[1]):
            v[at.SOLVED, _column(w, entry)] = ZERO
        fill(v, at.SOLVED, 0, 0 if is_diagonal else n, ZERO)
    _cholesky(w, model.responses, 0, lists, w.places - w.last, real(DEPENDENT_SQUARED_EQUALITY))
    return is_definite


def respond(w: Workspace, model: Model) -> None:
    """RESPONSE gets the response to LOAD."""
    n, v, lists = w.n, w.vectors, w.sizes[at.OF_HESSIAN]
    copy(v, at.LOAD, at.RESPONSE, n)
    add_rows(w, model, n, w.last, at.LOAD, at.RESPONSE)
    if w.last < w.places:
        copy(v, at.RESPONSE, at.SOLVED, n)
        _solve(w, model.objective, 1, lists, n, at.SOLVED, 0)
        for k in range(w.last, w.places):
            v[at.RESPONSE, k] = v[at.LOAD, k] - row_times(w, model, k, at.SOLVED)
        _solve(w, model.responses, 0, w.sizes[at.OF_EQUALITIES], w.places - w.last, at.RESPONSE, w.last)
        add_rows(w, model, w.last, w.places, at.RESPONSE, at.RESPONSE)
    _solve(w, model.objective, 1, lists, n, at.RESPONSE, 0)
    for k in range(n, w.last):
        v[at.RESPONSE, k] = row_times(w, model, k, at.RESPONSE)


def row_times(w: Workspace, model: Model, place: int, source: int) -> Real:
    total = ZERO
    for entry in range(_start(w, place), _start(w, place + 1)):
        total += model.A[0, entry] * w.vectors[source, _column(w, entry)]
    return total


def add_rows(w: Workspace, model: Model, first: int, last: int, weights: int, target: int) -> None:
    v = w.vectors
    for k in range(first, last):
        weight = v[weights, k]
        if any_lane(weight != ZERO):
            for entry in range(_start(w, k), _start(w, k + 1)):
                v[target, _column(w, entry)] += weight * model.A[0, entry]


def hessian_times(w: Workspace, model: Model, source: int, target: int) -> None:
    v, lists = w.vectors, w.sizes[at.OF_HESSIAN]
    for i in range(w.n):
        end = _diagonal(w, lists, i)
        total = model.objective[0, end] * v[source, i]
        for j in range(_first_column(w, lists, i), i):
            total += model.objective[0, end - i + j] * v[source, j]
            v[target, j] += model.objective[0, end - i + j] * v[source, i]
        v[target, i] = total


def _start(w: Workspace, place: int) -> int:
    """The number of its row's first entry."""
    return w.sizes[w.sizes[at.ENTRIES] + place - w.n]


def _column(w: Workspace, entry: int) -> int:
    return w.sizes[w.sizes[at.ENTRIES] + w.places - w.n + 1 + entry]


def _diagonal(w: Workspace, lists: int, i: int) -> int:
    return w.sizes[lists + i + 1] - 1


def _first_column(w: Workspace, lists: int, i: int) -> int:
    return i + 1 - (w.sizes[lists + i + 1] - w.sizes[lists + i])


def _set_weights(model: Model, k: int, norm: Real, size: Real) -> None:
    model.weights[at.NORM, k], model.weights[at.SIZE, k] = norm, size
    model.weights[at.PER_NORM, k] = reciprocal_if(norm > ZERO, norm)


def _load_rows(w: Workspace, model: Model, inputs: Inputs, problems: Index) -> None:
    is_packed = w.sizes[FLAGS] & at.A_IS_PACKED != 0
    for k in range(w.n, w.places):
        i = 0 if is_packed else w.sizes[at.ROWS + k - w.n]
        for entry in range(_start(w, k), _start(w, k + 1)):
            model.A[0, entry] = inputs.A[problems, i, entry if is_packed else _column(w, entry)]


def _load_hessian(w: Workspace, model: Model, inputs: Inputs, problems: Index) -> None:
    lists = w.sizes[at.OF_HESSIAN]
    for i in range(w.n):
        end = _diagonal(w, lists, i)
        for j in range(_first_column(w, lists, i), i + 1):
            if w.sizes[FLAGS] & at.P_IS_PACKED:
                entry = inputs.P[problems, 0, end - i + j]
            else:
                entry = real(0.5) * inputs.P[problems, i, j] + real(0.5) * inputs.P[problems, j, i]
            model.objective[0, end - i + j] = model.objective[1, end - i + j] = w.sense * entry
        model.objective[1, end] += where(model.objective[0, end] == ZERO, inputs.ridge[problems, i], ZERO)


def _cholesky(w: Workspace, table: Table, row: int, lists: int, count: int, least: Real) -> Mask:
    """In place, with the diagonal's reciprocals; 0 for too small a pivot. Returns where there is none."""
    is_whole = ZERO < ONE
    for i in range(count):
        first, own = _first_column(w, lists, i), _diagonal(w, lists, i) - i
        for j in range(first, i + 1):
            other, entry = _diagonal(w, lists, j) - j, table[row, own + j]
            left = entry
            for k in range(max(first, _first_column(w, lists, j)), j):
                left -= table[row, own + k] * table[row, other + k]
            if j < i:
                table[row, own + j] = left * table[row, other + j]
            else:
                is_large = left > least * abs(entry)
                table[row, own + j], is_whole = reciprocal_if(is_large, sqrt(abs(left))), is_whole & is_large
    return is_whole


def _solve(w: Workspace, table: Table, row: int, lists: int, count: int, vector: int, shift: int) -> None:
    """In place, on the entries from `shift` on."""
    v = w.vectors
    if count and _diagonal(w, lists, count - 1) == count - 1:
        for i in range(count):
            v[vector, shift + i] *= table[row, i] * table[row, i]
        return
    for i in range(count):
        own, left = _diagonal(w, lists, i) - i, v[vector, shift + i]
        for j in range(_first_column(w, lists, i), i):
            left -= table[row, own + j] * v[vector, shift + j]
        v[vector, shift + i] = left * table[row, own + i]
    for i in range(count - 1, -1, -1):
        own = _diagonal(w, lists, i) - i
        found = v[vector, shift + i] = v[vector, shift + i] * table[row, own + i]
        for j in range(_first_column(w, lists, i), i):
            v[vector, shift + j] -= table[row, own + j] * found
