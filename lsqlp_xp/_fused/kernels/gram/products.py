"""Products with the model: by a `Gram`'s shared tables, or by each lane's skyline."""

from ..core.dense import accumulate, fill, multiply
from ..core.frame import FLAGS
from ..core.lanes import ONE, ZERO, Batch, Mask, Real, index, real, where
from . import layout as at
from . import skyline
from .layout import Model, Workspace


def add_response(w: Workspace, model: Model, target: int) -> None:
    """To LOAD."""
    v = w.vectors
    if w.sizes[FLAGS] & at.IS_SKYLINE:
        skyline.respond(w, model)
        for k in range(w.places):
            v[target, k] += v[at.RESPONSE, k]
    else:
        accumulate(model.responses, 0, w.places, w.places, v, at.LOAD, 0, target)


def fetch_row(
    w: Workspace, model: Model, gram: Batch, slot: int, place: Real, wanted: Mask, is_new: bool
) -> None:
    """The slot gets that place's row of the Gram matrix where it is `wanted`; a new slot, everywhere."""
    v, rows, k = w.vectors, w.member_rows, index(place)
    if w.sizes[FLAGS] & at.IS_SKYLINE:
        fill(v, at.LOAD, 0, w.places, ZERO)
        v[at.LOAD, k] = where(wanted, ONE, ZERO)
        skyline.respond(w, model)
        for j in range(w.first, w.last):
            rows[slot, j] = v[at.RESPONSE, j] if is_new else where(wanted, v[at.RESPONSE, j], rows[slot, j])
    else:
        for j in range(w.first, w.last):
            rows[slot, j] = gram[k, j] if is_new else where(wanted, gram[k, j], rows[slot, j])


def find_row_values(w: Workspace, model: Model) -> None:
    """VALUE gets them, from its x."""
    if w.sizes[FLAGS] & at.IS_SKYLINE:
        for k in range(w.n, w.places):
            w.vectors[at.VALUE, k] = skyline.row_times(w, model, k, at.VALUE)
    else:
        multiply(model.A, 0, w.places - w.n, w.n, w.vectors, at.VALUE, at.VALUE, w.n)


def add_pull(w: Workspace, model: Model) -> None:
    """LOAD gets the rows times their DUAL too."""
    if w.sizes[FLAGS] & at.IS_SKYLINE:
        skyline.add_rows(w, model, w.n, w.places, at.DUAL, at.LOAD)
    else:
        accumulate(model.A, 0, w.places - w.n, w.n, w.vectors, at.DUAL, w.n, at.LOAD)


def find_residual(w: Workspace, model: Model) -> None:
    """E x - f, or P x + c."""
    v, terms = w.vectors, w.sizes[at.TERMS]
    sign = real(-1 if w.sizes[FLAGS] & at.IS_SQUARES else 1)
    if w.sizes[FLAGS] & at.IS_SKYLINE:
        skyline.hessian_times(w, model, at.VALUE, at.RESIDUAL)
    else:
        multiply(model.objective, 0, terms, w.n, v, at.VALUE, at.RESIDUAL, 0)
    for i in range(terms):
        v[at.RESIDUAL, i] += sign * v[at.LINEAR, i]
