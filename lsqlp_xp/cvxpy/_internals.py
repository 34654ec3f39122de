"""All that uses CVXPY's private names. Run tests/cvxpy_layer before widening `VERSIONS`."""

import copy
import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays.extras import require

# Before 1.9.3, CVXPY gives wrong data for `(F @ p) @ x`, and for the squares of a symmetric variable.
VERSIONS = (1, 9, 3), (1, 10)
cp = require("cvxpy", "cvxpy", "lx.cvxpy")


def require_version(version: str) -> None:
    if not VERSIONS[0] <= tuple(map(int, re.findall(r"\d+", version)[:3])) < VERSIONS[1]:
        least, beyond = (".".join(map(str, one)) for one in VERSIONS)
        raise ImportError(
            f"lx.cvxpy works with CVXPY from {least} to before {beyond}, but {version} is installed: "
            f"pip install 'cvxpy>={least},<{beyond}'"
        )


require_version(cp.__version__)

import scipy.sparse  # noqa: E402
from cvxpy.atoms.atom import Atom as Atom  # noqa: E402
from cvxpy.atoms.elementwise.power import Power as Power  # noqa: E402
from cvxpy.atoms.quad_form import QuadForm as QuadForm  # noqa: E402
from cvxpy.atoms.quad_form import SymbolicQuadForm  # noqa: E402
from cvxpy.error import SolverError as SolverError  # noqa: E402
from cvxpy.lin_ops.lin_op import CONSTANT_ID  # noqa: E402
from cvxpy.reductions.cvx_attr2constr import lower_value, recover_value_for_leaf  # noqa: E402
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing  # noqa: E402
from cvxpy.reductions.matrix_stuffing import extract_mip_idx  # noqa: E402
from cvxpy.reductions.solution import Solution, failure_solution  # noqa: E402
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver  # noqa: E402
from cvxpy.utilities.scopes import dpp_scope as dpp_scope  # noqa: E402
from cvxpy.utilities.scopes import quad_form_dpp_scope  # noqa: E402


class Outcome(NamedTuple):
    """In CVXPY's terms."""

    status: str
    value: float
    x: np.ndarray
    duals: np.ndarray | None  # of the equalities and then of the inequalities
    seconds: float
    iterations: int
    details: Any


class Interface(QpSolver):
    """A subclass's `solve_via_data` gives an `Outcome`."""

    BOUNDED_VARIABLES = MIP_CAPABLE = True

    def name(self) -> str:
        return "LSQLP"

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return "@misc{lsqlp-xp,\n  title = {lsqlp-xp: many small linear and quadratic programs}\n}\n"

    @staticmethod
    def fields_of(data: Mapping[str, Any]) -> dict[str, Any]:
        """Those of a `Problem`."""
        s = cp.settings
        (lower, upper), b, g = _bounds(data), data[s.B], data[s.G]
        is_boolean, is_whole = _discrete_columns(data[s.PARAM_PROB])
        if is_boolean.any():
            lower = np.maximum(-np.inf if lower is None else lower, np.where(is_boolean, 0, -np.inf))
            upper = np.minimum(np.inf if upper is None else upper, np.where(is_boolean, 1, np.inf))
        fields = {"c": data[s.Q], "lower": lower, "upper": upper, "P": data[s.P] if data[s.P].nnz else None}
        fields["integrality"] = is_whole if is_whole.any() else None
        rows = {"row_lower": np.r_[b, np.full(len(g), -np.inf)], "row_upper": np.r_[b, g]}
        return fields | rows | {"A": scipy.sparse.vstack([data[s.A], data[s.F]], format="csr")}

    def invert(self, outcome: Outcome, inverse_data: Any) -> Solution:
        s, duals = cp.settings, None
        facts = {
            s.SOLVE_TIME: outcome.seconds,
            s.NUM_ITERS: outcome.iterations,
            s.EXTRA_STATS: outcome.details,
        }
        if outcome.duals is not None:
            spans = _spans([*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]])
            sums = {key: outcome.duals[np.array(copies)].sum(axis=0) for key, copies in spans.items()}
            duals = {key: one if one.size != 1 else one[0] for key, one in sums.items()}
        if outcome.status not in s.SOLUTION_PRESENT:
            return failure_solution(outcome.status, facts, duals)
        value = outcome.value + inverse_data[s.OFFSET]
        return Solution(outcome.status, value, {inverse_data[self.VAR_ID]: outcome.x}, duals, facts)


