"""Solve again, without their rounding residue, the few problems that it may have decided.

It serves every kind that has the option `residue`, with any method and engine. An engine sets
"counts.residue" to 1 where an answer needs a look; here it becomes 1 where the answer changed.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from array_api_compat import is_cupy_array

from .. import _tuning as tuning
from .._arrays.chunks import Field, map_chunks, problems_at
from .._arrays.compressed import stored
from .._arrays.ops import Array, divide, dot, namespace
from .._backends.outcome import Outcome
from .._backends.room import fits
from .._data.fields import Arrays, fields_of
from .._data.model import Model, fields_from
from .._data.request import Request
from .._data.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from .._data.tolerances import LAST_BITS, NEAR_MISS, RESIDUE_REACHES, bits_of
from .._kinds.chunk import answer_of, tolerances_of
from .._kinds.kind import Kind
from .._kinds.lp import LinearProgram
from .._kinds.lp_check import RESIDUE_FLAG as FLAG
from .._kinds.lp_check import SETTLED, bounds_differ, differ, linear_model, rule_of
from .._numerics import lockstep, residue
from .._numerics.equilibration import equilibrated
from .._numerics.lp_certificate import ill_conditioned
from .._setup.plan import plain_plan
from .._solve.run import run


def _needs_a_look(request: Request, answer: Arrays) -> bool:
    """A kernel's flags hold for the default `residue` only."""
    if FLAG not in answer:
        return False
    flags = answer[FLAG]
    if type(flags) is not np.ndarray and is_cupy_array(flags):
        # The kernel has ended, so a copy to the host costs less than a search on the GPU.
        flags = flags.get()
    flagged = np.count_nonzero(flags) if type(flags) is np.ndarray else namespace(flags).any(flags != 0)
    return bool(flagged) or request.options["residue"] is not None


