"""One LP after another on a kept instance of HiGHS."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _tuning as tuning
from ..._arrays.compressed import Compressed
from ..._data.request import Request
from ..._data.status import INFEASIBLE, LIMIT, NUMERICAL, OPTIMAL, UNBOUNDED
from ..._data.tolerances import HIGHS_TYPICAL_COST, tolerances_for
from .basis import Basis
from .crash import pivots_to_a_vertex, start_from
from .instance import Instance
from .scaling import Program, Units

Bounds = tuple[np.ndarray, np.ndarray]

_STATUSES = {
    "kOptimal": OPTIMAL,
    "kInfeasible": INFEASIBLE,
    "kUnbounded": UNBOUNDED,
    **dict.fromkeys(("kTimeLimit", "kIterationLimit", "kInterrupt"), LIMIT),
}
# Its own, for bounds.
_TOLERANCE = 1e-7
# Each round resolves costs some nine orders of magnitude smaller.
_COST_ROUNDS = 32
_EXACT = tolerances_for(64, 64).exact
_EITHER, _DUAL, _PRIMAL, _DEVEX, _CHOOSE = 0, 1, 4, 1, -1
# From a basis, exact steepest-edge weights cost more to set up than they save.
_WAYS = {
    "cold": {"simplex_strategy": _DUAL, "simplex_dual_edge_weight_strategy": _CHOOSE},
    "dual": {"simplex_strategy": _DUAL, "simplex_dual_edge_weight_strategy": _DEVEX},
    "from a start": {"simplex_strategy": _EITHER, "simplex_dual_edge_weight_strategy": _DEVEX},
    "primal": {"simplex_strategy": _PRIMAL, "simplex_dual_edge_weight_strategy": _DEVEX},
}


class Claim(NamedTuple):
    """One problem's part of an `Answer`."""

    status: int
    nit: int
    x: np.ndarray | float = math.nan
    duals: np.ndarray | float = 0.0
    ray: np.ndarray | float = 0.0


class Start(NamedTuple):
    x: np.ndarray
    duals: np.ndarray  # zero where they are not known


