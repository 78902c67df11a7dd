"""A complex number in each lane of a vector register, as a Numba type.

With this type, code that looks scalar works on 8 rows or times at once, or on 16 in single precision. The
compiler's own vectoriser cannot do that, since the kernels read too many strided streams. LLVM splits the
vectors to fit any CPU.

In an array, element i is the 128 bytes from 128 i: the real parts, then the imaginary parts. Indices
are flat, and nothing is bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

#: Lanes in double precision. Real data use both parts, and so have twice as many.
WIDTH = 8
_BITS = 64 * WIDTH
Pair = tuple[Any, Any]


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = _BITS // dtype.bitwidth
        super().__init__(name=f"Lanes({dtype})")


def _vector(lanes: Lanes) -> Any:
    return ir.VectorType(ir.DoubleType() if lanes.dtype.bitwidth == 64 else ir.FloatType(), lanes.count)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.LiteralStructType([_vector(lanes)] * 2))


class _Emitter:
    """Writes the instructions of one operation. A value is a pair of vectors."""

    def __init__(self, context: Any, builder: Any, lanes: Lanes) -> None:
        self.context = context
        self.builder = builder
        self.lanes = lanes
        self.vector = _vector(lanes)
        self.add, self.sub, self.mul = (
            lambda a, b, emit=emit: emit(a, b, flags=("contract",))
            for emit in (builder.fadd, builder.fsub, builder.fmul)
        )

    def unpack(self, kind: Any, value: Any) -> Any:
        """An argument as IR: a pair of vectors, (vector, None) if it is real, or an array's address."""
        if isinstance(kind, Lanes):
            return tuple(self.builder.extract_value(value, part) for part in (0, 1))
        if isinstance(kind, types.Array):
            data = self.context.make_array(kind)(self.context, self.builder, value).data
            return self.builder.bitcast(data, self.vector.element.as_pointer())
        if isinstance(kind, types.Complex):
            number = self.context.make_complex(self.builder, kind, value)
            return tuple(self.unpack(kind.underlying_float, part)[0] for part in (number.real, number.imag))
        if isinstance(kind, types.Float):
            return self.splat(self.context.cast(self.builder, value, kind, self.lanes.dtype)), None
        return self.context.cast(self.builder, value, kind, types.int64)

    def pack(self, pair: Pair | None) -> Any:
        if pair is None:
            return self.context.get_dummy_value()
        return cgutils.make_anonymous_struct(self.builder, pair)

    def splat(self, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, self.lanes.count), ir.Undefined)
        one = self.builder.insert_element(empty, scalar, ir.IntType(32)(0))
        return self.shuffle(one, one, [0] * self.lanes.count)

    def shuffle(self, a: Any, b: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(
            a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
        )

    def address(self, data: Any, index: Any, scale: int = 1, shift: int = 0) -> Any:
        position = self.builder.add(self.builder.mul(index, index.type(scale)), index.type(shift))
        return self.builder.bitcast(self.builder.gep(data, [position]), self.vector.as_pointer())

    def element(self, data: Any, index: Any, step: int = 0) -> list[Any]:
        count = self.lanes.count
        return [self.address(data, index, 2 * count, (2 * step + part) * count) for part in (0, 1)]

    def load(self, addresses: list[Any]) -> Any:
        return tuple(self.builder.load(address, align=4) for address in addresses)

    def store(self, addresses: list[Any], pair: Any) -> None:
        for address, part in zip(addresses, pair, strict=True):
            self.builder.store(part, address, align=4)

    def masked(self, address: Any, count: Any, value: Any = None, scale: int = 1, shift: int = 0) -> Any:
        """Load, or store ``value`` to, the lanes l with shift + l < scale * count."""
        limit = self.splat(self.builder.mul(count, count.type(scale)))
        lanes = ir.Constant(limit.type, list(range(shift, shift + self.lanes.count)))
        arguments = [address, ir.IntType(32)(4), self.builder.icmp_signed("<", lanes, limit)]
        name, result = ("load", self.vector) if value is None else ("store", ir.VoidType())
        arguments = [*arguments, self.vector(None)] if value is None else [value, *arguments]
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(result, [argument.type for argument in arguments]),
            f"llvm.masked.{name}.v{self.lanes.count}f{self.lanes.dtype.bitwidth}.p0",
        )
        return self.builder.call(function, arguments)

    def store_some(self, address: Any, count: Any, value: Any, scale: int = 1, shift: int = 0) -> None:
        """Store some lanes.

        A full vector gets a plain store, which is several times faster on AMD's cores.
        """
        wanted = self.builder.mul(count, count.type(scale))
        is_whole = self.builder.icmp_signed(">=", wanted, count.type(shift + self.lanes.count))
        with self.builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                self.builder.store(value, address, align=4)
            with part:
                self.masked(address, count, value, scale, shift)

    def zip(self, a: Any, b: Any) -> Pair:
        count = self.lanes.count
        order = [lane + part * count for lane in range(count) for part in (0, 1)]
        return self.shuffle(a, b, order[:count]), self.shuffle(a, b, order[count:])


