"""A convex quadratic objective in a model's own variables, and products with its Hessian."""

from typing import NamedTuple

from .._arrays.compressed import Compressed
from .._arrays.ops import Array, dot, largest, matvec, namespace, norm, vecmat
from .._data.model import Model
from .._data.tolerances import FLAT, RIDGE, ROUNDED, bits_of
from .accurate import sparse_residual
from .hessian import Hessian
from .scaling import reciprocal_power_of_two


class Quadratic(NamedTuple):
    """x' P x / 2 or |E x - f| ** 2 / 2, beside a model's linear cost. With neither P nor E, |x| ** 2 / 2.

    P, E and `inverse_root` are a `Hessian`'s, which a batch may share. The rest is scaled.
    """

    P: Array | None  # acts on x times `stretch`, as does E
    E: Array | None
    f: Array | None  # (B, p)
    stretch: Array  # (B or 1, n)
    roots: Array  # (B or 1, n)
    shift: Array  # (B or 1, n)
    ridge: Array  # (B or 1, n)
    inverse_root: Array  # (B or 1, n, n), whose columns are to be multiplied by `per_root`
    per_root: Array  # (B or 1, n)

    @property
    def regularised(self) -> Array:
        return namespace(self.ridge).any(self.ridge > 0, axis=1)

    @property
    def flat(self) -> float:
        """The share of the diagonal up to which a curvature counts as none."""
        return ROUNDED[bits_of(self.roots)] ** 2 if self.P is None else FLAT[bits_of(self.roots)]


def scaled(model: Model, hessian: Hessian, f: Array | None) -> tuple[Model, Quadratic]:
    """So that the Hessian's largest diagonal entry is about 1; or without one, the largest cost."""
    xp, units = namespace(model.c), model.units[:, : model.n]
    c, top = model.c * abs(model.cost_unit)[:, None], largest(hessian.roots * units)
    factor = reciprocal_power_of_two(xp.where(top > 0, top, xp.sqrt(largest(c))))[:, None]
    stretch, ridge = factor * units, RIDGE[bits_of(c)]
    quadratic = Quadratic(
        P=hessian.P,
        E=hessian.E,
        f=None if f is None else factor * f,
        stretch=stretch,
        roots=stretch * hessian.roots,
        shift=stretch**2 * hessian.shift,
        ridge=xp.where(hessian.absent, ridge, stretch**2 * hessian.ridge),
        inverse_root=hessian.inverse_root,
        per_root=xp.where(hessian.absent, ridge**-0.5, 1.0 / stretch),
    )
    cost_unit = model.cost_unit / abs(model.cost_unit) / factor[:, 0] ** 2
    return model._replace(c=factor**2 * c, cost_unit=cost_unit), quadratic


def curved(quadratic: Quadratic, vector: Array, targets: Array | float = 0.0) -> tuple[Array, Array]:
    """The Hessian times `vector`, and the curvature along it. For squares, less `targets`."""
    P, E, stretch = quadratic.P, quadratic.E, quadratic.stretch
    own = stretch * vector
    if E is not None:
        residual = matvec(E, own) - targets
        return stretch * vecmat(residual, E), dot(residual, residual)
    if type(P) is Compressed:
        # It has no root, which would keep its small curvatures.
        product = -sparse_residual(0 * own, P, own)
    else:
        product = own if P is None else matvec(P, own)
    return stretch * product, dot(own, product)


def length_of(quadratic: Quadratic, vector: Array) -> Array:
    """By the Hessian's diagonal. Times `roots`, it bounds the terms of the Hessian times `vector`."""
    return norm(quadratic.roots * vector)


def reach_of(quadratic: Quadratic, x: Array) -> Array:
    """`length_of` x, with the targets'."""
    return length_of(quadratic, x) + (0.0 if quadratic.f is None else norm(quadratic.f))


def gradient_at(quadratic: Quadratic, x: Array) -> tuple[Array, Array, Array]:
    """Without the linear cost: the gradient, a bound on its terms, and the value.

    The terms of squares are those of E' times the residual. The residual's own rounding barely moves x.
    """
    gradient, twice = curved(quadratic, x, 0.0 if quadratic.f is None else quadratic.f)
    size = length_of(quadratic, x) if quadratic.E is None else namespace(x).sqrt(twice)
    if type(quadratic.P) is Compressed and (quadratic.ridge * quadratic.roots).any():
        # As for a dense P that is so ill-conditioned.
        size = abs(twice) ** 0.5
    return gradient, quadratic.roots * size[:, None], twice / 2


def ridge_terms(quadratic: Quadratic, x: Array) -> Array:
    """(B, 1). The ridge resists even a move that is lost in x's rounding, and the multipliers feel that."""
    return (largest(quadratic.ridge) * largest(x))[:, None]


def value_at(quadratic: Quadratic, x: Array) -> Array:
    """For the user's own P, without its shift."""
    return gradient_at(quadratic, x)[2] - dot(quadratic.shift * x, x) / 2


def flatness(quadratic: Quadratic, vector: Array, curvature: Array) -> Array:
    """The curvature over what counts as none."""
    none = quadratic.flat * length_of(quadratic, vector) ** 2
    return namespace(vector).where(curvature <= 0, 0.0, curvature / none)