def discrete_entries(variable: Any) -> tuple[np.ndarray, np.ndarray]:
    """Which of a variable's entries are boolean, and which are boolean or integer."""
    masks = np.zeros((2, *(variable.shape or (1,))), bool)
    for mask, index in zip(masks, (variable.boolean_idx, variable.integer_idx), strict=True):
        if len(index):
            mask[tuple(index)] = True
    return masks[0].reshape(variable.shape), masks.any(axis=0).reshape(variable.shape)


def _discrete_columns(program: Any) -> tuple[np.ndarray, np.ndarray]:
    """The same of a compiled program's columns, which CVXPY lists in another way."""
    columns = np.arange(program.x.size)
    is_boolean = np.isin(columns, program.x.boolean_idx)
    return is_boolean, is_boolean | np.isin(columns, program.x.integer_idx)


def _bounds(data: Mapping[str, Any]) -> list[np.ndarray | None]:
    """Once any bound is an expression, CVXPY's own have a variable's sign in place of its bound."""
    s, program = cp.settings, data[cp.settings.PARAM_PROB]
    found = [data[s.LOWER_BOUNDS], data[s.UPPER_BOUNDS]]
    for variable in program.variables if program.lb_tensor is not None else ():
        start = program.var_id_to_col[variable.id]
        for limits, bound, tighter in zip(
            found, variable.bounds or (), (np.maximum, np.minimum), strict=False
        ):
            own = limits[start : start + variable.size]
            value = bound.value if isinstance(bound, cp.Expression) else bound
            own[:] = tighter(own, np.broadcast_to(dense(value), variable.shape).ravel(order="F"))
    return found


def _spans(constraints: list[Any]) -> dict[int, list[np.ndarray]]:
    """By each constraint's id, its rows for each time that it is listed."""
    spans: dict[int, list[np.ndarray]] = {}
    for one, end in zip(constraints, np.cumsum([one.size for one in constraints], dtype=int), strict=True):
        spans.setdefault(one.id, []).append(np.arange(end - one.size, end))
    return spans


def dense(value: Any) -> np.ndarray:
    return np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)


class Affine(NamedTuple):
    """A field's entries, in C's order, as sums of terms. Each is a weight times a parameter's entry, or 1."""

    shape: tuple[int, ...]
    places: np.ndarray
    sources: (
        np.ndarray
    )  # among the parameters' entries, one after another and each in C's order; -1 for the 1
    weights: np.ndarray


class Compiled(NamedTuple):
    """A minimisation."""

    fields: dict[str, Affine]  # by `Problem`'s names
    # By id and in the model's shapes: each variable's columns, with -1 for a zero; each constraint's rows
    # in CVXPY's form, with a first axis over those whose multipliers add up to its own.
    columns: dict[int, np.ndarray]
    rows: dict[int, np.ndarray]
    # For each of those rows: its multiplier's place among the bounds' and the rows'; and, if it has become
    # a bound, the factor on that multiplier.
    duals: np.ndarray
    dual_factors: np.ndarray
    is_whole: np.ndarray  # for each column


