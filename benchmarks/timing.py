"""Time rivals in turns, so that a slow spell of the machine hits them all, and check that they agree."""

import time

import numpy as np

import lsqlp_xp as lx
from lsqlp_xp._arrays.devices import move

FIELDS = ("c", "A", "row_lower", "row_upper", "lower", "upper")


def race(rivals, rounds=5, slack=1e-5):
    """Microseconds per problem, the best of `rounds`, for each of the named functions that return objectives.

    Rivals may solve fewer problems than the first does, but then the first of the same batch.
    """
    best, answers = dict.fromkeys(rivals, np.inf), {}
    for _ in range(rounds):
        for name, solve in rivals.items():
            started = time.perf_counter()
            answers[name] = np.atleast_1d(solve())
            best[name] = min(best[name], (time.perf_counter() - started) / len(answers[name]))
    first = next(iter(answers.values()))
    for name, answer in answers.items():
        count = min(len(first), len(answer))
        # DAQP's own tolerance is 1e-6.
        np.testing.assert_allclose(answer[:count], first[:count], rtol=1e-5, atol=slack, err_msg=name)
    return {name: 1e6 * seconds for name, seconds in best.items()}


def ours(problem, **arguments):
    """The whole public call: `Problem` with its input checks, and `solve` with its certificate checks."""
    arrays = [getattr(problem, name) for name in FIELDS]
    arguments = {"engine": "fused", "threads": 1} | arguments

    def solve():
        result = lx.solve(lx.Problem(*arrays), **arguments)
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
