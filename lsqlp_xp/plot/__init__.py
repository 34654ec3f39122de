"""Pictures: the feasible region with a solver's path, convergence, and iteration counts.

Each function draws on the Matplotlib Axes `ax`, or on a new one, and returns it. Arrays may be of any library
and on any device. Matplotlib comes with the ``plot`` extra.
"""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays.extras import require
from .._data.display import name_of, to_numpy
from .._data.problem import Problem, require_problem
from .._data.result import Result
from . import _polygon

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "feasible_region", "iterations"]

_FILL, _BOUNDARY, _FAINT = "#d5e8d4", "#2e6b34", "0.7"
# Paths often share steps, so each is drawn thinner than the last.
_PATH_WIDTHS = (2.6, 1.5, 1.0)
# The region is drawn this many views beyond the view, so that zooming out shows no false edge.
_OVERDRAW = 20
_MOST_BINS = 60
# A gap this small beside the objective is rounding.
_ROUNDING = 1e-12


def feasible_region(
    problem: Problem, path: Any = None, *, limits: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the feasible region of a problem in two variables, its objective, and a solver's path.

    An unbounded region runs off the picture, and one that equalities flatten is a line or a dot. If there is
    no feasible point, what each constraint forbids is shaded. Dotted lines are levels of the objective.

    Parameters
    ----------
    problem : Problem
        One problem, with n = 2.
    path : sequence or dict, optional
        What the callback of `solve` or `linprog` received, points of shape (2,), results, or a mixture. A
        star marks the last. A callback does not get the start, so put that first, nor a solution that took no
        iteration. A dict from labels to paths draws several.
    limits : array, shape (2, 2), optional
        The view, as ``((left, right), (bottom, top))``. By default it holds every corner and the paths.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> problem = lx.Problem([1, 2], A=[[1, 1]], row_upper=4, lower=0, upper=3, maximize=True)
    >>> path = [[1, 0.5]]
    >>> result = lx.solve(problem, x0=path[0], callback=path.append)
    >>> lx.plot.feasible_region(problem, path).get_xlabel()
    'x0'
    """
    region = _region_of(problem)
    paths = {} if path is None else {label: _points(steps) for label, steps in _labelled(path).items()}
    view = _view(region, paths.values()) if limits is None else _checked_limits(limits)
    ax = _axes(ax)
    _draw_region(ax, region, view)
    _draw_objective(ax, to_numpy(problem.c) * (1 if problem.maximize else -1), view)
    for place, (label, points) in enumerate(paths.items()):
        width = _PATH_WIDTHS[min(place, len(_PATH_WIDTHS) - 1)]
        (line,) = ax.plot(*points.T, "o-", linewidth=width, markersize=2.5 * width, label=label, zorder=4)
        ax.plot(*points[-1:].T, "*", color=line.get_color(), markersize=8 + 4 * width, zorder=4)
    ax.set(xlim=view[:, 0], ylim=view[:, 1], box_aspect=1)
    ax.set_xlabel(name_of(problem.column_names, 0, "x"), parse_math=False)
    ax.set_ylabel(name_of(problem.column_names, 1, "x"), parse_math=False)
    return _with_legend(ax, paths)


def convergence(path: Any, *, optimum: float | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw one problem's objective against the iteration. A mark is hollow while phase 1 goes on.

    Parameters
    ----------
    path : sequence or dict
        What the callback of `solve` or `linprog` received. A starting point before it and a result after it
        are left out. A dict from labels to paths draws several.
    optimum : float, optional
        Draw the distance from this value instead, on a logarithmic scale that ends in zero.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> path = []
    >>> result = lx.solve(lx.families.dax_random(1, seed=0)[0], callback=path.append)
    >>> lx.plot.convergence(path, optimum=result.fun).get_ylabel()
    'distance from the optimum'
    """
    if optimum is not None and not math.isfinite(optimum := float(optimum)):
        raise ValueError(f"optimum must be finite, not {optimum}")
    histories = {label: _history(steps) for label, steps in _labelled(path).items()}
    ax = _axes(ax)
    drawn = [np.empty(0)]
    for label, (nit, fun, phase) in histories.items():
        values = fun if optimum is None else abs(fun - optimum)
        (line,) = ax.plot(nit, values, "o-", markersize=4, label=label)
        ax.plot(nit[phase == 1], values[phase == 1], "o", markersize=4, color=line.get_color(), mfc="white")
        drawn.append(values)
    if optimum is not None:
        _logarithmic_down_to_zero(ax, np.concatenate(drawn), abs(optimum))
    ax.set(xlabel="iteration", ylabel="objective" if optimum is None else "distance from the optimum")
    ax.locator_params(axis="x", integer=True)
    return _with_legend(ax, histories)


def iterations(result: Any, *, count: str = "nit", ax: "Axes | None" = None) -> "Axes":
    """Draw the distribution of a batch's iterations, with a dashed line at the mean.

    Parameters
    ----------
    result : Result, array or dict
        A batch's result, an array of counts, or a dict from labels to those. Of a Dask result, the one count
        is computed.
    count : str
        ``"nit"``, or a key of the result's `counts`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> result = lx.solve(lx.families.dax_random(100, seed=0))
    >>> lx.plot.iterations(result).get_ylabel()
    'share of problems'
    """
    samples = {label: _counts(each, count) for label, each in _labelled(result).items()}
    if not samples:
        raise ValueError("result is an empty dict, so there is nothing to draw")
    low, high = min(map(np.min, samples.values())), max(map(np.max, samples.values()))
    # Bins of equally many whole numbers: any others would draw a comb.
    width = math.ceil((high - low + 1) / _MOST_BINS)
    bins = np.arange(low, high + width + 1, width) - 0.5
    ax = _axes(ax)
    for label, values in samples.items():
        shares = np.histogram(values, bins)[0] / values.size
        bars = ax.stairs(shares, bins, fill=True, alpha=0.5, label=label)
        ax.axvline(values.mean(), color=bars.get_facecolor()[:3], linestyle="--", linewidth=1)
    ax.set(xlabel="iterations" if count == "nit" else count, ylabel="share of problems")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return _with_legend(ax, samples)


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        return require("matplotlib.pyplot", "plot", "lsqlp_xp.plot").subplots(layout="constrained")[1]
    if not isinstance(ax, require("matplotlib.axes", "plot", "lsqlp_xp.plot").Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")
    return ax


def _labelled(given: Any) -> dict[str | None, Any]:
    if isinstance(given, Mapping) and not isinstance(given, Result):
        return {str(label): item for label, item in given.items()}
    return {None: given}


def _with_legend(ax: "Axes", labels: Iterable[str | None]) -> "Axes":
    if any(labels):
        ax.legend(fontsize="small")
    return ax


def _steps(path: Any) -> list[Any]:
    """The entries of a path, less the closing report of a `linprog` that has no solution."""
    if hasattr(path, "shape"):
        return list(np.atleast_1d(to_numpy(path)))
    if isinstance(path, Result | str) or not isinstance(path, Iterable):
        raise TypeError(
            f"path must be a list that solve(..., callback=path.append) filled, not {type(path).__name__}"
        )
    steps = [step for step in path if getattr(step, "x", step) is not None]
    if any(step.x.ndim != 1 for step in steps if hasattr(step, "nit")):
        raise ValueError("path comes from a batch; solve one problem of it, such as problem[0]")
    return steps


def _points(path: Any) -> np.ndarray:
    points = [to_numpy(step.x if hasattr(step, "nit") else step) for step in _steps(path)]
    for point in points:
        if point.shape != (2,):
            raise ValueError(f"path must hold points of shape (2,), not {point.shape}")
    # The x of an infeasible result is NaN.
    return np.reshape([point for point in points if np.isfinite(point).all()], (-1, 2))


def _history(path: Any) -> np.ndarray:
    """The iterations, the objectives and the phases, shape (3, k)."""
    steps = [step for step in _steps(path) if not isinstance(step, Result)]
    if any(not hasattr(step, "phase") for step in steps[1:]):
        raise TypeError("path must hold what a callback received: bare points have no objective")
    return np.reshape([(s.nit, s.fun, s.phase) for s in steps if hasattr(s, "phase")], (-1, 3)).T


def _counts(result: Any, count: str) -> np.ndarray:
    if isinstance(result, Result):
        known = {"nit": result.nit, **result.counts}
        if count not in known:
            raise ValueError(f"count must be one of {', '.join(map(repr, known))}, not {count!r}")
        result = known[count]
    elif not hasattr(result, "shape") and not isinstance(result, list | tuple):
        raise TypeError(f"result must be a Result, an array of counts or a dict, not {type(result).__name__}")
    values = to_numpy(result)
    if not values.size:
        raise ValueError("result is an empty batch, so there is nothing to draw")
    if values.dtype.kind not in "iu":
        raise TypeError(f"result must hold whole numbers, not {values.dtype}")
    return values.astype(np.int64).ravel()


def _logarithmic_down_to_zero(ax: "Axes", gaps: np.ndarray, size: float) -> None:
    real = gaps[gaps > _ROUNDING * max(size, gaps.max(initial=0.0))]
    floor = 10.0 ** math.floor(math.log10(real.min())) if real.size else 1.0
    ax.set_yscale("symlog", linthresh=floor, linscale=0.5)
    ax.set_ylim(-0.2 * floor, 2 * real.max(initial=floor))


def _region_of(problem: Problem) -> _polygon.HalfPlanes:
    require_problem(problem)
    if problem.batch_shape:
        first = ", ".join("0" * len(problem.batch_shape))
        raise ValueError(
            f"problem is a batch of shape {problem.batch_shape}; draw one of it, such as problem[{first}]"
        )
    if problem.n != 2:
        raise ValueError(f"problem must have 2 variables to be drawn, not {problem.n}")
    A = to_numpy(problem.A)
    return _polygon.half_planes(
        np.concatenate([A, np.eye(2, dtype=A.dtype)]),
        np.concatenate([to_numpy(problem.row_lower), to_numpy(problem.lower)]),
        np.concatenate([to_numpy(problem.row_upper), to_numpy(problem.upper)]),
    )


def _checked_limits(limits: Any) -> np.ndarray:
    view = to_numpy(limits).astype(float).T
    if view.shape != (2, 2) or not np.isfinite(view).all() or np.any(view[0] >= view[1]):
        raise ValueError(f"limits must be ((left, right), (bottom, top)), finite and rising, not {limits!r}")
    return view


def _view(region: _polygon.HalfPlanes, paths: Iterable[np.ndarray]) -> np.ndarray:
    """The low and the high corner of the picture."""
    points = np.concatenate([_polygon.landmarks(region), *paths])
    low, high = (points.min(axis=0), points.max(axis=0)) if points.size else np.zeros((2, 2))
    centre, spans = (low + high) / 2, high - low
    flat = spans <= 10 * region.tolerance * np.maximum(abs(low), abs(high))
    if flat.all():
        spans = np.full(2, abs(centre).max() or 1.0)
    elif flat.any() or spans.max() < 5 * spans.min():
        # Equal units keep right angles right.
        spans = np.full(2, spans[~flat].max())
    boundary = _polygon.edges(region)
    closed = boundary and all(len(edge.ends()) == 2 for edge in boundary)
    return centre + np.outer([-1, 1], spans * (0.65 if closed else 1.1))


def _draw_region(ax: "Axes", region: _polygon.HalfPlanes, view: np.ndarray) -> None:
    box = view + np.outer([-_OVERDRAW, _OVERDRAW], view[1] - view[0])
    count, empty = len(region.levels), _polygon.is_empty(region)
    lines = [edge for index in range(count) for edge in _polygon.edges(region.only(index), box)]
    _draw_edges(ax, lines, color=_FAINT, linewidth=0.8)
    if empty:
        for index in range(count):
            forbidden = _polygon.outline(region.only(index, flipped=True), box)
            ax.fill(*forbidden.T, color="tab:red", alpha=min(0.12, 0.8 / count), linewidth=0, zorder=0)
        ax.text(0.5, 0.95, "no feasible point", transform=ax.transAxes, ha="center", va="top")
        return
    ax.fill(*_polygon.outline(region, box).T, color=_FILL, linewidth=0, zorder=0)
    _draw_edges(ax, _polygon.edges(region, box), color=_BOUNDARY, linewidth=2)
    corners = np.reshape([end for edge in _polygon.edges(region) for end in edge.ends()], (-1, 2))
    ax.plot(*corners.T, "o", color=_BOUNDARY, markersize=5)


def _draw_edges(ax: "Axes", edges: list[_polygon.Edge], **style: Any) -> None:
    apart = np.full(2, np.nan)
    ax.plot(*np.reshape([[*edge.ends(), apart] for edge in edges], (-1, 2)).T, **style)


def _draw_objective(ax: "Axes", uphill: np.ndarray, view: np.ndarray) -> None:
    """Level lines, and an arrow across them. The Axes is square, so its own coordinates keep angles."""
    if not uphill.any():
        return
    slope = uphill / abs(uphill).max() * (view[1] - view[0])
    slope /= np.hypot(*slope)
    heights = np.add.outer([0, slope[1]], [0, slope[0]])
    levels = np.linspace(heights.min(), heights.max(), 10)[1:-1]
    ax.contour(*view.T, heights, levels, colors=_FAINT, linestyles=":", linewidths=0.8, zorder=1)
    middle = np.array([0.12, 0.84])
    arrow = {"arrowstyle": "->", "color": "0.2", "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", middle + 0.06 * slope, middle - 0.06 * slope, "axes fraction", arrowprops=arrow)
    ax.text(middle[0], 0.92, "better", transform=ax.transAxes, ha="center", color="0.2", fontsize="small")