def compiled(problem: Any, parameters: list[Any]) -> Compiled:
    """It raises `SolverError` if the problem needs cones."""
    with quad_form_dpp_scope(), warnings.catch_warnings(), np.errstate(invalid="ignore"):
        # CVXPY warns itself about its own look at a sparse leaf, and about infinite bounds times zero.
        warnings.filterwarnings("ignore", "Reading from a sparse CVXPY expression")
        chain = problem._construct_chain(solver=_Symbolic(), enforce_dpp=True)
        stuffing = chain.get(ConeMatrixStuffing)
        chain.reductions[chain.reductions.index(stuffing)] = _SparseStuffing(True, stuffing.canon_backend)
        data, _ = chain.apply(problem)
    program = data[cp.settings.PARAM_PROB]
    reader = _reader(program, chain.compose_param_id_map(), parameters)
    n, m, equalities = program.x.size, program.constr_size, program.cone_dims.zero

    def terms(tensor: Any) -> tuple[np.ndarray, ...]:
        entries = scipy.sparse.coo_array(tensor if tensor is not None else (1, reader.shape[0]))
        places, compact = np.unique(entries.row, return_inverse=True)
        found = scipy.sparse.csr_array((entries.data, (compact, entries.col)), (places.size, reader.shape[0]))
        found = (found @ reader).tocoo()
        used = found.data != 0
        return places[found.row[used]].astype(np.int64), found.col[used] - 1, found.data[used]

    def part(shape: tuple[int, ...], where: np.ndarray, *arrays: np.ndarray) -> Affine:
        return Affine(shape, *(one[where] for one in arrays))

    j, *rest = terms(program.q)
    fields = {"c": part((n,), j < n, j, *rest), "offset": part((), j == n, 0 * j, *rest)}
    # CVXPY has A x + b, with zero for the first rows and at least zero for the others.
    places, sources, weights = terms(program.A)
    j, i = np.divmod(places, max(m, 1))
    weights = np.where(i < equalities, weights, -weights)
    fields["A"] = part((m, n), j < n, i * n + j, sources, weights)
    fields["row_upper"] = part((m,), j == n, i, sources, -weights)
    lower = part((m,), (j == n) & (i < equalities), i, sources, -weights)
    absent = _constants((m,), np.where(np.arange(m) < equalities, 0.0, -np.inf))
    fields["row_lower"] = Affine((m,), *map(np.concatenate, zip(lower[1:], absent[1:], strict=True)))
    is_boolean, is_whole = _discrete_columns(program)
    for name, tensor, bounds, none in (
        ("lower", program.lb_tensor, program.lower_bounds, -np.inf),
        ("upper", program.ub_tensor, program.upper_bounds, np.inf),
    ):
        side = (
            _constants((n,), none if bounds is None else bounds)
            if tensor is None
            else Affine((n,), *terms(tensor))
        )
        # A boolean's bound is one constant, or no term for zero: the rewriting made rows of the others.
        tighter = np.maximum(side.weights, 0) if name == "lower" else np.minimum(side.weights, 1)
        fields[name] = side._replace(weights=np.where(is_boolean[side.places], tighter, side.weights))
    if (quadratic := Affine((n, n), *terms(program.P))).places.size:
        fields["P"] = quadratic

    renamed, spans, kept_as = (
        chain.compose_var_id_map(),
        _spans(program.constraints),
        chain.compose_constr_id_map(),
    )
    columns = {
        one.id: _columns(one, program, renamed.get(one.id, [one.id])[0]) for one in problem.variables()
    }
    rows = {
        one.id: spans.get(kept_as.get(one.id, one.id), [np.arange(0)])[0].reshape(one.shape, order="F")[None]
        for one in problem.constraints
    }
    return Compiled(fields, columns, rows, n + np.arange(m), np.zeros(m), is_whole)


class _Symbolic(Interface):
    """It stops before the parameters' values are needed."""

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        return {cp.settings.PARAM_PROB: problem}, {}

    def solve_via_data(self, *arguments: Any, **keywords: Any) -> Outcome:
        raise TypeError("this interface only compiles")


class _SparseStuffing(ConeMatrixStuffing):
    """CVXPY's own fills a dense table of a quadratic objective's variables by all the parameters.

    Here that is made only for the quadratic terms, and for their own parameters.
    """

    def stuffed_objective(self, problem: Any, extractor: Any) -> tuple[Any, Any, Any]:
        linear, quadratic = _split(problem.objective.expr)
        boolean, integer = extract_mip_idx(problem.variables())
        costs, x = extractor.affine(linear), cp.Variable(extractor.x_length, boolean=boolean, integer=integer)
        if quadratic is None:
            return None, costs, x
        own, keys = copy.copy(extractor), {one.id for one in quadratic.parameters()}
        ordered = [*sorted(keys, key=own.param_id_map.get), CONSTANT_ID]
        sizes = {key: own.param_to_size[key] for key in ordered}
        places = np.concatenate([own.param_id_map[key] + np.arange(size) for key, size in sizes.items()])
        starts = np.cumsum([0, *sizes.values()]).tolist()
        own.param_to_size, own.param_id_map = sizes, dict(zip(sizes, starts, strict=False))
        P = own.quad_form(quadratic.copy())[0].tocoo()
        return (
            scipy.sparse.coo_array((2 * P.data, (P.row, places[P.col])), (P.shape[0], costs.shape[1])),
            costs,
            x,
        )


