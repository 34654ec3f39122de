"""The arguments and result fields of `linprog` and `milp`, as kinds of LP."""

from collections.abc import Mapping

from ..._arrays.ops import Array, namespace, times
from ..._data.fields import Arrays
from ..._data.options import Option, flag
from ..._kinds.lp import LinearProgram
from ..rows import Blocks

BLOCKS = Blocks("A_ub", "b_ub", "A_eq", "b_eq")


class Milp(LinearProgram):
    """A problem's own fields, with SciPy's in the answer."""

    def options(self, method: str) -> Mapping[str, Option]:
        known = super().options(method)
        return {**known, "vertex": flag(True)} if "vertex" in known else known

    def finished(self, given: Arrays, answer: Arrays) -> Arrays:
        x, bound_duals = answer["x"], answer["bound_duals"]
        at_lower = namespace(x).where(bound_duals < 0, 0.0, bound_duals)
        return {
            **answer,
            **slacks(given, x),
            "above_lower": x - given["lower"],
            "below_upper": given["upper"] - x,
            "lower_marginals": at_lower,
            "upper_marginals": bound_duals - at_lower,
        }


class Linprog(Milp):
    def sizes(self, arrays: Arrays) -> tuple[int, int]:
        return arrays["c"].shape[-1], BLOCKS.count(arrays)

    def standard(self, given: Arrays) -> Arrays:
        return BLOCKS.joined(given, given["c"]) | {"lower": given["lower"], "upper": given["upper"]}

    def copied(self, given: Arrays) -> int:
        return BLOCKS.copied(given)


LINPROG, MILP = Linprog(), Milp()


def slacks(given: Arrays, x: Array) -> Arrays:
    A, b = ("A", "row_upper") if "A" in given else ("A_ub", "b_ub")
    return {
        "slack": given[b] - times(given[A], x) if A in given else x[..., :0],
        "con": given["b_eq"] - times(given["A_eq"], x) if "A_eq" in given else x[..., :0],
    }
