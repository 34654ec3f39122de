"""Branch and bound in waves: each solves some open nodes of every problem of a chunk, as one batch.

A node ends only by a relaxation whose certificate has passed its check. An incumbent is the checked optimum
of a box in which every discrete variable is fixed, so that a large coefficient cannot hide a fraction.
"""

import math

from ... import _tuning as tuning
from ..._arrays.limits import expired
from ..._arrays.ops import Array, divide, full, integers, largest, namespace, one_hot, pick, positions, select
from ..._backends.highs import choice
from ..._data.fields import Arrays
from ..._data.request import Request
from ..._data.status import INFEASIBLE, INVALID, LIMIT, NUMERICAL, OPTIMAL, UNBOUNDED
from ..._data.tolerances import (
    DEFAULT_MIP_GAP,
    LEAST_MIP_GAP,
    NEARLY_WHOLE,
    NOISE_IN_A_BOUND,
    ROUNDED,
    bits_of,
)
from ..._data.unsolved import marked
from ..._kinds.chunk import widened
from ..._kinds.kind import Kind
from ..._numerics import lockstep
from . import compiled, hand_over
from .domains import Domains, Split, domains_of, rounded, split_at
from .nodes import Nodes, at, best_of_each, by_problem, joined, ranks, totals, under, with_least
from .relaxations import Relaxations

DEFAULT_NODE_LIMIT = 1_000_000
# By default a dive ends here. With free integers it could go on for ever, at two nodes in each wave.
DEFAULT_DEPTH_LIMIT = 2000


