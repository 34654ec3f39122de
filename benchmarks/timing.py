"""Time rivals in turns, so that a slow spell of the machine hits them all, and check that they agree."""

import time
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import lsqlp_xp as lx
from lsqlp_xp._arrays.devices import move
from lsqlp_xp._backends.highs.instance import Instance

FIELDS = ("c", "A", "row_lower", "row_upper", "lower", "upper")


@contextmanager
def own_solvers_only():
    """Fails if the library runs HiGHS. "auto" chooses as ever, and the peers' own models are not affected."""
    with patch.object(Instance, "run", side_effect=AssertionError("HiGHS ran for our own solvers")) as run:
        yield
    assert not run.called, "HiGHS ran for our own solvers"


class Clocked(NamedTuple):
    """The answer of DAQP, which times itself."""

    objectives: list
    reports: list


class Times(dict):
    """Microseconds per problem by rival. `own` is the least of them by DAQP's own clock."""

    own = np.inf


def race(rivals, rounds=5, slack=1e-5):
    """Microseconds per problem, the best of `rounds`, for each of the named functions that return objectives.

    Rivals may solve fewer problems than the first does, but then the first of the same batch.
    """
    best, answers = Times.fromkeys(rivals, np.inf), {}
    for _ in range(rounds):
        for name, solve in rivals.items():
            started = time.perf_counter()
            answer = solve()
            seconds = time.perf_counter() - started
            if isinstance(answer, Clocked):
                answer, reports = answer
                best.own = min(best.own, 1e6 * np.mean([r["setup_time"] + r["solve_time"] for r in reports]))
            answers[name] = np.atleast_1d(answer)
            best[name] = min(best[name], 1e6 * seconds / len(answers[name]))
    first = next(iter(answers.values()))
    for name, answer in answers.items():
        count = min(len(first), len(answer))
        # DAQP's own tolerance is 1e-6.
        np.testing.assert_allclose(answer[:count], first[:count], rtol=1e-5, atol=slack, err_msg=name)
    return best


def share_solved_again(result):
    """As the result's summary counts them. An undecided problem counts too."""
    marked = (result.counts["rescued"] > 0) | (result.status == lx.Status.NUMERICAL)
    return max(np.mean(marked), result._route.again / marked.size)


def on_kernels(call, **arguments):
    """`call` on one thread, by default with "auto", which must then choose the kernels."""
    call = partial(call, **{"threads": 1} | arguments)
    if "engine" in arguments:
        return call
    # "auto" would not compile a kernel for a small batch.
    call(engine="fused")

    def checked():
        result = call()
        assert result.engine == "fused", f"'auto' chose {result.engine!r}"
        return result

    return checked


def ours(problem, **arguments):
    """The whole public call: `Problem` with its input checks, and `solve` with its certificate checks."""
    arrays = [getattr(problem, name) for name in FIELDS]
    call = on_kernels(lambda **how: lx.solve(lx.Problem(*arrays), **how), **arguments)

    def solve():
        result = call()
        assert np.all(result.success)
        return np.asarray(move(result.fun, "cpu")) if problem.batch_shape else result.fun

    return solve


def figure(value):
    """Two or three significant digits, without an exponent."""
    return (
        f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.2g}" if value < 1 else f"{value:.1f}"
    )


def table(header, rows):
    lines = [
        header,
        ["---"] * len(header),
        *([c if isinstance(c, str) else figure(c) for c in r] for r in rows),
    ]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