def _lanes_of(kinds: Any) -> Lanes:
    kind = next(kind for kind in kinds if isinstance(kind, Lanes | types.Array))
    return Lanes(getattr(kind.dtype, "underlying_float", kind.dtype))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emitter = _Emitter(context, builder, _lanes_of(signature.args))
        values = [emitter.unpack(*typed) for typed in zip(signature.args, arguments, strict=True)]
        return emitter.pack(emit(emitter, *values))

    return lower


def _operation(emit: Callable[..., Any]) -> Any:
    """Make ``emit(emitter, *arguments)`` a function for compiled code. It returns Lanes, or nothing."""

    def name(*arguments: Any) -> Any:
        raise NotImplementedError(f"{emit.__name__} exists only in compiled code")

    name.__name__, name.__qualname__, name.__doc__ = emit.__name__, emit.__name__, emit.__doc__
    returns = emit.__annotations__["return"] is not None

    def typer(a: Any, b: Any = None, c: Any = None, d: Any = None, e: Any = None, f: Any = None) -> Any:
        return _lanes_of([a, b, c, d, e, f]) if returns else types.none

    type_callable(name)(lambda context: typer)
    lower_builtin(name, types.VarArg(types.Any))(_lowering(emit))
    return name


def _operator(symbol: Any, in_place: Any) -> Callable[[Any], Any]:
    """Register an operator with Lanes on the left, and Lanes or a complex or real number on the right."""

    def typer(a: Any, b: Any) -> Any:
        return a if isinstance(a, Lanes) and isinstance(b, Lanes | types.Float | types.Complex) else None

    def register(emit: Any) -> Any:
        for function in (symbol, in_place):
            type_callable(function)(lambda context: typer)
            for right in (Lanes, types.Float, types.Complex):
                lower_builtin(function, Lanes, right)(_lowering(emit))
        return emit

    return register


@_operator(operator.add, operator.iadd)
def _add(e: _Emitter, a: Pair, b: Pair) -> Pair:
    return e.add(a[0], b[0]), a[1] if b[1] is None else e.add(a[1], b[1])


@_operator(operator.sub, operator.isub)
def _subtract(e: _Emitter, a: Pair, b: Pair) -> Pair:
    return e.sub(a[0], b[0]), a[1] if b[1] is None else e.sub(a[1], b[1])


@_operator(operator.mul, operator.imul)
def _multiply(e: _Emitter, a: Pair, b: Pair) -> Pair:
    if b[1] is None:
        return e.mul(a[0], b[0]), e.mul(a[1], b[0])
    return e.sub(e.mul(a[0], b[0]), e.mul(a[1], b[1])), e.add(e.mul(a[0], b[1]), e.mul(a[1], b[0]))


@_operation
def multiply_add(e: _Emitter, a: Pair, b: Pair, c: Pair) -> Pair:
    """a b + c, in four fused instructions."""
    re, im = e.add(e.mul(a[0], b[0]), c[0]), e.add(e.mul(a[1], b[0]), c[1])
    return e.sub(re, e.mul(a[1], b[1])), e.add(im, e.mul(a[0], b[1]))


@_operation
def multiply_parts(e: _Emitter, a: Pair, b: Pair) -> Pair:
    """Re a Re b + i Im a Im b: the product of real data."""
    return e.mul(a[0], b[0]), e.mul(a[1], b[1])


@_operation
def reciprocal(e: _Emitter, a: Pair) -> Pair:
    norm = e.builder.fdiv(e.vector([1.0] * e.lanes.count), e.add(e.mul(a[0], a[0]), e.mul(a[1], a[1])))
    return e.mul(a[0], norm), e.builder.fneg(e.mul(a[1], norm))


