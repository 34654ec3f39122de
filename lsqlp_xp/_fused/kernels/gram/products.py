"""Products with the model: by a `Gram`'s shared tables, or by each lane's skyline."""

from ..core.dense import accumulate, accumulate_columns, fill, multiply
from ..core.frame import FLAGS
from ..core.lanes import index, real, where
from ..core.values import ONE, ZERO, Mask, Real
from . import layout as at
from . import skyline
from .layout import Model, Workspace


def add_response(w: Workspace, model: Model, after_steps: bool) -> None:
    """VALUE gets the response to LOAD. The steps load no equality, and have moved the places with bounds."""
    v, loaded = w.vectors, w.last if after_steps else w.places
    if w.sizes[FLAGS] & at.IS_SKYLINE:
        skyline.respond(w, model)
    for is_late in range(2):
        start, end = (loaded, w.places) if is_late else (0, w.first if after_steps else w.places)
        if w.sizes[FLAGS] & at.IS_SKYLINE:
            for k in range(start, end):
                v[at.VALUE, k] += v[at.RESPONSE, k]
        elif start < end:
            accumulate_columns(model.responses, 0, loaded, start, end, v, at.LOAD, 0, at.VALUE)


def fetch_row(w: Workspace, model: Model, place: Real, wanted: Mask) -> None:
    """RESPONSE gets that place's row of the Gram matrix, at least where it is `wanted`."""
    v, k = w.vectors, index(place)
    if w.sizes[FLAGS] & at.IS_SKYLINE:
        fill(v, at.LOAD, 0, w.places, ZERO)
        v[at.LOAD, k] = where(wanted, ONE, ZERO)
        skyline.respond(w, model)
    else:
        for j in range(w.first, w.last):
            v[at.RESPONSE, j] = model.gram[k, j]


def find_row_values(w: Workspace, model: Model) -> None:
    """VALUE gets them, from its x."""
    if w.sizes[FLAGS] & at.IS_SKYLINE:
        for k in range(w.n, w.places):
            w.vectors[at.VALUE, k] = skyline.row_times(w, model, k, at.VALUE)
    else:
        multiply(model.A, 0, w.places - w.n, w.n, w.vectors, at.VALUE, at.VALUE, w.n)


def add_weighted_rows(w: Workspace, model: Model) -> None:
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
