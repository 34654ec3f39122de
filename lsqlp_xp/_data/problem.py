"""The linear or quadratic program, or batch of them, that users build."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from .._arrays import compressed, inputs, pytrees
from .._arrays.devices import device_context, is_lazy, move, on_gpu, snapshot
from .._arrays.ops import Array
from .._arrays.tracing import in_torchs_compiler, is_traced
from . import arguments, display
from .display import Displayed, Line, Summary, batch_text, counted, kind_of
from .fields import BOUNDS, Arrays, batch_shape_of, core_ndim, require_values
from .integrality import INTEGER, SEMI, Codes, codes_of
from .labels import Labels, selected_labels
from .options import plain
from .selection import selected

# The array fields of every problem. A quadratic one has "P" too.
FIELDS = ("c", "A", "row_lower", "row_upper", "lower", "upper", "offset")
_OTHER_FIELDS = ("maximize", "row_names", "column_names", "check_finite", "_codes")
# Whether P came as float32 beside float64 data, so that it may be indefinite by float32's rounding.
_WIDENED_P = "_widened_p"
_READ = "pass lx.read('model.mps')"
# What to do with another library's model.
_INSTEAD = {
    "cvxpy": "Call problem.solve(solver=lx.cvxpy.LSQLP()), or lx.cvxpy.Layer for a batch of parameter values",
    "qpsolvers": "Call lx.solve_qp(*problem.unpack())",
    "pulp": f"Call problem.writeMPS('model.mps'), and {_READ}",
    "linopy": f"Call model.to_file('model.mps'), and {_READ}",
    "highspy": f"Call Highs.writeModel('model.mps'), and {_READ}",
    **dict.fromkeys(("pyomo", "gurobipy"), f"Call model.write('model.mps'), and {_READ}"),
}


@pytrees.pytree
class Problem(Displayed):
    """A linear or quadratic program, or a batch of programs of one size.

    Minimise ``c @ x + offset``, plus ``x @ P @ x / 2`` if P is given, subject to
    ``row_lower <= A @ x <= row_upper`` and ``lower <= x <= upper``.

    Leading axes are batch axes and broadcast as in NumPy. A problem is immutable. It refers to the arrays
    that it was given and does not copy them.

    Parameters
    ----------
    c : array, shape (..., n)
        Costs.
    A : array, shape (..., m, n), optional
        Constraint rows: dense, a SciPy sparse matrix, a list of those, or a ``coo_array`` with batch axes.
        Without it, m is 0. Reading the field makes it dense, which is refused beyond 2 GB.
    row_lower, row_upper : scalar or array, shape (..., m)
        Bounds on the rows. Equal bounds make an equality. None, infinity, or 1e20 and more,
        means no bound.
    lower, upper : scalar or array, shape (..., n)
        Bounds on the variables, likewise. By default variables are free.
    offset : scalar or array, shape (...)
        A constant in the objective.
    maximize : bool
        Maximise instead.
    row_names, column_names : sequence of str, optional
        Names, shared by the batch.
    P : array, shape (..., n, n), optional
        Positive semidefinite, or negative if maximising, which a solve checks. Its symmetric part counts.
        It may be sparse, as A may.
    check_finite : bool
        If False, a problem with a NaN, an infinite coefficient or a P that is not convex raises no error. It
        gets `Status.INVALID` when solved, and the rest of its batch is not affected.
    integrality : int or array, shape (n,), optional
        SciPy's codes: 0 for a continuous variable, 1 for an integer, 2 for one that is zero or within its
        bounds, and 3 for such an integer. The batch shares them. The field is None if all are 0.

    Attributes
    ----------
    batch_shape : tuple of int
        The broadcast batch axes; ``()`` for one problem. Each field keeps the batch axes it was given.
    n, m : int
        The numbers of variables and of rows.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> problem = lx.Problem([[1, 2], [2, 1]], A=[[1, 1]], row_lower=1, lower=0)
    >>> problem.batch_shape, problem[1].c
    ((2,), array([2., 1.]))
    """

    c: Array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    offset: Array
    maximize: bool
    row_names: tuple[str, ...] | None
    column_names: tuple[str, ...] | None
    batch_shape: tuple[int, ...]
    # The first release's pickles lack this, and P.
    check_finite: bool = True
    # And those of the first three releases lack this.
    _codes: Codes = None
    # Of pandas' and xarray's arguments. A pytree leaves them out, since its batch axes may change.
    _labels: Labels = ()
    # The bounds that came as one number. Only NumPy's arrays show that by their strides.
    _numbers: Mapping[str, float | None] = {}

    def __init__(
        self,
        c: Any,
        A: Any = None,
        row_lower: Any = -math.inf,
        row_upper: Any = math.inf,
        lower: Any = -math.inf,
        upper: Any = math.inf,
        offset: Any = 0.0,
        maximize: bool = False,
        *,
        row_names: Sequence[str] | None = None,
        column_names: Sequence[str] | None = None,
        P: Any = None,
        check_finite: bool = True,
        integrality: Any = None,
    ) -> None:
        maximize, check_finite = plain(maximize), plain(check_finite)
        for name, flag in (("maximize", maximize), ("check_finite", check_finite)):
            if not isinstance(flag, bool):
                raise TypeError(f"{name} must be True or False, not {flag!r}")
        given = dict(c=c, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper, offset=offset)
        if A is not None:
            given["A"] = A
        if P is not None:
            given["P"] = P
        given = arguments.for_torchs_compiler(given) if in_torchs_compiler() else given
        arrays = arguments.converted(given, ("A", "P"))
        inputs.require_rank("c", arrays["c"], "n")
        arguments.shape_constraints(arrays, given, "c", "entry of c")
        m, n = arrays["A"].shape[-2:]
        if P is not None:
            arguments.require_square(arrays["P"], n)
        rows, columns = _names("row_names", row_names, m), _names("column_names", column_names, n)
        _assign(self, arrays, bool(maximize), rows, columns, bool(check_finite), codes_of(integrality, n))
        if type(arrays["c"]) is not np.ndarray and not in_torchs_compiler():
            numbers = (name for name in BOUNDS.keys() & given if isinstance(given[name], int | float | None))
            vars(self)["_numbers"] = {name: given[name] for name in numbers}
        if type(arrays) is arguments.Labelled:
            labelled(self, arrays.labels)
        if P is not None and arguments.was_widened(P, arrays["c"]):
            marked_as_widened(self)
        if check_finite:
            require_values({name: arrays[name] for name, one in given.items() if not _is_plain(name, one)})

    @property
    def A(self) -> Array:
        return compressed.dense(vars(self)["A"])

    @property
    def P(self) -> Array | None:
        return compressed.dense(vars(self).get("P"))

    @property
    def integrality(self) -> np.ndarray | None:
        return None if self._codes is None else _read_only(np.array(self._codes))

    @property
    def n(self) -> int:
        return vars(self)["A"].shape[-1]

    @property
    def m(self) -> int:
        return vars(self)["A"].shape[-2]

    def to(self, device: str | None) -> "Problem":
        """The same problem on `device`: ``"cpu"``, ``"cuda"``, ``"cuda:1"`` or ``"auto"``."""
        if device is None:
            return self
        arrays = stored_arrays(self).items()
        moved = {name: compressed.mapped(lambda one: move(one, device), array) for name, array in arrays}
        # A GPU's kernels read dense matrices, so they are made once.
        is_dense = not is_traced(moved["c"]) and on_gpu(moved["c"])
        return self._with({name: compressed.dense(one) for name, one in moved.items()} if is_dense else moved)

    def replace(self, **fields: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed. It shares the other arrays."""
        known: dict[str, Any] = stored_arrays(self) | {"P": vars(self).get("P")}
        known.update({name: getattr(self, name) for name in _OTHER_FIELDS})
        codes = known.pop("_codes")
        # One code for all the variables serves any new size.
        known["integrality"] = codes[0] if codes and len(set(codes)) == 1 else codes
        if unknown := fields.keys() - known.keys():
            raise TypeError(f"a Problem has no field {min(unknown)!r}; it has {', '.join(known)}")
        # One number for all the entries serves any new size, and any new precision.
        for name in () if in_torchs_compiler() else known.keys() & {*BOUNDS, "offset"}:
            array = known[name]
            if type(array) is np.ndarray and array.ndim == core_ndim(name) and not any(array.strides):
                known[name] = float(array.flat[0]) if array.size else BOUNDS[name]
        changed = Problem(**{**known, **self._numbers, **fields})
        if self._labels:
            kept = tuple(one for one in self._labels if one.argument not in fields)
            labels = kept + arguments.checked_labels(changed._labels, kept) if kept else changed._labels
            # Plain values for a labelled field leave the variables their names.
            if not any(one.meaning == "variables" for one in labels):
                labels += tuple(one for one in self._labels if one.meaning == "variables")
            labelled(changed, labels)
        return marked_as_widened(changed, has_widened_p(self) and "P" not in fields)

    def __getitem__(self, key: Any) -> "Problem":
        """Select along the batch axes, as NumPy would. What the batch shares stays shared."""
        if not self.batch_shape:
            raise IndexError("this Problem is not a batch, so it cannot be indexed")
        arrays, shape = stored_arrays(self).items(), self.batch_shape
        with device_context(self.c):
            part = self._with({name: selected(array, core_ndim(name), shape, key) for name, array in arrays})
        return labelled(part, self._labels and selected_labels(self._labels, shape, key))

    def __len__(self) -> int:
        if not self.batch_shape:
            raise TypeError("this Problem is not a batch, so it has no length")
        return self.batch_shape[0]

    def _summary(self) -> Summary:
        sense = "maximize" if self.maximize else "minimize"
        whole, semi = (sum(bool(code & bit) for code in self._codes or ()) for bit in (INTEGER, SEMI))
        kinds = [
            f"{count:,} {name}" for count, name in ((whole, "integer"), (semi, "semi-continuous")) if count
        ]
        discrete = f" ({', '.join(kinds)})" if kinds else ""
        size = f"{counted(self.n, 'variable')}{discrete}, {counted(self.m, 'row')} ({kind_of(self.c)})"
        if self.batch_shape:
            title = f"Problem: {batch_text(self.batch_shape)} to {sense}, each of {size}"
            return Summary(title, _shapes(self))
        if is_lazy(self.c) or any(map(is_traced, compressed.packed(stored_arrays(self))[0].values())):
            return Summary(f"Problem: {sense}, {size}", [])
        columns, quadratic = self.column_names, "" if vars(self).get("P") is None else " + x'Px/2"
        lines = [
            (sense, display.sum_text(self.c, columns, float(self.offset)) + quadratic),
            *display.row_lines(vars(self)["A"], self.row_lower, self.row_upper, self.row_names, columns),
            ("bounds", display.bounds_text(self.lower, self.upper, columns)),
        ]
        return Summary(f"Problem: {size}", lines)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator["Problem"]:
        return (self[index] for index in range(len(self)))

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"Problem is immutable: use replace({name}=...) for a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"Problem is immutable: {name} cannot be deleted")

    def _flatten(self) -> tuple[Arrays, tuple[Any, ...]]:
        """Of a sparse matrix, the values are the leaf."""
        own = {name: vars(self)[name] for name in (*FIELDS, "P") if name in vars(self)}
        arrays, patterns = (
            {name: compressed.stored(one) for name, one in own.items()},
            compressed.packed(own)[1],
        )
        return arrays, (*(getattr(self, name) for name in _OTHER_FIELDS), has_widened_p(self), patterns)

    @classmethod
    def _unflatten(cls, arrays: Arrays, others: tuple[Any, ...]) -> "Problem":
        problem, (*settings, is_widened, patterns) = object.__new__(cls), others
        for name, places in patterns:
            # A tree of axes, or of other stand-ins for the arrays, has no batch shape.
            is_array = hasattr(arrays[name], "dtype") and hasattr(arrays[name], "shape")
            stand_in = compressed.Compressed(places.rows, places.columns, arrays[name], places.shape)
            arrays = arrays | {name: places.holding(arrays[name]) if is_array else stand_in}
        vars(problem).update(arrays, **dict(zip(_OTHER_FIELDS, settings, strict=True)))
        with suppress(AttributeError, TypeError, ValueError):
            vars(problem)["batch_shape"] = batch_shape_of(arrays)
        return marked_as_widened(problem, is_widened)

    def _with(self, arrays: Arrays) -> "Problem":
        problem = trusted_problem(
            arrays, self.maximize, self.row_names, self.column_names, self.check_finite, self._codes
        )
        if self._numbers:
            vars(problem)["_numbers"] = self._numbers
        return marked_as_widened(labelled(problem, self._labels), has_widened_p(self))


