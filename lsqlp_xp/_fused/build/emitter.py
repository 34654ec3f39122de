"""The LLVM instructions behind the lane vocabulary. Only the compiler's process imports this."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

DOUBLE, INT, BIT, INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.IntType(32)
FLOAT = ir.FloatType()
_BYTES = {FLOAT: 4, DOUBLE: 8, INT: 8}
_EXPONENT_BITS = 0x7FF << 52
_TWICE_BIAS = 2046 << 52
# LLVM's codes for a prefetch: to read, into the second-level cache, of data.
_INTO_SECOND_LEVEL = (0, 2, 1)
# AVX's codes for comparisons that NaN fails, and for a "!=" that it passes.
_AVX_COMPARISONS = {"<": 17, "<=": 18, ">": 30, ">=": 29, "==": 0, "!=": 4}


class Memory(types.Type):
    """An address and three strides in bytes. A table's lanes lie side by side; a batch's are indexed."""

    def __init__(self, name: str, element: ir.Type, is_table: bool) -> None:
        super().__init__(name)
        self.element, self.is_table = element, is_table


TABLE, MATRIX = Memory("Table", DOUBLE, True), Memory("Matrix", DOUBLE, True)
REALS, INTEGERS = Memory("Reals", DOUBLE, False), Memory("Integers", INT, False)
GIVEN, SINGLE_TABLE = Memory("Given", DOUBLE, False), Memory("SingleTable", FLOAT, True)


class Emitter:
    """Builds the instructions for one width."""

    def __init__(self, width: int, real: ir.Type = DOUBLE) -> None:
        self.width, self.real = width, real
        self.truth = BIT  # one lane of a mask
        # Across lanes, sums keep their order. Within one problem they must be free to vectorise.
        self.flags = ("contract",) if width > 1 else ("contract", "reassoc")

    def wide(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.width) if self.width > 1 else element

    def constant(self, element: ir.Type, values: Any) -> ir.Constant:
        values = list(values) if isinstance(values, range) else [values] * self.width
        return ir.Constant(self.wide(element), values if self.width > 1 else values[0])

    def splat(self, builder: ir.IRBuilder, value: Any) -> Any:
        if self.width == 1:
            return value
        first = builder.insert_element(ir.Constant(self.wide(value.type), ir.Undefined), value, INT32(0))
        return builder.shuffle_vector(first, first, self.constant(INT32, 0))

    def call(self, builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)

    def math(self, builder: ir.IRBuilder, name: str, value: Any) -> Any:
        suffix = f"v{self.width}{value.type.element.intrinsic_name}" if self.width > 1 else "f64"
        return self.call(builder, f"llvm.{name}.{suffix}", value.type, value)

    def compare(self, builder: ir.IRBuilder, left: Any, right: Any, symbol: str) -> Any:
        return (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, left, right)

    def where(self, builder: ir.IRBuilder, mask: Any, chosen: Any, other: Any) -> Any:
        return builder.select(mask, chosen, other)

    def extreme(self, builder: ir.IRBuilder, left: Any, right: Any, symbol: str) -> Any:
        """`larger` or `smaller`, in the form that becomes one instruction."""
        return builder.select(builder.fcmp_ordered(symbol, left, right), left, right)

    def as_bits(self, builder: ir.IRBuilder, mask: Any) -> Any:
        return mask

    def any_lane(self, builder: ir.IRBuilder, mask: Any) -> Any:
        bits = ir.IntType(self.width)
        return builder.icmp_unsigned("!=", builder.bitcast(self.as_bits(builder, mask), bits), bits(0))

    def reciprocal_power_of_two(self, builder: ir.IRBuilder, size: Any) -> Any:
        exponent = builder.and_(builder.bitcast(size, self.wide(INT)), self.constant(INT, _EXPONENT_BITS))
        return builder.bitcast(builder.sub(self.constant(INT, _TWICE_BIAS), exponent), size.type)

    def problems(self, builder: ir.IRBuilder, first: Any, count: Any) -> Any:
        """Consecutive problems; lanes past the end repeat the last one."""
        wanted = builder.add(self.splat(builder, first), self.constant(INT, range(self.width)))
        last = self.splat(builder, builder.sub(count, INT(1)))
        return builder.select(builder.icmp_signed("<", wanted, last), wanted, last)

    def looked_up(self, builder: ir.IRBuilder, words: Any, first: Any, place: Any) -> Any:
        start = builder.bitcast(builder.gep(words, [first]), cgutils.voidptr_t)
        memory = cgutils.make_anonymous_struct(builder, [start, INT(8)])
        found = self.access(builder, INTEGERS, memory, [self.to_index(builder, place)])
        return self.to_real(builder, found)

    def to_real(self, builder: ir.IRBuilder, value: Any) -> Any:
        return builder.sitofp(builder.trunc(value, self.wide(INT32)), self.wide(self.real))

    def to_index(self, builder: ir.IRBuilder, value: Any) -> Any:
        # Only AVX-512 converts doubles straight to 64-bit integers.
        return builder.sext(builder.fptosi(value, self.wide(INT32)), self.wide(INT))

    def prefetch(self, builder: ir.IRBuilder, memory: Any, key: list[Any]) -> None:
        """A gather from a batch waits for memory in every lane. So each asks for a part of the next pack.

        That pack is `width` times as long as a problem, so one problem's accesses cover it in order.
        """
        first = builder.extract_element(key[0], INT32(0))
        offset = builder.mul(builder.add(first, INT(self.width)), builder.extract_value(memory, 1))
        for axis, part in enumerate(key[1:], 2):
            stride = builder.mul(builder.extract_value(memory, axis), INT(self.width))
            offset = builder.add(offset, builder.mul(part, stride))
        address = builder.gep(builder.extract_value(memory, 0), [offset])
        self.call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(INT32, _INTO_SECOND_LEVEL))

    def access_matrix(self, builder: ir.IRBuilder, memory: Any, key: list[Any], value: Any = None) -> Any:
        """A stride of one double marks a shared matrix. LLVM moves that test out of the loops."""
        if self.width == 1:
            return self.access(builder, TABLE, memory, key, value)
        paths = []
        with builder.if_else(builder.icmp_signed("==", builder.extract_value(memory, 2), INT(8))) as branches:
            for branch, access in zip(branches, (self._access_shared, self.access), strict=True):
                with branch:
                    paths.append((access(builder, TABLE, memory, key, value), builder.block))
        return self._either(builder, paths) if value is None else None

    def load_given(self, builder: ir.IRBuilder, memory: Any, key: list[Any]) -> Any:
        """Lanes need no gather from an array that they share. LLVM moves that test out of the loops."""
        address, *strides = (builder.extract_value(memory, place) for place in range(len(key) + 1))
        # LLVM makes a vectorised copy of a loop for a stride of 1, if it counts in doubles.
        entry = builder.bitcast(address, DOUBLE.as_pointer())
        for part, stride in list(zip(key, strides, strict=True))[self.width > 1 :]:
            step = builder.mul(part, builder.ashr(stride, INT(3)), flags=["nsw"])
            entry = builder.gep(entry, [step], inbounds=True)
        if self.width == 1:
            return builder.load(entry)
        with builder.if_else(builder.icmp_signed("==", strides[0], INT(0))) as (shared, own):
            with shared:
                first = self.splat(builder, builder.load(entry)), builder.block
            with own:
                self.prefetch(builder, memory, key)
                # Many CPUs with AVX-512 take longer over a gather than over its eight loads.
                start = builder.bitcast(entry, cgutils.voidptr_t)
                second = self.access_each_lane(builder, REALS, start, key[0], strides[0], None), builder.block
        return self._either(builder, [first, second])

    def _either(self, builder: ir.IRBuilder, paths: list[tuple[Any, Any]]) -> Any:
        loaded = builder.phi(self.wide(DOUBLE))
        for path in paths:
            loaded.add_incoming(*path)
        return loaded

    def _access_shared(
        self, builder: ir.IRBuilder, kind: Memory, memory: Any, key: list[Any], value: Any
    ) -> Any:
        if any(part.type != INT for part in key):
            return self.access(builder, REALS, memory, key)
        one_lane = Emitter(1)
        if value is None:
            return self.splat(builder, one_lane.access(builder, kind, memory, key))
        return one_lane.access(builder, kind, memory, key, builder.extract_element(value, INT32(0)))

    def access(
        self, builder: ir.IRBuilder, kind: Memory, memory: Any, key: list[Any], value: Any = None
    ) -> Any:
        """Load, or store `value`. A key with an integer for each lane makes it a gather or a scatter."""
        strides = [builder.extract_value(memory, axis + 1) for axis in range(len(key))]
        size = _BYTES[kind.element]
        if kind.is_table:
            strides[-1] = INT(size * self.width)
        base, per_lane = builder.extract_value(memory, 0), None
        for part, stride in zip(key, strides, strict=True):
            if part.type == INT:
                base = builder.gep(base, [builder.mul(part, stride, flags=["nsw"])], inbounds=True)
            elif per_lane is None:
                per_lane = part, stride
            else:
                offsets = (
                    builder.mul(one, self.splat(builder, step)) for one, step in (per_lane, (part, stride))
                )
                per_lane = builder.add(*offsets), INT(1)
        wide = self.wide(kind.element)
        if value is not None and kind.element == INT:
            value = builder.fptosi(value, wide)
        if per_lane is not None:
            access = self.access_lanes if self.real == DOUBLE else self.access_each_lane
            return access(builder, kind, base, *per_lane, value)
        pointer, alignment = (
            builder.bitcast(base, wide.as_pointer()),
            min(size * self.width, 64) if kind.is_table else 1,
        )
        if value is None:
            return builder.load(pointer, align=alignment)
        return builder.store(value, pointer, align=alignment)

    def access_lanes(
        self, builder: ir.IRBuilder, kind: Memory, base: Any, places: Any, stride: Any, value: Any
    ) -> Any:
        """A gather or a scatter. A store into a batch skips the lanes whose place is negative."""
        wide, offsets = self.wide(kind.element), builder.mul(places, self.splat(builder, stride))
        if kind.is_table:
            offsets = builder.add(offsets, self.constant(INT, range(0, 8 * self.width, 8)))
        addresses = builder.add(self.splat(builder, builder.ptrtoint(base, INT)), offsets)
        pointers = builder.inttoptr(addresses, self.wide(kind.element.as_pointer()))
        suffix = f"v{self.width}{'i64' if kind.element == INT else 'f64'}.v{self.width}p0"
        if value is None:
            everywhere, undefined = self.constant(BIT, 1), ir.Constant(wide, ir.Undefined)
            return self.call(
                builder, f"llvm.masked.gather.{suffix}", wide, pointers, INT32(1), everywhere, undefined
            )
        stored = builder.icmp_signed(">=", places, self.constant(INT, 0))
        if kind.is_table:
            stored = self.constant(BIT, 1)
        return self.call(
            builder, f"llvm.masked.scatter.{suffix}", ir.VoidType(), value, pointers, INT32(1), stored
        )

    def access_each_lane(
        self, builder: ir.IRBuilder, kind: Memory, base: Any, places: Any, stride: Any, value: Any
    ) -> Any:
        """Lane by lane, so that a loop keeps their addresses in registers."""
        loaded = ir.Constant(self.wide(kind.element), ir.Undefined)
        for lane in range(self.width):
            place = builder.extract_element(places, INT32(lane))
            offset = builder.add(builder.mul(place, stride), INT(_BYTES[kind.element] * lane * kind.is_table))
            pointer = builder.bitcast(builder.gep(base, [offset]), kind.element.as_pointer())
            if value is None:
                loaded = builder.insert_element(loaded, builder.load(pointer, align=1), INT32(lane))
                continue
            with builder.if_then(BIT(1) if kind.is_table else builder.icmp_signed(">=", place, INT(0)), True):
                builder.store(builder.extract_element(value, INT32(lane)), pointer, align=1)
        return loaded


class AvxEmitter(Emitter):
    """One register on a CPU without mask registers, where a mask is best kept as wide as its reals.

    LLVM packs and unpacks masks of single bits at every branch, and turns a choice into a masked store, which
    is very slow on AMD's CPUs. It does not look through these intrinsics.
    """

    def __init__(self, width: int, real: ir.Type = DOUBLE) -> None:
        super().__init__(width, real)
        self.truth, self._suffix = (INT, "pd") if real == DOUBLE else (INT32, "ps")

    def compare(self, builder: ir.IRBuilder, left: Any, right: Any, symbol: str) -> Any:
        if left.type.element != self.real:
            return builder.sext(super().compare(builder, left, right, symbol), self.wide(self.truth))
        code = ir.IntType(8)(_AVX_COMPARISONS[symbol])
        mask = self.call(builder, f"llvm.x86.avx.cmp.{self._suffix}.256", left.type, left, right, code)
        return builder.bitcast(mask, self.wide(self.truth))

    def where(self, builder: ir.IRBuilder, mask: Any, chosen: Any, other: Any) -> Any:
        if chosen.type.element != self.real:
            return builder.select(self.as_bits(builder, mask), chosen, other)
        if other == self.constant(self.real, 0.0):
            return builder.bitcast(builder.and_(mask, builder.bitcast(chosen, mask.type)), chosen.type)
        mask = builder.bitcast(mask, chosen.type)
        return self.call(builder, f"llvm.x86.avx.blendv.{self._suffix}.256", chosen.type, other, chosen, mask)

    def as_bits(self, builder: ir.IRBuilder, mask: Any) -> Any:
        return builder.icmp_signed("<", mask, self.constant(self.truth, 0))

    access_lanes = Emitter.access_each_lane
