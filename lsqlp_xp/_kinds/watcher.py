"""Hand a method's iterates to the user's callback, in the user's units."""

from collections.abc import Callable

from .._arrays.ops import Array, largest, namespace, tally
from .._data.model import Answer, Model
from .._data.request import Iterate, Request
from .._data.status import OPTIMAL
from .._data.tolerances import SAME_ITERATE


class Watcher:
    """`Settings.watch` for one chunk. `objective` takes x in the model's units."""

    def __init__(
        self, request: Request, model: Model, span: range, objective: Callable[[Array], Array]
    ) -> None:
        self._request, self._model, self._span, self._objective = request, model, span, objective
        self._steps = 0
        self._last: tuple[Array, Array] | None = None

    def __call__(self, x: Array, nit: Array, phase: Array) -> None:
        if (steps := int(namespace(nit).sum(nit))) != self._steps:
            self._steps = steps
            self._report(x, nit, phase)

    def finish(self, answer: Answer) -> None:
        """Report the answer's point unless it was the last iterate: not every move counts as an iteration."""
        xp, solved = namespace(answer.x), answer.status == OPTIMAL
        moved = solved
        if self._last is not None:
            x, phase = self._last
            moved = solved & ((largest(answer.x - x) > SAME_ITERATE * largest(answer.x)) | (phase == 1))
        if bool(xp.any(moved)):
            self._report(answer.x, answer.nit, tally(0 * answer.nit + 1, solved))

    def _report(self, x: Array, nit: Array, phase: Array) -> None:
        self._last = x, phase
        point, fun, callback = (
            x * self._model.units[:, : self._model.n],
            self._objective(x),
            self._request.callback,
        )
        assert callback is not None
        if self._request.batch_shape:
            callback(Iterate(point, fun, nit, phase, self._span))
        else:
            callback(Iterate(point[0, :], float(fun[0]), int(nit[0]), int(phase[0]), self._span))
