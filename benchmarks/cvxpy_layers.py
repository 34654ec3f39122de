"""`lx.cvxpy.Layer` beside loops of `problem.solve()`, and beside cvxpylayers if that is installed."""

import warnings

import numpy as np
from gradients import installed, one_core
from real_work import _times, _with_means
from timing import race, table

import lsqlp_xp as lx

BATCH, PEER_BATCH, LOOP = 1024, 32, 12
SETTINGS = {"engine": "fused", "threads": 1}


def _loop(model, values, solver):
    problem, parameters, *_ = model()

    def solve(k):
        for parameter, value in zip(parameters, values, strict=True):
            parameter.value = value[k]
        return problem.solve(solver=solver)

    return lambda: np.array([solve(k) for k in range(LOOP)])


def _forward_table(models):
    rows = []
    for model in models:
        problem, parameters, variable, sample = model()
        layer, values = (
            lx.cvxpy.Layer(problem, parameters, [variable], **SETTINGS),
            sample(np.random.default_rng(0), BATCH),
        )
        loops = {
            solver: _loop(model, values, solver) for solver in ("CLARABEL", "OSQP", "HIGHS", lx.cvxpy.LSQLP())
        }
        rivals = {"layer": lambda layer=layer, values=values: layer.solve(*values).value}
        with warnings.catch_warnings(action="ignore"):
            # OSQP may stop at its limit, far from the optimum.
            expected = rivals["layer"]()[:LOOP]
            rivals |= {name: one for name, one in loops.items() if np.allclose(one(), expected, atol=1e-2)}
            times = race(rivals, 7, slack=0.1)
        ours, own_loop, best = times.pop("layer"), times.pop(lx.cvxpy.LSQLP()), min(times, key=times.get)
        rows.append([model.__name__, ours, own_loop, best, times[best], times[best] / ours])
    header = ["model", "`Layer`", "loop with `LSQLP`", "fastest other loop", "its time", "gain"]
    return table(header, _with_means(rows, 1))


def forward():
    import cvxpy_models

    return "\n\n".join(map(_forward_table, (cvxpy_models.MODELS, cvxpy_models.MORE_MODELS)))


def _both_passes(layer, values, count):
    import torch

    leaves = [torch.tensor(one[:count], requires_grad=True) for one in values]

    def run():
        losses = layer(*leaves)[0].reshape(count, -1).sin().sum(dim=1)
        torch.autograd.grad(losses.sum(), leaves)
        return losses.detach().numpy()

    return run


def both_passes():
    if not installed("cvxpylayers", "torch"):
        return None
    import cvxpy_models
    import torch
    from cvxpylayers.torch import CvxpyLayer

    torch.set_num_threads(1)
    rows = []
    backends = {"DIFFCP": {"eps": 1e-6, "n_jobs_forward": 1, "n_jobs_backward": 1}} | (
        {"MOREAU": {}} if installed("moreau") else {}
    )
    for model in cvxpy_models.MODELS:
        problem, parameters, variable, sample = model()
        values = sample(np.random.default_rng(0), BATCH)
        rivals = {
            "ours": _both_passes(lx.cvxpy.Layer(problem, parameters, [variable], **SETTINGS), values, BATCH)
        }
        with one_core(), warnings.catch_warnings(action="ignore"):
            expected = rivals["ours"]()[:PEER_BATCH]
            for name, settings in backends.items():
                peer = CvxpyLayer(problem, parameters, [variable], solver=name, solver_args=settings)
                if np.allclose((run := _both_passes(peer, values, PEER_BATCH))(), expected, atol=0.05):
                    rivals[name] = run
            times = race(rivals, slack=0.05)
        ours = times.pop("ours")
        peers = [times.get(name, "wrong" if name in backends else "") for name in ("DIFFCP", "MOREAU")]
        rows.append([model.__name__, ours, *peers, min(times.values()) / ours])
    return table(["model", "`Layer`", "diffcp", "Moreau", "gain"], _with_means(rows, 1))


def _condensed_control(start, steps=15):
    """`cvxpy_models.control` in the inputs alone, as `qp`'s arguments."""
    import cvxpy_models

    F, G = cvxpy_models._springs()
    powers = [np.linalg.matrix_power(F, k) for k in range(steps + 1)]
    A = np.block([[powers[i - j] @ G * (j <= i) for j in range(steps)] for i in range(steps)])
    free = start @ np.concatenate(powers[1:]).T
    rows = {"A": A, "row_lower": -4 - free, "row_upper": 4 - free}
    return {
        "P": 2 * A.T @ A + 0.2 * np.eye(2 * steps),
        "q": 2 * free @ A,
        **rows,
        "lower": -0.5,
        "upper": 0.5,
    }


def condensed():
    import cvxpy_models

    problem, parameters, inputs, sample = cvxpy_models.control()
    layer, (start,) = (
        lx.cvxpy.Layer(problem, parameters, [inputs], **SETTINGS),
        sample(np.random.default_rng(0), BATCH),
    )
    given = _condensed_control(start)
    times = race(
        {"layer": lambda: layer(start)[0][:, 0, 0], "qp": lambda: lx.qp(**given, **SETTINGS).x[:, 0]}, 15
    )
    return table(
        ["`Layer`", "`qp`, condensed by hand", "ratio"],
        [[*times.values(), _times(times["layer"] / times["qp"])]],
    )