class Simplex(Instance):
    def __init__(self) -> None:
        super().__init__()
        self._units = Units()
        self._steps: dict[str, float] = {}  # that each way is expected to take
        self._last_x = self._last_start = np.empty(0)
        self._usual_basis: Any = None
        self._is_first, self._is_alone, self._wants_vertex = True, True, False

    def begin(self, request: Request, magnification: float | None) -> None:
        """A call's answers depend on the call before it only if it starts from that one's last answer."""
        self.set(
            simplex_iteration_limit=request.maxiter,
            presolve="choose" if request.options["presolve"] else "off",
        )
        self._is_first, self._wants_vertex, self._last_start = True, request.options["vertex"], np.empty(0)
        self._is_alone = request.total == 1
        if magnification != self._units.magnification:
            self._units = Units(magnification)

    def solve(
        self, A: Compressed, c: np.ndarray, bounds: Bounds, start: Start | None, deadline: float | None
    ) -> Claim:
        """In the caller's units."""
        goes_on = start is not None and np.array_equal(start.x, self._last_x.astype(start.x.dtype))
        if self._is_first and not goes_on:
            self.highs.clearSolver()
            self._steps, self._units, self._usual_basis = {}, Units(self._units.magnification), None
        program, x_units, dual_units = self._units.scaled(A, c, *bounds)
        if not program.A.is_safe:
            return Claim(NUMERICAL, 0)
        is_feasible, self._is_first = self.change_to(program), False
        # A start that the batch shares serves once. After that, the last basis is at hand.
        if start is None or goes_on or np.isnan(start.x).all() or np.array_equal(start.x, self._last_start):
            ways = ("primal", "dual", "cold")[not is_feasible :]
            way = min(ways, key=self._steps.__getitem__) if self._steps else "cold"
        else:
            start_from(self, np.nan_to_num(start.x) / x_units, start.duals)
            way, self._last_start = "from a start", start.x
        if way == "cold":
            self.highs.clearSolver()
        self.set(**_WAYS[way])
        status = _STATUSES.get(self.run(deadline), NUMERICAL)
        nit = self.count("simplex_iteration_count")
        self._learn(way, nit, program)
        if status == OPTIMAL and self._wants_vertex:
            for _ in pivots_to_a_vertex(self):
                status, nit = _STATUSES.get(self.run(deadline), NUMERICAL), nit + 1
        claim = self._claim(status, nit, program)
        if self._units.magnification != 1:
            claim = self._with_small_costs(claim, program, deadline)
        self._last_x = claim.x * x_units
        # A basis that suits two problems in a row is a better start than that of an outlier after them.
        if status == OPTIMAL and nit == 0:
            self._usual_basis = self.highs.getBasis()
        elif nit > tuning.HIGHS_STEPS_OF_AN_OUTLIER and self._usual_basis and not self._is_alone:
            self.highs.setBasis(self._usual_basis)
            self._usual_basis = None
        return claim._replace(x=self._last_x, duals=claim.duals * dual_units, ray=claim.ray * x_units)

    def _with_small_costs(self, claim: Claim, program: Program, deadline: float | None) -> Claim:
        """What the multipliers leave of the costs is magnified, and minimised on the optimal face.

        See Gleixner, Steffy and Wolter, "Iterative Refinement for Linear Programming".
        """
        A, c, lower, upper = program
        magnitudes = A._replace(values=abs(A.values))
        for _ in range(_COST_ROUNDS):
            if claim.status != OPTIMAL:
                break
            duals = np.asarray(claim.duals)
            left = c - duals[: A.n] - A.transposed_times(duals[A.n :])
            terms = abs(c) + magnitudes.transposed_times(abs(duals[A.n :]))
            if not (left := np.where(abs(left) > _EXACT * terms, left, 0.0)).any():
                break
            unit, held = abs(left).max() / HIGHS_TYPICAL_COST, np.where(duals > 0, lower, upper)
            face = Program(A, left / unit, *(np.where(duals == 0, bound, held) for bound in (lower, upper)))
            self.change_to(face)
            self.set(**_WAYS["primal"])
            if (status := _STATUSES.get(self.run(deadline))) not in (OPTIMAL, UNBOUNDED):
                break
            claim = self._claim(status, claim.nit + self.count("simplex_iteration_count"), face)
            total = duals + unit * claim.duals
            claim = claim._replace(duals=np.where((lower < upper) & (duals * np.sign(total) < 0), 0.0, total))
        return claim

    def _learn(self, way: str, nit: int, program: Program) -> None:
        """The primal method is tried first. If it saves little, the dual one gets a turn, and so on."""
        steps = nit + (tuning.HIGHS_PRESOLVE_STEPS * program.lower.size if way == "cold" else 0)
        if not self._steps:
            cold = steps if way == "cold" else math.inf
            self._steps = {
                "primal": 0.0,
                "dual": tuning.HIGHS_WARM_SHARE * min(cold, program.A.m),
                "cold": cold,
            }
        if way in self._steps:
            self._steps[way] += (steps - self._steps[way]) / 2

    def _claim(self, status: int, nit: int, program: Program) -> Claim:
        highs, (A, _, lower, upper) = self.highs, program
        # HiGHS may doubt a proof that holds once it is refined.
        if status == INFEASIBLE or (status == NUMERICAL and highs.getDualRayExist()[1]):
            # Only the dual method ends at a proof, for which it may have to run again.
            self.set(**_WAYS["dual"])
            _, is_found, y = highs.getDualRay()
            is_found = is_found and (basis := Basis(self)).is_valid
            return Claim(INFEASIBLE, nit, duals=basis.farkas(y)) if is_found else Claim(NUMERICAL, nit)
        is_found, ray = highs.getPrimalRay()[1:] if status == UNBOUNDED else (True, lower)
        solution = highs.getSolution()
        x = np.fromiter(solution.col_value, float, A.n) if solution.value_valid else np.full(A.n, math.nan)
        if status == LIMIT:
            return Claim(status, nit, x)
        if status == NUMERICAL or not (is_found and (basis := Basis(self)).is_valid):
            return Claim(NUMERICAL, nit)
        x, values = basis.point(x)
        if (self._units.magnification or 1.0) < 1:
            # What the last bits leave over flows somewhere, in amounts that are no part of the answer.
            x = np.where(abs(x) > 4 * _TOLERANCE, x, 0.0)
        x = np.minimum(np.maximum(x, lower[: A.n]), upper[: A.n])
        if status == UNBOUNDED:
            return Claim(status, nit, x, ray=basis.ray(ray))
        duals = basis.multipliers(np.fromiter(solution.row_dual, float, A.m))
        # A multiplier of the wrong sign is within HiGHS's tolerance. The check decides whether it mattered.
        is_active = values == np.where(duals > 0, lower, upper)
        return Claim(status, nit, x, np.where(is_active, duals, 0.0))
