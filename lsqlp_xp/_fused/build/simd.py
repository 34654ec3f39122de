"""The lane vocabulary, taught to Numba through `emitter.py`. Only the compiler's process imports this.

With a width of 1 a real is a plain double, and LLVM vectorises the loops within one problem instead.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_constant
from numba.extending import lower_builtin, models, register_model, type_callable, typeof_impl

from ..kernels.core import frame, lanes
from .emitter import (
    DOUBLE,
    FLOAT,
    GIVEN,
    INT,
    INTEGERS,
    MATRIX,
    REALS,
    SINGLE_TABLE,
    TABLE,
    AvxEmitter,
    Emitter,
    Memory,
)
from .lowering import declare


class _Lanes(types.Type):
    """A value for each lane."""


class _Constant(NamedTuple):
    number: float


REAL, MASK, INDEX = _Lanes("Real"), _Lanes("Mask"), _Lanes("Index")
# Only beside reals of float32.
WIDE = _Lanes("Wide")


def install(width: int, has_avx: bool, is_single: bool = False) -> dict[str, Any]:
    """Register the vocabulary for `width` lanes, once in a process. Returns the replacements for `bind`.

    A kernel that `is_single` has reals of float32, and twice as many lanes.
    """
    emitter = AvxEmitter if has_avx and width == 4 else Emitter
    emit = emitter(2 * width, FLOAT) if is_single else emitter(width)
    _register_types(emit)
    _register_operators(emit)
    _register_primitives(emit)
    _register_memory(emit)
    return {
        **{function.__name__: function for function in (*lanes.PRIMITIVES, *frame.PRIMITIVES)},
        **{name: _Constant(number) for name, number in lanes.CONSTANTS.items()},
        "LANES": emit.width,
    }


def _define(function: Any, arguments: tuple[Any, ...], result: Any, build: Callable[..., Any]) -> None:
    """`build(builder, *values)` emits `function` for exactly these types; any integer serves as an int64."""

    def signature_for(given: tuple[Any, ...]) -> Any:
        promoted = tuple(types.int64 if isinstance(kind, types.Integer) else kind for kind in given)
        return result(*arguments) if promoted == arguments else None

    declare(function, signature_for)
    lower_builtin(function, *arguments)(lambda context, builder, signature, values: build(builder, *values))


def _register_types(emit: Emitter) -> None:
    @register_model(_Lanes)
    class LanesModel(models.PrimitiveModel):
        def __init__(self, manager: Any, kind: _Lanes) -> None:
            super().__init__(
                manager, kind, emit.wide({REAL: emit.real, WIDE: DOUBLE, MASK: emit.truth, INDEX: INT}[kind])
            )

    @register_model(Memory)
    class MemoryModel(models.PrimitiveModel):
        def __init__(self, manager: Any, kind: Memory) -> None:
            super().__init__(manager, kind, ir.LiteralStructType([cgutils.voidptr_t, INT, INT, INT]))

    typeof_impl.register(_Constant)(lambda value, context: REAL)
    lower_constant(_Lanes)(lambda context, builder, kind, value: emit.constant(emit.real, value.number))


def _register_operators(emit: Emitter) -> None:
    def arithmetic(name: str) -> Callable[..., Any]:
        return lambda builder, left, right: getattr(builder, name)(left, right, flags=emit.flags)

    for kind in (REAL, WIDE):
        for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
            for spelling in (name, f"i{name}"):
                _define(getattr(operator, spelling), (kind, kind), kind, arithmetic(instruction))
        for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
            _define(getattr(operator, name), (kind, kind), MASK, partial(emit.compare, symbol=symbol))
        _define(operator.neg, (kind,), kind, ir.IRBuilder.fneg)
        _define(abs, (kind,), kind, lambda builder, value: emit.math(builder, "fabs", value))
        _define(lanes.where, (MASK, kind, kind), kind, emit.where)
        _define(lanes.larger, (kind, kind), kind, partial(emit.extreme, symbol=">"))
        _define(lanes.smaller, (kind, kind), kind, partial(emit.extreme, symbol="<"))
        _define(lanes.sqrt, (kind,), kind, lambda builder, value: emit.math(builder, "sqrt", value))
    _define(operator.and_, (MASK, MASK), MASK, ir.IRBuilder.and_)
    _define(operator.or_, (MASK, MASK), MASK, ir.IRBuilder.or_)


def _register_primitives(emit: Emitter) -> None:
    def only(builder: ir.IRBuilder, problems: Any, mask: Any) -> Any:
        return (
            problems
            if emit.width == 1
            else builder.select(emit.as_bits(builder, mask), problems, emit.constant(INT, -1))
        )

    def interrupted(builder: ir.IRBuilder, flag: Any) -> Any:
        return builder.icmp_signed("!=", builder.load_atomic(flag, "monotonic", 8), INT(0))

    def rounded(builder: ir.IRBuilder, number: Any) -> Any:
        return emit.splat(builder, number if emit.real == DOUBLE else builder.fptrunc(number, emit.real))

    _define(lanes.real, (types.float64,), REAL, rounded)
    _define(
        lanes.real, (types.int64,), REAL, lambda builder, n: emit.splat(builder, builder.sitofp(n, emit.real))
    )
    _define(lanes.wide, (types.float64,), WIDE, emit.splat)
    _define(lanes.wide, (REAL,), WIDE, lambda builder, value: builder.fpext(value, emit.wide(DOUBLE)))
    _define(lanes.narrow, (WIDE,), REAL, lambda builder, value: builder.fptrunc(value, emit.wide(FLOAT)))
    _define(lanes.real, (INDEX,), REAL, emit.to_real)
    _define(lanes.index, (REAL,), INDEX, emit.to_index)
    _define(lanes.looked_up, (types.CPointer(types.int64), types.int64, REAL), REAL, emit.looked_up)
    _define(lanes.no, (MASK,), MASK, lambda builder, mask: builder.xor(mask, emit.constant(emit.truth, -1)))
    _define(lanes.any_lane, (MASK,), types.boolean, emit.any_lane)
    _define(lanes.only, (INDEX, MASK), INDEX, only)
    _define(lanes.reciprocal_power_of_two, (REAL,), REAL, emit.reciprocal_power_of_two)
    _define(lanes.interrupted, (types.CPointer(types.int64),), types.boolean, interrupted)
    _define(frame.problems_from, (types.int64, types.int64), INDEX, emit.problems)


def _register_memory(emit: Emitter) -> None:
    words = types.CPointer(types.int64)

    def described_by(builder: ir.IRBuilder, block: Any, place: Any) -> Any:
        first = builder.mul(place, INT(frame.WORDS))
        parts = [builder.load(builder.gep(block, [builder.add(first, INT(k))])) for k in range(frame.WORDS)]
        return cgutils.make_anonymous_struct(
            builder, [builder.inttoptr(parts[0], cgutils.voidptr_t), *parts[1:]]
        )

    kinds = TABLE if emit.real == DOUBLE else SINGLE_TABLE, MATRIX, REALS, INTEGERS, GIVEN, TABLE
    for function, kind in zip(frame.PRIMITIVES, kinds, strict=False):
        _define(function, (words, types.int64), kind, described_by)

    def access(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        kind, key_type = signature.args[:2]
        is_tuple = isinstance(key_type, types.BaseTuple)
        key = cgutils.unpack_tuple(builder, values[1], len(key_type)) if is_tuple else [values[1]]
        if kind is GIVEN:
            return emit.load_given(builder, values[0], key)
        if not kind.is_table and emit.width > 1 and all(part.type == INT for part in key[1:]):
            emit.prefetch(builder, values[0], key)
        if kind is MATRIX:
            loaded = emit.access_matrix(builder, values[0], key, *values[2:])
        else:
            loaded = emit.access(builder, kind, values[0], key, *values[2:])
        if len(values) > 2:
            return context.get_dummy_value()
        return emit.to_real(builder, loaded) if kind is INTEGERS else loaded

    def load_type(memory: Any, key: Any) -> Any:
        if not isinstance(memory, Memory):
            return None
        return REAL if memory.element in (emit.real, INT) else WIDE

    def store_type(memory: Any, key: Any, value: Any) -> Any:
        return types.none if value == load_type(memory, key) else None

    type_callable(operator.getitem)(lambda context: load_type)
    type_callable(operator.setitem)(lambda context: store_type)
    lower_builtin(operator.getitem, Memory, types.Any)(access)
    lower_builtin(operator.setitem, Memory, types.Any, _Lanes)(access)
