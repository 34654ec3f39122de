"""Between a request's fields and a form."""

import math
from collections.abc import Mapping

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import Compressed
from .._arrays.ops import Array, full, namespace, select
from .._data.fields import BOUNDS, PENALTIES, STARTS, Arrays
from .._data.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from .._data.tolerances import NO_BOUND
from .._numerics.convexity import unnoticed
from .._prepare.sparse import Sparse, as_field, by_entry, pattern_of, shared_if_constant, sparse_of, taken
from .form import BY_ROW, BY_VARIABLE, Form, Solution


def form_of(chunk: Arrays, maximize: bool, shared: Mapping[str, Sparse] = {}) -> Form:
    """From fields on one batch axis, or `Compressed`. The `shared` matrices are those of an earlier form."""
    like, sense = chunk["lower"], -1.0 if maximize else 1.0
    xp, (m, n) = namespace(like), chunk["A"].shape[-2:]
    wide: Arrays = {
        name: by_entry(shared_if_constant(xp.astype(chunk[name], xp.float64, copy=False)))
        for name in chunk.keys() & {"c", "f", *BOUNDS, *STARTS}
    }
    for name in wide.keys() & BOUNDS.keys():
        absent = BOUNDS[name]
        is_huge = wide[name] >= NO_BOUND if absent > 0 else wide[name] <= -NO_BOUND
        wide[name] = xp.where(is_huge, absent, wide[name])
    zeros = full(wide["lower"], (1, n), 0.0)
    wide["c"] = sense * wide["c"] if "c" in wide else zeros
    if "x0" in wide:
        starts = {"bound_duals0": zeros, "row_duals0": full(zeros, (1, m), 0.0)} | wide
        wide |= {name: xp.where(xp.isfinite(starts[name]), starts[name], 0.0) for name in STARTS}
        wide |= {name: sense * wide[name] for name in ("bound_duals0", "row_duals0")}
    if "P" in chunk and "P" not in shared:
        wide["P"] = sparse_of(chunk["P"], pattern_of(chunk["P"])).symmetric_part(sense)
    if "E" in chunk and "E" not in shared:
        wide["E"] = sparse_of(chunk["E"], pattern_of(chunk["E"]))
    if "A" not in shared:
        wide["A"] = _rows(chunk["A"])
    wide |= shared
    hard = full(zeros, (1, m), math.inf)
    return Form(offset=zeros[:, 0], lower_penalty=hard, upper_penalty=hard, **wide)


def _rows(A: Array | Compressed) -> Sparse:
    if isinstance(A, Compressed):
        return sparse_of(A, pattern_of(A))
    sample = A[:: -(-A.shape[0] // tuning.PATTERN_SAMPLE), ...]
    found = sparse_of(sample, pattern_of(sample))
    is_uniform = bool(namespace(A).all(found.values != 0))
    return found if sample.shape == A.shape else sparse_of(A, pattern_of(sample if is_uniform else A))


def fields_from(form: Form, has_duals: bool) -> Arrays:
    """What the batch shares has no batch axis. A start keeps its multipliers only if it `has_duals`."""
    left_out = {
        *(() if not form.hard().all() else PENALTIES),
        *(() if has_duals else ("bound_duals0", "row_duals0")),
    }
    names = [name for name in (*BY_VARIABLE, *BY_ROW, "f", "offset") if name not in left_out]
    fields = {name: as_field(one) for name in names if (one := getattr(form, name)) is not None}
    fields["A"] = form.A.field()
    if form.E is not None:
        return {name: fields[name] for name in fields if name not in ("c", "offset")} | {
            "E": as_field(form.E.dense())
        }
    return fields if form.P is None else fields | {"P": form.P.field()}


def solution_of(form: Form, answer: Arrays) -> Solution:
    xp, status = namespace(answer["x"]), answer["status"]
    if bool(xp.all(status == OPTIMAL)):
        return Solution(
            status,
            by_entry(answer["x"]),
            by_entry(answer["bound_duals"]),
            by_entry(answer["row_duals"]),
            None,
        )
    x, z, y, ray, farkas = (
        xp.where(xp.isfinite(answer[name]), answer[name], 0.0)
        for name in ("x", "bound_duals", "row_duals", "ray", "farkas")
    )
    z = select(status == INFEASIBLE, -form.A.transposed().times(farkas), z)
    y = select(status == INFEASIBLE, farkas, y)
    return Solution(status, x, z, y, ray if bool(xp.any(status == UNBOUNDED)) else None)


def is_convex(P: Sparse) -> bool:
    """Whether every problem's is known to be, without a shift."""
    xp, n = namespace(P.values), P.shape[0]
    diagonal = P.diagonal()
    if not bool(xp.all(diagonal >= 0)) or (P.rows == P.columns).all():
        return bool(xp.all(diagonal >= 0))
    scale = 1.0 / xp.sqrt(diagonal)
    scaled = xp.where(P.values == 0, 0.0, P.values * taken(scale, P.rows) * taken(scale, P.columns))
    P, reach = P._replace(values=scaled), np.arange(n)
    np.maximum.at(reach, P.rows, P.columns)
    ends = np.flatnonzero(np.maximum.accumulate(reach) == np.arange(n))
    groups = (ends // tuning.CONVEXITY_BLOCK)[np.searchsorted(ends, np.arange(n))]
    if np.bincount(groups).max() > tuning.MOST_IN_A_BLOCK:
        return False
    return all(_has_root(P.part(groups == group, groups == group).dense()) for group in np.unique(groups))


def _has_root(block: Array) -> bool:
    """Whether each of these matrices with a diagonal of ones or zeros is semidefinite, but for rounding."""
    xp, n = namespace(block), block.shape[1]
    ridge = unnoticed(n, 2.0**-52) / 2
    block = block + ridge * xp.eye(n, dtype=block.dtype, device=block.device)
    try:
        root = xp.linalg.cholesky(block)
    except np.linalg.LinAlgError:
        return False
    # Only NumPy promises that error. CuPy may return any numbers, so there the factor must prove itself.
    return bool(xp.all(xp.isfinite(root) if xp is np else abs(root @ root.mT - block) <= ridge))