@_operation
def is_positive(e: _Emitter, a: Pair) -> Pair:
    """1 in each lane of real data that is positive, and 0 in the others."""
    one, nothing = e.vector([1.0] * e.lanes.count), e.vector(None)
    first, second = (e.builder.select(e.builder.fcmp_ordered(">", part, nothing), one, nothing) for part in a)
    return first, second


@_operation
def conjugate(e: _Emitter, a: Pair) -> Pair:
    return a[0], e.builder.fneg(a[1])


@_operation
def times_i(e: _Emitter, a: Pair) -> Pair:
    return e.builder.fneg(a[1]), a[0]


@_operation
def real_parts(e: _Emitter, a: Pair, b: Pair) -> Pair:
    """Re a + i Re b"""
    return a[0], b[0]


@_operation
def imaginary_parts(e: _Emitter, a: Pair, b: Pair) -> Pair:
    """Im a + i Im b"""
    return a[1], b[1]


@_operation
def zero(e: _Emitter, like: Any) -> Pair:
    """Lanes of zeros, in the precision of this array."""
    return e.vector(None), e.vector(None)


@_operation
def load(e: _Emitter, data: Any, index: Any) -> Pair:
    return e.load(e.element(data, index))


@_operation
def store(e: _Emitter, data: Any, index: Any, value: Pair) -> None:
    e.store(e.element(data, index), value)


@_operation
def prefetch(e: _Emitter, data: Any, index: Any) -> None:
    """Start to load an element that is needed soon."""
    byte = ir.IntType(8).as_pointer()
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
    function = cgutils.get_or_insert_function(e.builder.module, kind, "llvm.prefetch.p0")
    for address in e.element(data, index):
        e.builder.call(function, [e.builder.bitcast(address, byte), word(0), word(3), word(1)])


@_operation
def load_parts(e: _Emitter, data: Any, re: Any, re_count: Any, im: Any, im_count: Any) -> Pair:
    """Load the two parts from two runs of a real array. Lanes beyond a run's count are zero."""
    return e.masked(e.address(data, re), re_count), e.masked(e.address(data, im), im_count)


@_operation
def store_parts(e: _Emitter, data: Any, re: Any, re_count: Any, im: Any, im_count: Any, value: Pair) -> None:
    e.store_some(e.address(data, re), re_count, value[0])
    e.store_some(e.address(data, im), im_count, value[1])


@_operation
def load_complex(e: _Emitter, data: Any, index: Any, count: Any) -> Pair:
    """Load ``count`` consecutive entries of a complex array."""
    lanes = e.lanes.count
    low, high = (e.masked(e.address(data, index, 2, shift), count, None, 2, shift) for shift in (0, lanes))
    return e.shuffle(low, high, list(range(0, 2 * lanes, 2))), e.shuffle(
        low, high, list(range(1, 2 * lanes, 2))
    )


@_operation
def store_complex(e: _Emitter, data: Any, index: Any, count: Any, value: Pair) -> None:
    for shift, part in zip((0, e.lanes.count), e.zip(*value), strict=True):
        e.store_some(e.address(data, index, 2, shift), count, part, 2, shift)


@_operation
def transpose(e: _Emitter, data: Any, index: Any) -> None:
    """Swap elements and lanes in the square of elements from ``index``."""
    count = e.lanes.count
    squares = zip(*(e.element(data, index, step) for step in range(count)), strict=True)
    for addresses in map(list, squares):
        rows = e.load(addresses)
        for _ in range(count.bit_length() - 1):
            rows = [row for i in range(count // 2) for row in e.zip(rows[i], rows[i + count // 2])]
        e.store(addresses, rows)


@intrinsic
def lane_sum(typing_context: Any, lanes: Any) -> Any:
    """The sum over lanes, as a complex number, in a fixed order."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        e = _Emitter(context, builder, lanes)
        sums = []
        for part in e.unpack(lanes, arguments[0]):
            for half in (lanes.count >> level for level in range(1, lanes.count.bit_length())):
                part = e.add(*(e.shuffle(part, part, list(range(i, i + half))) for i in (0, half)))
            total = builder.extract_element(part, ir.IntType(32)(0))
            sums.append(context.cast(builder, total, lanes.dtype, types.float64))
        return cgutils.make_anonymous_struct(builder, sums)

    return types.complex128(lanes), lower