def require_problem(problem: Any, name: str = "problem", hint: str = "") -> None:
    if isinstance(problem, Problem):
        return
    kind = type(problem)
    shown = f"{kind.__module__.partition('.')[0]}.{kind.__name__}".removeprefix("builtins.")
    libraries = (base.__module__.partition(".")[0] for base in kind.__mro__)
    advice = next((f". {_INSTEAD[library]}" for library in libraries if library in _INSTEAD), hint)
    if not advice and kind.__name__.endswith(("Problem", "Model")):
        advice = f". Pass its arrays to lx.Problem, or save it as an MPS file and {_READ}"
    raise TypeError(f"{name} must be a Problem of lsqlp_xp, not {shown}{advice}")


def labelled(problem: Problem, labels: Labels) -> Problem:
    """For a problem that is still being made."""
    if labels:
        vars(problem)["_labels"] = labels
    return problem


def trusted_problem(
    arrays: Arrays,
    maximize: bool = False,
    row_names: tuple[str, ...] | None = None,
    column_names: tuple[str, ...] | None = None,
    check_finite: bool = True,
    codes: Codes = None,
) -> Problem:
    """A problem from all its array fields, already converted, shaped and checked."""
    problem = object.__new__(Problem)
    _assign(problem, arrays, maximize, row_names, column_names, check_finite, codes)
    return problem


