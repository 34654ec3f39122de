"""HiGHS's search of each MILP. Like the tree kernel, it leaves the driver a point to check, and a bound."""

import math
import time
from functools import partial

import numpy as np

from ..._data.fields import Arrays
from ..._data.model import Model
from ..._data.request import Request
from ..._data.tolerances import (
    DATA_ROUNDINGS,
    HIGHS_MIP_TOLERANCE,
    HIGHS_TYPICAL_COST,
    bits_of,
    tolerances_for,
)
from ..._prepare.structure import first
from .instance import Instance
from .lp import sparse_model, threads_for
from .scaling import Program, equilibrated, one_of, typical
from .workers import work

_SEMI = 2
# HiGHS would cut a semi-continuous variable off here.
_MOST_FOR_A_SEMI = 1e5
# Its statuses that come with a valid bound, besides infeasibility.
_BOUNDED = ("kOptimal", "kTimeLimit", "kSolutionLimit")


def searched(request: Request, gap: float, most_nodes: int) -> Arrays:
    """On NumPy's arrays with one batch axis. "x0" has the incumbents."""
    count, n, codes = request.total, request.n, np.array(request.integrality, np.int32)
    chunk = {name: first(request, name, count) for name in request.arrays}
    bits = bits_of(request.like)
    model = _with_last_bits(sparse_model(request, chunk, count), codes, bits)
    x = np.array(np.broadcast_to(chunk.get("x0", math.nan), (count, n)), float)
    bound, (nodes, nit), is_cut_short = (
        np.full(count, -math.inf),
        np.zeros((2, count), int),
        np.ones(count, bool),
    )
    instances = [Instance() for _ in range(threads_for(request))]
    for instance in instances:
        instance.set(
            mip_rel_gap=gap,
            mip_abs_gap=0.0,
            mip_feasibility_tolerance=HIGHS_MIP_TOLERANCE[bits],
            mip_max_nodes=most_nodes,
            presolve="choose" if request.options["presolve"] else "off",
        )

    def search(seconds: float, thread: int, k: int) -> None:
        instance, lower, upper = instances[thread], model.lower[k], model.upper[k]
        given = np.where(codes == _SEMI, np.exp2(np.ceil(np.log2(upper[:n]))), codes % 2)
        is_taken = (lower[:n] >= 0) & (upper[:n] <= _MOST_FOR_A_SEMI * given) & (given < math.inf)
        if not is_taken[codes >= _SEMI].all():
            return
        if not (matrix := equilibrated(one_of(model.A, k), given)).is_safe:
            return
        units, c = matrix.units, model.c[k] * matrix.units[:n]
        cost = typical(c) / HIGHS_TYPICAL_COST
        instance.load(Program(matrix, c / cost, lower / units, upper / units), codes)
        if np.isfinite(x[k]).all():
            instance.highs.setSolution(n, np.arange(n), x[k] / units[:n])
        status = instance.run(request.deadline, seconds)
        if (solution := instance.highs.getSolution()).value_valid:
            x[k] = solution.col_value * units[:n]
        if status == "kInfeasible" or status in _BOUNDED:
            found = math.inf if status == "kInfeasible" else instance.info("mip_dual_bound") * cost
            bound[k] = max(bound[k], found)
        nodes[k] += instance.count("mip_node_count")
        nit[k] += instance.count("simplex_iteration_count")
        is_cut_short[k] = status == "kTimeLimit"

    turns = [math.inf]
    if request.deadline is not None and count > len(instances):
        # Every problem gets a turn in the first half of the time, which a hard one cannot use up.
        turns.insert(0, (request.deadline - time.monotonic()) / 2 * len(instances) / count)
    for seconds in turns:
        # Each search starts afresh, so its answer does not depend on the thread that takes it.
        shares = [iter(np.flatnonzero(is_cut_short).tolist())] * len(instances)
        work(partial(search, seconds), instances, shares, request.deadline, lambda done: None)
    return {"x": x, "bound": bound, "nodes": nodes, "nit": nit}


def _with_last_bits(model: Model, codes: np.ndarray, bits: int) -> Model:
    """A row of integers cannot make up for its data's rounding, as 0.1 x + 0.2 y <= 0.3 shows."""
    is_whole = np.bincount(model.A.rows, codes[model.A.columns] % 2 == 0, model.m) == 0
    share = np.concatenate(
        [np.zeros(model.n), is_whole * DATA_ROUNDINGS * tolerances_for(bits, bits).rounding]
    )
    lower, upper = model.lower, model.upper
    return model._replace(
        lower=lower * (1 - share * np.sign(lower)), upper=upper * (1 + share * np.sign(upper))
    )