def _split(node: Any) -> tuple[Any, Any]:
    """An objective without its quadratic forms; and without its linear terms, or None if it has no form."""
    if isinstance(node, QuadForm | SymbolicQuadForm):
        return cp.Constant(np.zeros(node.shape)), node
    parts = [_split(one) for one in node.args] if isinstance(node, Atom) else []
    if all(quadratic is None for _, quadratic in parts):
        return node, None
    others = [cp.Constant(np.zeros(one.shape)) if one.variables() else one for one in node.args]
    curved = [other if one is None else one for (_, one), other in zip(parts, others, strict=True)]
    return node.copy([linear for linear, _ in parts]), node.copy(curved)


def is_dpp(node: Any) -> bool:
    """Of a problem, or of any part of one. A `quad_form`'s matrix may hold parameters."""
    with quad_form_dpp_scope():
        return node.is_dcp(dpp=True)


def is_packed(leaf: Any) -> bool:
    """Whether CVXPY stores only some of its entries."""
    return bool(leaf._has_dim_reducing_attr)


def applied(atom: Any, arguments: list[Any]) -> np.ndarray:
    """The atom's value, for those of its `operands`. No leaf's own value is read."""
    if isinstance(atom, cp.huber):
        atom, arguments = cp.huber(atom.args[0], abs(arguments[1].item())), arguments[:1]
    if type(atom) not in (cp.MulExpression, QuadForm):
        arguments = [*map(dense, arguments)]
    return dense(atom.numeric(arguments)).reshape(atom.shape)


def operands(node: Any) -> list[Any]:
    """The expressions in an objective, a constraint or an atom."""
    if isinstance(node, cp.Expression) and not isinstance(node, Atom):
        return []
    return [*node.args, node.M] if isinstance(node, cp.huber) else node.args


def _constants(shape: tuple[int], values: Any) -> Affine:
    return Affine(
        shape, np.arange(shape[0]), np.full(shape, -1), np.broadcast_to(values, shape).astype(float)
    )


def _reader(program: Any, renamed: Mapping[int, list[int]], parameters: list[Any]) -> Any:
    """From 1 and the parameters' entries to CVXPY's vector. Of two mirrored entries, each counts half."""
    count, first = program.total_param_size, 1
    rows, columns, weights = [np.array([count])], [np.array([0])], [[1.0]]
    for parameter in parameters:
        numbers, first = first + np.arange(parameter.size).reshape(parameter.shape), first + parameter.size
        if (start := program.param_id_to_col.get(renamed.get(parameter.id, [parameter.id])[0])) is None:
            continue
        is_mirrored = any(parameter.attributes[name] for name in ("symmetric", "PSD", "NSD"))
        for view in (numbers, numbers.mT) if is_mirrored else (numbers,):
            own = np.ravel(lower_value(parameter, view), order="F")
            rows, columns = [*rows, start + np.arange(own.size)], [*columns, own]
            weights.append([1 / (1 + is_mirrored)] * own.size)
    places = np.concatenate(rows), np.concatenate(columns)
    return scipy.sparse.csr_array((np.concatenate(weights), places), (count + 1, first))


def _columns(variable: Any, program: Any, key: int) -> np.ndarray:
    if key not in program.var_id_to_col:
        return np.full(variable.shape, -1)
    own = program.id_to_var[key]
    numbers = (1.0 + program.var_id_to_col[key] + np.arange(own.size)).reshape(own.shape, order="F")
    found = recover_value_for_leaf(variable, numbers, project=False)
    return dense(found).astype(int) - 1