def own_copy(problem: Problem) -> Problem:
    """One that later changes to the caller's arrays do not reach."""
    return problem._with(
        {name: compressed.mapped(snapshot, one) for name, one in stored_arrays(problem).items()}
    )


def has_widened_p(problem: Problem) -> bool:
    return _WIDENED_P in vars(problem)


def marked_as_widened(problem: Problem, is_widened: bool = True) -> Problem:
    """For a problem that is still being made."""
    if is_widened:
        vars(problem)[_WIDENED_P] = True
    return problem


def arrays_of(problem: Problem) -> Arrays:
    return {name: compressed.dense(array) for name, array in stored_arrays(problem).items()}


def stored_arrays(problem: Problem) -> Arrays:
    """As `arrays_of`, except that a sparse A or P stays `Compressed`."""
    inputs.require_recent_compiler()
    own = vars(problem)
    return {name: own[name] for name in (FIELDS if own.get("P") is None else (*FIELDS, "P"))}


def _shapes(batch: Problem) -> list[Line]:
    """The shapes of the fields that have batch axes, and the names of the rest."""
    arrays = stored_arrays(batch)
    shared = [name for name, array in arrays.items() if array.ndim == core_ndim(name)]
    lines = [(name, f"shape {tuple(array.shape)}") for name, array in arrays.items() if name not in shared]
    return [*lines, ("shared", ", ".join(shared))] if shared else lines


def _assign(problem: Problem, arrays: Arrays, *others: Any) -> None:
    pytrees.register()
    own = vars(problem)
    own["batch_shape"] = batch_shape_of(arrays)
    own.update(zip(_OTHER_FIELDS, others, strict=True))
    for name, array in arrays.items():
        own[name] = _read_only(array)


def _is_plain(name: str, value: Any) -> bool:
    """A number that needs no check."""
    return type(value) is float and (math.isfinite(value) or (name in BOUNDS and arguments.is_absent(value)))


def _read_only(array: Array) -> Array:
    if isinstance(array, np.ndarray) and array.flags.writeable:
        array = array.view()
        array.setflags(False)
    return array


def _names(argument: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str) or len(names) != count:
        raise ValueError(f"{argument} must be a sequence of {count} names")
    return tuple(map(str, names))
