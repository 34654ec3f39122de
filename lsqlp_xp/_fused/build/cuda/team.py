"""The quick pass in CUDA C++: a shape's team of threads, and the sources of its two kernels."""

import functools
from importlib import resources
from typing import NamedTuple

from .... import _tuning as tuning
from ...._data import status, tolerances
from ...._methods.quick import most_steps
from .grid import SINGLE, WARP

# Beside its entries, a row has two distances, a rate, a violation, and two intermediate values.
_BESIDE_A_ROW = 6
# The check sums in another order than its definition. With this share of the allowances it is never laxer.
_SHARE_ALLOWED = 0.5


class Shape(NamedTuple):
    """All that the kernels are compiled for."""

    n: int
    m: int
    is_quadratic: bool
    is_single: bool = False  # whether the caller's arrays are float32
    is_packed: bool = True  # whether each problem's matrices lie row by row, without gaps
    is_squares: bool = False  # whether a quadratic objective is given by E and f


def team_size(n: int, m: int, is_quadratic: bool) -> int | None:
    """The threads for each problem; None if even a warp's would spill."""
    if n > WARP:
        return None

    def numbers(team: int) -> int:
        # A QP's Hessian is held too, while it is factored.
        return ((n + m) // team + 1) * (n + _BESIDE_A_ROW) + is_quadratic * -(-n // team) * n

    # Each thread also holds the two rows of an update.
    fitting = [team for team in (1, 2, 4, 8, 16, WARP) if numbers(team) + 2 * n <= tuning.MOST_TEAM_NUMBERS]
    return next((team for team in fitting if team == WARP or numbers(team) <= tuning.TEAM_NUMBERS), None)


@functools.cache
def sources(shape: Shape) -> dict[str, str]:
    """By the kernel's name, in the order of their launches.

    CuPy's cache would not notice a change in an included file, so the files are joined here.
    """
    n, m, is_quadratic, is_single, is_packed, is_squares = shape
    in_search = ("QUICK_TIE", "QUICK_PIVOT", "QUICK_CURVATURE", "QUICK_CONVERGED", "TINY_IN_FLOAT32")
    in_check = ("NO_BOUND", "CLEARANCE", "ORDINARY_GROWTH", "ROUNDINGS_IN_X")
    constants: dict[str, dict[str, object]] = {
        "int": {"N": n, "M": m, "G": team_size(n, m, is_quadratic), "MOST_STEPS": most_steps(n, m)}
        | {"QUICK_REFINEMENTS": tolerances.QUICK_REFINEMENTS, "SINGLE": SINGLE * is_single}
        | {name: getattr(status, name) for name in ("RUNNING", "OPTIMAL", "NUMERICAL")},
        "bool": {
            "IS_QUADRATIC": int(is_quadratic),
            "IS_PACKED": int(is_packed),
            "IS_SQUARES": int(is_squares),
        },
        "float": {name: getattr(tolerances, name) for name in in_search}
        | {"ROUNDED": tolerances.ROUNDED[64]},
        "double": {name: getattr(tolerances, name) for name in in_check} | {"SHARE_ALLOWED": _SHARE_ALLOWED},
    }
    head = f"typedef {'float' if is_single else 'double'} Real;\n" + "".join(
        f"constexpr {c_type} {name} = {value};\n"
        for c_type, values in constants.items()
        for name, value in values.items()
    )
    files = {
        "quick_pass": (
            "team.cuh",
            "tableau.cuh",
            "quadratic.cuh" if is_quadratic else "linear.cuh",
            "quick.cu",
        ),
        "strict_check": ("team.cuh", "check.cu"),
    }
    folder = resources.files("lsqlp_xp._fused.kernels") / "team"
    return {
        kernel: head + "".join((folder / name).read_text("ascii") for name in names)
        for kernel, names in files.items()
    }