class Search:
    """Its values are those of `Relaxations.values`. Each array without a node axis runs over the problems."""

    def __init__(
        self, relaxations: Relaxations, kind: Kind, request: Request, chunk: Arrays, count: int, room: int
    ) -> None:
        """There is `room` for about so many nodes."""
        assert request.integrality is not None
        self._relaxations, self._request, self._chunk, self._room = relaxations, request, chunk, room
        self._domains = domains_of(request.integrality, chunk["lower"], chunk["upper"])
        self.xp = xp = namespace(chunk["lower"])
        low, high = (xp.broadcast_to(one, (count, request.n)) for one in self._domains[1:3])
        nothing, zeros = full(widened(low[:, 0]), (count,), math.inf), integers(low, 0)
        self._open = self._roots = Nodes(
            positions(low, count), low, high, -nothing, zeros, zeros - 1, full(nothing, (count,), 1.0)
        )
        self._nodes = self._nit = self._driven = zeros  # the last counts the nodes of waves
        self._incumbent, self._cutoff = nothing, nothing
        # The least bounds of the nodes that were pruned, that met a limit, and that were left undecided.
        self._pruned, self._limited, self._undecided = nothing, nothing, nothing
        self._has_ray = zeros != 0
        # The first relaxations' answer, and the incumbents'. Either may stay empty.
        self._root, self._best = Arrays(), Arrays()
        gap, limit, bits = request.options["mip_rel_gap"], request.options["node_limit"], bits_of(low)
        self._gap = max(DEFAULT_MIP_GAP[bits] if gap is None else gap, LEAST_MIP_GAP[bits])
        self._node_limit = int(min(DEFAULT_NODE_LIMIT if limit is None else limit, 2**31 - 1))
        self._budget, self._is_handed_over = hand_over.own_nodes(kind, request, self._node_limit), zeros != 0
        # For each variable and direction: the gains in the bound for a whole step, and how many were seen.
        self._gains = self._seen = full(nothing, (2 * request.n,), 0.0)

    def answer(self) -> Arrays:
        xp, roots = self.xp, self._open
        if "x0" in self._chunk:
            x0 = xp.broadcast_to(self._chunk["x0"], roots.low.shape)
            self._try_points(*under((roots, x0), xp.all(xp.isfinite(x0), axis=1)))
        self._open = under(roots, roots.owner < 0)
        most_nodes = int(min(self._node_limit, self._budget if choice.is_installed() else math.inf))
        # Under a time limit every problem gets a short turn first, which a hard one cannot use up.
        if self._request.deadline is not None and most_nodes > 2 * tuning.FIRST_TURN:
            roots = self._after_the_kernel(roots, tuning.FIRST_TURN)
            most_nodes -= tuning.FIRST_TURN
        self._begin(self._after_the_kernel(roots, most_nodes))
        while self._open.owner.shape[0] and not expired(self._request.deadline):
            if self._budget < math.inf and choice.is_installed():
                self._hand_over()
            if (wave := self._next_wave()).owner.shape[0]:
                self._expand(wave, self._relaxations.solved(wave.owner, wave.low, wave.high, self._has_ray))
        self._limited = with_least(self._limited, self._open.owner, self._open.bound, self._open.owner >= 0)
        if not choice.is_installed() and bool(xp.any(self._is_over_budget())):
            choice.mention(math.inf)
        return self._reported()

    def _is_over_budget(self) -> Array:
        return self._nodes + tuning.NODES_IN_THE_KERNEL * self._driven >= min(self._budget, 2**31 - 1)

    def _whole(self, roots: Nodes) -> Request:
        """These problems with their integrality, for another search."""
        xp, (*_, start, end) = self.xp, self._domains_at(roots)
        low, high = xp.where(end > 0, end, roots.low), xp.where(start < 0, start, roots.high)
        part = self._relaxations.request_for(roots.owner, low, high)
        return part._replace(integrality=self._request.integrality, options=self._request.options)

    def _hand_over(self) -> None:
        """HiGHS's point is checked like any other. Its bound is taken on trust, unless a point refutes it."""
        xp, count, nodes = self.xp, self._nodes.shape[0], self._without_pruned(self._open)
        is_due = self._is_over_budget() & ~self._is_handed_over & (self._nodes < self._node_limit)
        is_due = is_due & ~self._has_ray & (totals(nodes.owner, xp.ones_like(nodes.owner), count) > 0)
        if not bool(xp.any(is_due)):
            return
        roots, self._is_handed_over = under(self._roots, is_due), self._is_handed_over | is_due
        owner, part = roots.owner, self._whole(roots)
        if self._best:
            best = select(self._incumbent < math.inf, self._best["x"], math.nan)
            part = part._replace(arrays=part.arrays | {"x0": xp.take(best, owner, axis=0)})
        found = hand_over.searched(
            part, self._gap / 2, self._node_limit - int(xp.max(under(self._nodes, is_due)))
        )
        x, self._relaxations.engine = xp.astype(found["x"], roots.low.dtype), "highs"
        self._try_points(*under((roots, x), xp.all(xp.isfinite(x), axis=1)), is_last=True)
        noise = NOISE_IN_A_BOUND * self._relaxations.terms(owner, xp.where(xp.isfinite(x), x, 0.0))
        incumbent, cutoff = (xp.take(one, owner) for one in (self._incumbent, self._cutoff))
        is_refuted = (incumbent < math.inf) & (found["bound"] - noise > 2 * incumbent - cutoff)
        # The greatest of each problem's one bound and none.
        bound = -with_least(-self._roots.bound, owner, -found["bound"] - noise, ~is_refuted)
        self._open = nodes._replace(bound=xp.maximum(nodes.bound, xp.take(bound, nodes.owner)))
        self._undecided, self._limited = (xp.maximum(one, bound) for one in (self._undecided, self._limited))
        self._nodes = self._nodes + totals(owner, found["nodes"], count)
        self._nit = self._nit + totals(owner, found["nit"], count)

    def _after_the_kernel(self, roots: Nodes, most_nodes: int) -> Nodes:
        """Those whose proved bound no checked point has reached. Their search goes on here."""
        if not (roots.owner.shape[0] and most_nodes):
            return roots
        xp, owner, count, part = self.xp, roots.owner, self._nodes.shape[0], self._whole(roots)
        part = part._replace(arrays=part.arrays | {"fun": xp.take(self._incumbent, owner)})
        # The other half of the gap is for the checked point, which may differ from the kernel's by rounding.
        if (found := compiled.searched(part, self._gap / 2, most_nodes)) is None:
            return roots
        x = xp.astype(found["x"], roots.low.dtype)
        self._try_points(*under((roots, x), xp.all(xp.isfinite(x), axis=1)), is_last=True)
        roots = roots._replace(bound=xp.where(found["bound"] > roots.bound, found["bound"], roots.bound))
        is_done = (roots.bound >= xp.take(self._cutoff, owner)) & (xp.take(self._incumbent, owner) < math.inf)
        self._pruned = with_least(self._pruned, owner, roots.bound, is_done)
        # A root counts once.
        nodes = xp.where(is_done | (found["nodes"] == 0), found["nodes"], found["nodes"] - 1)
        self._nodes = self._nodes + totals(owner, nodes, count)
        self._nit = self._nit + totals(owner, found["nit"], count)
        return under(roots, ~is_done)

    def _begin(self, roots: Nodes) -> None:
        if not roots.owner.shape[0]:
            return
        answer = self._relaxations.solved(roots.owner, roots.low, roots.high, self._has_ray)
        is_there, places = best_of_each(roots.owner, 0.0 * roots.distance, self._nodes.shape[0])
        self._root = marked(at(answer, places), is_there != 0, OPTIMAL)
        # With a ray of its relaxation, a problem that has any point is unbounded. So a point is all it needs.
        self._has_ray = self._root["status"] == UNBOUNDED
        self._cutoff = self.xp.where(self._has_ray & (self._incumbent < math.inf), -math.inf, self._cutoff)
        self._expand(roots, answer)

    def _next_wave(self) -> Nodes:
        """The best bounds go first, but a problem dives while it lacks an incumbent or memory."""
        xp, nodes, limit = self.xp, self._without_pruned(self._open), self._request.options["node_limit"]
        is_short = nodes.owner.shape[0] > self._room // 2
        dives = xp.take(self._incumbent == math.inf, nodes.owner) | is_short
        nodes = at(
            nodes, by_problem(nodes.owner, xp.where(dives, 0.0, nodes.bound), -nodes.depth, nodes.distance)
        )
        rank, done = ranks(nodes.owner), xp.take(self._nodes, nodes.owner)
        left = self._node_limit - done
        is_over = (left <= 0) | ((nodes.depth > DEFAULT_DEPTH_LIMIT + self._request.n) & (limit is None))
        is_over = is_over | ((rank >= self._room) & is_short)
        self._limited = with_least(self._limited, nodes.owner, nodes.bound, is_over)
        # A wave is worth filling, but what a problem solves ahead of its incumbent may be wasted.
        size = min(tuning.WAVE, self._room // 4) // max(int(xp.count_nonzero(rank == 0)), 1)
        is_taken = ~is_over & (rank < left) & (rank < max(size, 1)) & (rank <= done // tuning.NODES_PER_WIDTH)
        self._open = under(nodes, ~is_taken & ~is_over)
        return under(nodes, is_taken)

    def _expand(self, nodes: Nodes, answer: Arrays) -> None:
        """The nodes are in order of their problems, and the `answer` is their relaxations'."""
        xp, status, owner, count = self.xp, answer["status"], nodes.owner, self._nodes.shape[0]
        solved = totals(owner, xp.ones_like(owner), count)
        self._nodes, self._driven = self._nodes + solved, self._driven + solved
        self._nit = self._nit + totals(owner, answer["nit"], count)
        has_point = (status == OPTIMAL) | (status == UNBOUNDED)
        self._limited = with_least(self._limited, owner, nodes.bound, status == LIMIT)
        is_undecided = ~has_point & (status != INFEASIBLE) & (status != LIMIT)
        self._undecided = with_least(self._undecided, owner, nodes.bound, is_undecided)
        values, (x, duals) = self._relaxations.values(answer), (answer[name] for name in ("x", "bound_duals"))
        nodes, values, x, duals = under((nodes, values, x, duals), has_point)
        if not nodes.owner.shape[0]:
            return
        noise = ROUNDED[64] * self._relaxations.terms(nodes.owner, x)
        # A bound that rises only by rounding stays, so that such nodes tie and the deepest goes first.
        gain = xp.where(values > nodes.bound + noise, values - nodes.bound, 0.0)
        self._learn(nodes, gain)
        nodes = nodes._replace(bound=xp.where(gain > 0, values, nodes.bound))
        split = split_at(self._domains_at(nodes), nodes.low, nodes.high, x)
        is_near = largest(xp.minimum(split.share, 1.0 - split.share)) <= NEARLY_WHOLE
        is_leaf, is_hopeful = (
            ~xp.any(split.is_possible, axis=1),
            nodes.bound < xp.take(self._cutoff, nodes.owner),
        )
        self._try_points(*under((nodes, x), is_hopeful & (is_near | (nodes.depth == 0))))
        # A leaf that has not become the incumbent still holds a point that nothing has beaten.
        is_unbeaten = nodes.bound + noise < xp.take(self._cutoff, nodes.owner)
        self._undecided = with_least(self._undecided, nodes.owner, nodes.bound, is_leaf & is_unbeaten)
        is_open = ~is_leaf & is_unbeaten
        self._pruned = with_least(self._pruned, nodes.owner, nodes.bound, ~is_open)
        nodes, split, values, x, duals = under((nodes, split, values, x, duals), is_open)
        self._open = joined(self._open, *self._children(self._tightened(nodes, values, x, duals), split))

    def _try_points(self, nodes: Nodes, x: Array, is_last: bool = False) -> None:
        """Solve with the discrete variables rounded and fixed, and keep what beats the incumbent.

        What `is_last` is checked even after the deadline, since it is all that a search has to show.
        """
        if not nodes.owner.shape[0]:
            return
        xp, domains = self.xp, self._domains_at(nodes)
        low, high = rounded(domains, nodes.low, nodes.high, split_at(domains, nodes.low, nodes.high, x))
        answer = self._relaxations.solved(nodes.owner, low, high, self._has_ray, is_last)
        values = xp.where(answer["status"] == OPTIMAL, self._relaxations.values(answer), math.inf)
        values, best = best_of_each(nodes.owner, values, self._nodes.shape[0])
        is_better = values < self._incumbent
        self._best = lockstep.choose(is_better, at(answer, best), self._best or at(answer, best))
        self._incumbent = values = xp.where(is_better, values, self._incumbent)
        size = xp.minimum(abs(values), abs(values + self._relaxations.sense * self._offset()))
        cutoff = xp.where(self._has_ray, -math.inf, values - self._gap * size)
        self._cutoff = xp.where(values < math.inf, cutoff, math.inf)

    def _without_pruned(self, nodes: Nodes) -> Nodes:
        is_open = nodes.bound < self.xp.take(self._cutoff, nodes.owner)
        self._pruned = with_least(self._pruned, nodes.owner, nodes.bound, ~is_open)
        return under(nodes, is_open)

    def _tightened(self, nodes: Nodes, values: Array, x: Array, duals: Array) -> Nodes:
        """Reduced-cost fixing: an integer may leave its active bound only as far as the incumbent allows."""
        xp, domains, duals = self.xp, self._domains_at(nodes), self._relaxations.sense * widened(duals)
        # The multipliers belong to the relaxation's own value. An inherited bound may be higher.
        reach = (xp.take(self._incumbent, nodes.owner) - values)[:, None] / abs(duals)
        steps = xp.astype(xp.floor(reach * (1 + NEARLY_WHOLE) + NEARLY_WHOLE), x.dtype)
        is_fixed = domains.is_whole & (domains.gap_from == domains.gap_to) & (steps < nodes.high - nodes.low)
        return nodes._replace(
            low=xp.where(is_fixed & (duals < 0) & (x == nodes.high), nodes.high - steps, nodes.low),
            high=xp.where(is_fixed & (duals > 0) & (x == nodes.low), nodes.low + steps, nodes.high),
        )

    def _learn(self, nodes: Nodes, gain: Array) -> None:
        """The pseudo-costs, which the chunk shares."""
        xp = self.xp
        counts = (nodes.branch >= 0) & (nodes.distance > NEARLY_WHOLE) & (gain < math.inf)
        which = xp.astype(one_hot(nodes.branch, self._seen.shape[0]) & counts[:, None], gain.dtype)
        self._gains = self._gains + xp.where(counts, gain / nodes.distance, 0.0) @ which
        self._seen = self._seen + xp.sum(which, axis=0)

    def _children(self, nodes: Nodes, split: Split) -> tuple[Nodes, Nodes]:
        """By the variable whose two expected gains have the largest product."""
        xp, n, share = self.xp, self._request.n, widened(split.share)
        mean = divide(xp.sum(self._gains), xp.sum(self._seen))
        costs = (
            xp.where(self._seen > 0, divide(self._gains, self._seen * mean), 1.0) + tuning.LEAST_PSEUDO_COST
        )
        scores = share * (1.0 - share) * costs[:n] * costs[n:]
        variable = xp.argmax(xp.where(split.is_possible, scores, -1.0), axis=1)
        here, share, child = (
            one_hot(variable, n),
            pick(share, variable),
            nodes._replace(depth=nodes.depth + 1),
        )
        high, low = xp.minimum(split.down, nodes.high), xp.maximum(split.up, nodes.low)
        return (
            child._replace(high=xp.where(here, high, nodes.high), branch=variable, distance=share),
            child._replace(low=xp.where(here, low, nodes.low), branch=variable + n, distance=1.0 - share),
        )

    def _reported(self) -> Arrays:
        xp, root, sense, has_point = (
            self.xp,
            self._root or self._best,
            self._relaxations.sense,
            self._incumbent < math.inf,
        )
        status = xp.where(has_point, xp.where(self._has_ray, UNBOUNDED, 0 * self._nit + OPTIMAL), INFEASIBLE)
        status = xp.where(self._limited < self._cutoff, LIMIT, status)
        status = xp.where(self._undecided < self._cutoff, NUMERICAL, status)
        status = xp.where(root["status"] == INVALID, INVALID, status)
        answer = marked(self._best or root, ~has_point, NUMERICAL)
        bound = xp.minimum(
            xp.minimum(self._incumbent, self._pruned), xp.minimum(self._limited, self._undecided)
        )
        bound = xp.where(self._has_ray & (status != INFEASIBLE), -math.inf, bound)
        offset, dtype = self._offset(), root["x"].dtype
        fun = xp.where(has_point & self._has_ray, -sense * math.inf, widened(answer["fun"]) + offset)
        return answer | {
            "status": status,
            "fun": xp.astype(xp.where(status == INFEASIBLE, sense * math.inf, fun), dtype),
            "bound": xp.astype(self._relaxations.objective(bound) + offset, dtype),
            **{name: select(self._has_ray, math.nan, answer[name]) for name in ("row_duals", "bound_duals")},
            "ray": select(status == UNBOUNDED, root["ray"], math.nan),
            "farkas": select(status == INFEASIBLE, root["farkas"], math.nan),
            "nit": self._nit,
            "counts.nodes": self._nodes,
        }

    def _domains_at(self, nodes: Nodes) -> Domains:
        return lockstep.take(self._domains, nodes.owner)

    def _offset(self) -> Array:
        return widened(self._chunk["offset"]) if "offset" in self._chunk else 0.0