def settled(kind: Kind, request: Request, outcome: Outcome) -> Arrays:
    answer = outcome.answer
    if not _needs_a_look(request, answer) or request.total == 0:
        return answer
    if not fits(kind, request) and outcome.engine != "highs":
        # It was solved by way of a smaller problem, and its answers hold for the exact data.
        return answer | {FLAG: answer[FLAG] // SETTLED}
    given, rule = request.options["residue"], rule_of(request)
    # On a GPU, "auto" must still be free to send these few problems to the host.
    engine = request.engine if request.samples and outcome.engine == "fused" else outcome.engine
    request = request._replace(
        engine=engine, callback=None, progress=False, share=1.0, options={**request.options, "reuse": False}
    )
    shape, fields, near_miss = request.batch_shape, fields_of(request.arrays), {}

    def settle(problems: Arrays, part: Arrays) -> Arrays:
        wanted = (part[FLAG] == 1) | ((part[FLAG] == 0) & (given is not None))
        part[FLAG] = part[FLAG] // SETTLED
        if rule.residue > 0 or rule.feasibility > 0:
            part = lockstep.revise(wanted, partial(_screened, kind, request, rule), problems, part)
        if not shape and int(part["status"][0]) == INFEASIBLE:
            near_miss.update(_near_miss(kind, request, rule, problems, part))
        return part

    def settle_chunk(chunk: Arrays, span: range) -> Arrays:
        # An array without entries comes as if the problems shared it.
        part = {name: chunk["x"][:, :0] if 0 in chunk[name].shape else chunk[name] for name in answer}
        return settle({name: chunk[name] for name in fields}, part)

    if not shape or type(answer[FLAG]) is not np.ndarray:
        own = {name: Field(array, array.ndim - len(shape)) for name, array in answer.items()}
        return map_chunks(settle_chunk, fields | own, shape, _elements(request)) | near_miss
    _in_place(settle, request, answer, np.flatnonzero(answer[FLAG] | (given is not None)))
    return answer


def _in_place(
    revise: Callable[[Arrays, Arrays], Arrays], request: Request, answer: Arrays, positions: np.ndarray
) -> None:
    """So that a few suspects do not cost a copy of a large answer."""
    fields, block = fields_of(request.arrays), 1 + tuning.RETRY_ELEMENTS // (_elements(request) + 1)
    for start in range(0, positions.size, block):
        chosen = positions[start : start + block]
        problems = {name: problems_at(field, request.batch_shape, chosen) for name, field in fields.items()}
        index = np.unravel_index(chosen, answer["status"].shape)
        for name, array in revise(problems, {name: array[index] for name, array in answer.items()}).items():
            answer[name][index] = array


def _elements(request: Request) -> int:
    return 4 * Field(request.arrays["A"], 2).size_of_one + 20 * (request.n + request.m)


def _screened(kind: Kind, request: Request, rule: residue.Rule, problems: Arrays, answer: Arrays) -> Arrays:
    model = linear_model(request, problems, answer["status"].shape[0])
    wanted = _suspects(model, answer, rule)
    answer = lockstep.revise(wanted, partial(_without_residue, kind, request, rule), problems, answer)
    if not isinstance(kind, LinearProgram) or rule.residue == 0 or bits_of(model.c) == bits_of(request.like):
        return answer
    wanted = residue.hangs_on_last_bits(model, answer_of(model, answer))
    return lockstep.revise(wanted, partial(_without_last_bits, kind, request), problems, answer)


def _without_residue(
    kind: Kind, request: Request, rule: residue.Rule, problems: Arrays, answer: Arrays
) -> Arrays:
    xp, exact = namespace(answer["x"]), linear_model(request, problems, answer["status"].shape[0])

    def preferred(exact: Model, cleaned: Model, old: Arrays, new: Arrays) -> Arrays:
        answered = (new["status"] == OPTIMAL) | ((new["status"] == UNBOUNDED) & (old["status"] == INFEASIBLE))
        meets = residue.meets_exact_rows(exact, cleaned, rule, answer_of(exact, new).x)
        return _replaced(answered & meets & _is_better(request, exact, old, new), old, new)

    def attempt(data: tuple[Arrays, Model, Model], old: Arrays) -> Arrays:
        problems, exact, cleaned = data
        return preferred(exact, cleaned, old, _solved(kind, request, problems, cleaned))

    def loosen(data: tuple[Arrays, Model, Model], last: tuple[Arrays, Array]) -> tuple[Arrays, Array]:
        """Also gives the constraints that have been in a contradiction so far."""
        (problems, exact, cleaned), (old, among) = data, last
        new = _solved(kind, request, problems, cleaned)
        more = (
            residue.involved(cleaned, answer_of(cleaned, new), rule) & (new["status"] == INFEASIBLE)[:, None]
        )
        return preferred(exact, cleaned, old, new), among | more | (new["status"] == NUMERICAL)[:, None]

    # Residue goes only from the bounds that a contradiction involves, and then from those of the next one.
    status, base = answer["status"][:, None], exact
    among = (status == NUMERICAL) | (
        (status == INFEASIBLE) & residue.involved(exact, answer_of(exact, answer), rule)
    )
    while True:
        last, base = base, residue.without_in_bounds(exact, rule, among)
        wanted = bounds_differ(last, base)
        if not bool(xp.any(wanted)):
            break
        answer, among = lockstep.revise(wanted, loosen, (problems, exact, base), (answer, among))
    cleanings = residue.cleanings(base, rule)
    for last, cleaned in pairwise(cleanings):
        # Only residue in the rows can hold an optimum back.
        changed = differ(last.c, cleaned.c) & (answer["status"] != OPTIMAL)
        entries = stored(last.A) != stored(cleaned.A)
        wanted = (changed | xp.any(entries, axis=tuple(range(1, entries.ndim)))) & _suspects(
            exact, answer, rule
        )
        answer = lockstep.revise(wanted, attempt, (problems, exact, cleaned), answer)
    if not bool(xp.any(answer["status"] == INFEASIBLE)):
        return answer
    least, share = residue.share_of_widths(exact, answer_of(exact, answer), rule), 0.0 * exact.offset
    for multiple in RESIDUE_REACHES:
        wanted, share = (answer["status"] == INFEASIBLE) & (least <= 1) & (share < 1), multiple * least
        width = xp.where(share < 1, share, 1.0)[:, None] * residue.widths(exact, rule)
        width = xp.where(among | (share >= 1)[:, None], width, 0.0)
        relaxed = base._replace(lower=base.lower - width, upper=base.upper + width)
        answer = lockstep.revise(wanted, attempt, (problems, exact, relaxed), answer)
    return answer


def _without_last_bits(kind: Kind, request: Request, problems: Arrays, old: Arrays) -> Arrays:
    """Solve with the data's own tolerances, to which rounded copies are equal and a rounded face is level."""
    model, options = (
        linear_model(request, problems, old["status"].shape[0]),
        {**request.options, "level": True},
    )
    new = _solved(kind, request._replace(options=options), problems, model)
    first = answer_of(model, old)
    # A point is given up for a worse one only if it is so remote that rounding it would lose the difference.
    remote, rounding = residue.is_remote(model, first), LAST_BITS * dot(abs(model.c), abs(first.x))
    is_nearer = remote & differ(new["x"], old["x"]) & (abs(new["fun"] - old["fun"]) <= rounding)
    as_good = _is_better(request, model, old, new) | is_nearer
    # Among huge terms, the data's allowances would let rows that really differ pass for copies.
    own = equilibrated(model)
    second, own = answer_of(own, new), own._replace(units=model.units)
    near = ~residue.is_remote(own, second) & ~ill_conditioned(own, second, tolerances_of(request))[0]
    near = near & ~((old["status"] == OPTIMAL) & residue.leaks(model, answer_of(model, new).x))
    infeasible = (new["status"] == INFEASIBLE) & (remote | (old["status"] == NUMERICAL))
    # The model still has the residue that the old answer may have done without.
    infeasible = infeasible & (old[FLAG] == 0)
    return _replaced(((new["status"] == OPTIMAL) & as_good & near) | infeasible, old, new)


def _solved(kind: Kind, request: Request, problems: Arrays, model: Model) -> Arrays:
    part = request._replace(arrays=problems | fields_from(model, problems), batch_shape=model.offset.shape)
    outcome = run(plain_plan(kind, part), kind, part)
    assert outcome is not None
    return outcome.answer


def _is_better(request: Request, model: Model, old: Arrays, new: Arrays) -> Array:
    gain = model.cost_unit * (old["fun"] - new["fun"])
    return (old["status"] != OPTIMAL) | (gain > tolerances_of(request).loose * abs(old["fun"]))


def _replaced(accepted: Array, old: Arrays, new: Arrays) -> Arrays:
    new = new | {FLAG: namespace(accepted).ones_like(old[FLAG]), "nit": old["nit"] + new["nit"]}
    return lockstep.choose(accepted, {name: new[name] for name in old}, old)


def _near_miss(kind: Kind, request: Request, rule: residue.Rule, problem: Arrays, answer: Arrays) -> Arrays:
    """For one barely infeasible problem: by how much, and a `residue` that has been seen to accept it."""
    model = linear_model(request, problem, answer["status"].shape[0])
    found, scale = residue.contradiction(model, answer_of(model, answer), rule), residue.bound_scale(model)
    share = float(divide(found.margin, scale, math.inf)[0])
    if not 0 < share <= max(NEAR_MISS, rule.residue):
        return {}
    # Less than that share cannot do. A row in small units needs more.
    least = math.ceil(math.log10(max(2 * share, rule.unlinked)))
    for enough in (*(float(f"1e{exponent}") for exponent in range(least, 0)), 0.5):
        if int(_without_residue(kind, request, residue.at_least(rule, enough), problem, answer)[FLAG][0]):
            return {"near_miss": (float(found.total[0]), enough)}
    return {}


def _suspects(model: Model, answer: Arrays, rule: residue.Rule) -> Array:
    return residue.suspects(model, answer_of(model, answer), rule)
