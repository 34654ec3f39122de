"""HiGHS's search of each MILP. Like the tree kernel, it leaves the driver a point to check, and a bound."""

import math

import numpy as np

from ..._data.fields import Arrays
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
# Its statuses that come with a valid bound.
_BOUNDED = ("kOptimal", "kTimeLimit", "kSolutionLimit", "kInterrupt")


def searched(request: Request, gap: float, most_nodes: int) -> Arrays:
    """On NumPy's arrays with one batch axis. The bounds are the caller's, and "x0" is the incumbent."""
    count, n, codes = request.total, request.n, np.array(request.integrality, np.int32)
    chunk = {name: first(request, name, count) for name in request.arrays}
    model, bits = sparse_model(request, chunk, count), bits_of(request.like)
    A = model.A
    # A row of integers cannot make up for its data's last bits, as 0.1 + 0.2 <= 0.3 shows.
    is_whole = np.bincount(A.rows, codes[A.columns] % 2 == 0, request.m) == 0
    share = np.concatenate([np.zeros(n), is_whole * DATA_ROUNDINGS * tolerances_for(bits, bits).rounding])
    lowers, uppers = (
        one * (1 + side * share * np.sign(one)) for one, side in ((model.lower, -1), (model.upper, 1))
    )
    x, bound = np.full((count, n), math.nan), np.full(count, -math.inf)
    nodes, nit = np.zeros((2, count), np.int64)
    instances = [Instance() for _ in range(threads_for(request))]

    def search(thread: int, k: int) -> None:
        instance, lower, upper = instances[thread], lowers[k], uppers[k]
        # HiGHS would cut a semi-continuous variable off at 100,000, and knows none below zero.
        given = np.where(codes == _SEMI, np.exp2(np.ceil(np.log2(upper[:n]))), codes % 2)
        if not ((lower[:n] >= 0) & (upper[:n] <= 1e5 * given) & (given < math.inf))[codes >= _SEMI].all():
            return
        matrix = equilibrated(one_of(A, k), given)
        units, c = matrix.units, model.c[k] * matrix.units[:n]
        cost = typical(c) / HIGHS_TYPICAL_COST
        instance.load(Program(matrix, c / cost, lower / units, upper / units), codes)
        instance.set(
            mip_rel_gap=gap,
            mip_abs_gap=0.0,
            mip_feasibility_tolerance=HIGHS_MIP_TOLERANCE[bits],
            mip_max_nodes=most_nodes,
            presolve="choose" if request.options["presolve"] else "off",
        )
        if "x0" in request.arrays and np.isfinite(start := request.arrays["x0"][k]).all():
            instance.highs.setSolution(n, np.arange(n), start / units[:n])
        status = instance.run(request.deadline)
        if (solution := instance.highs.getSolution()).value_valid:
            x[k] = solution.col_value * units[:n]
        if status == "kInfeasible" or status in _BOUNDED:
            bound[k] = math.inf if status == "kInfeasible" else instance.info("mip_dual_bound") * cost
        nodes[k], nit[k] = (
            max(instance.info(name), 0) for name in ("mip_node_count", "simplex_iteration_count")
        )

    # Each search starts afresh, so the answers do not depend on the thread that takes them.
    work(search, instances, [iter(range(count))] * len(instances), request.deadline, lambda done: None)
    return {"x": x, "bound": bound, "nodes": nodes, "nit": nit}
