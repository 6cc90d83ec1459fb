"""Sixteen float32 values side by side, as one Numba type that lives in SIMD registers.

LLVM's own vectoriser gives up on the short, branchy loops of the kernels, so they name their vectors. LLVM splits a
vector into whatever the processor has. Each operation also takes plain float32 values and rounds them the same way, so
one kernel compiles for a single shot and for sixteen, with equal results.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
MIX = np.uint64(0x9E3779B97F4A7C15)  # keys are linear in the parities; multiplying breaks up their patterns
Lanes = Any  # for annotations: sixteen values, or a single float32
Real = Any  # a float32, which a Python float would widen
# Casts for kernels: Numba compiles a function anew for each literal, and widens signed with unsigned to float.
integer: Any = np.int64
boolean: Any = np.bool_

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_lanes = _LanesType("Lanes")


def aligned(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def _widest(*kinds: Any) -> Any:
    return _lanes if _lanes in kinds else types.float32


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    if source == _lanes:
        return value
    value = context.cast(builder, value, source, types.float32)
    return _spread(builder, value, _FLOATS) if target == _lanes else value


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    target = _widest(*signature.args)
    return [_convert(context, builder, value, kind, target) for value, kind in zip(args, signature.args, strict=True)]


def _define_operator(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(lambda context: lambda a, b: _lanes if _lanes in (a, b) else None)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature, args))

    for kinds in [(_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)]:
        lower_builtin(operation, *kinds)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, args: Any, scale: int, target: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    return builder.bitcast(builder.gep(data, [builder.mul(index, index.type(scale))]), target.as_pointer())


def _row_layout(array: Any) -> tuple[Any, int, Any]:
    return (_lanes, LANES, _FLOATS) if array.ndim == 2 else (types.float32, 1, ir.FloatType())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array[index]: all lanes of a (size, LANES) array, or the one value of a (size,) array."""
    kind, scale, target = _row_layout(array)
    return kind(array, index), lambda c, b, s, a: b.load(_address(c, b, s, a, scale, target), align=4)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] = value, the inverse of `load`."""
    kind, scale, target = _row_layout(array)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, scale, target)
        builder.store(_convert(context, builder, args[2], value, kind), address, align=4)

    return types.void(array, index, value), lower


@intrinsic
def load_run(typing: Any, array: Any, start: Any) -> Any:
    """array[start : start + LANES] of a flat array of 32-bit values, or as many bytes; their bits are kept."""
    return _lanes(array, start), lambda c, b, s, a: b.load(_address(c, b, s, a, 1, _FLOATS), align=1)


@intrinsic
def store_run(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """array[start : start + LANES] = value."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, 1, _FLOATS)
        builder.store(_convert(context, builder, args[2], value, _lanes), address, align=4)

    return types.void(array, start, value), lower


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch array[index] into the cache. An index past the end does no harm."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word, address = ir.IntType(32), _address(context, builder, signature, args, 1, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, to keep, as data

    return types.void(array, index), lower


@intrinsic
def flat(typing: Any, array: Any) -> Any:
    """A flat view of a contiguous array: lane l of row i is at i * lanes + l."""
    kind = array.copy(ndim=1)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        view = context.make_array(kind)(context, builder)
        size = source.itemsize
        context.populate_array(
            view, data=source.data, shape=[source.nitems], strides=[size], itemsize=size, meminfo=None
        )
        return view._getvalue()

    return kind(array), lower


@intrinsic
def filled(typing: Any, array: Any, value: Any) -> Any:
    """`value` in as many lanes as a row of `array` has."""
    kind = _row_layout(array)[0]
    return kind(array, value), lambda c, b, s, a: _convert(c, b, a[1], value, kind)


def _chooser(comparison: str) -> Any:
    def choose(typing: Any, a: Any, b: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first, second = _operands(context, builder, signature, args)
            return builder.select(builder.fcmp_ordered(comparison, first, second), first, second)

        return _widest(a, b)(a, b), lower

    return intrinsic(choose)


smaller = _chooser("<")
larger = _chooser(">")


@intrinsic
def above(typing: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i says whether a > b in lane i."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.fcmp_ordered(">", *_operands(context, builder, signature, args))
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES if _lanes in (a, b) else 1)), ir.IntType(64))

    return types.int64(a, b), lower


def _as_integers(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, _INTEGERS if value.type == _FLOATS else ir.IntType(32))


@intrinsic
def xor(typing: Any, a: Any, b: Any) -> Any:
    """The XOR of the bits. Its sign is the product of the signs; the rest of it means nothing."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, second = _operands(context, builder, signature, args)
        return builder.bitcast(builder.xor(_as_integers(builder, first), _as_integers(builder, second)), first.type)

    return _widest(a, b)(a, b), lower


@intrinsic
def where_negative(typing: Any, sign: Any, if_negative: Any, otherwise: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        signs, *choices = _operands(context, builder, signature, args)
        bits = _as_integers(builder, signs)
        return builder.select(builder.icmp_signed("<", bits, bits.type(None)), *choices)

    return _widest(sign, if_negative, otherwise)(sign, if_negative, otherwise), lower


@intrinsic
def where_bit(typing: Any, words: Any, bit: Any, if_set: Any, if_clear: Any) -> Any:
    """In each lane, `if_set` where that lane's 32-bit word has a bit of the mask `bit`, else `if_clear`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = _spread(builder, context.cast(builder, args[1], bit, types.uint32), _INTEGERS)
        is_set = builder.icmp_unsigned("!=", builder.and_(builder.bitcast(args[0], _INTEGERS), mask), _INTEGERS(None))
        choices = (_convert(context, builder, args[i], signature.args[i], _lanes) for i in (2, 3))
        return builder.select(is_set, *choices)

    return _lanes(words, bit, if_set, if_clear), lower


@intrinsic
def largest_lane(typing: Any, values: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        best = args[0]
        for distance in (8, 4, 2, 1):
            other = builder.shuffle_vector(best, best, _INTEGERS([lane ^ distance for lane in range(LANES)]))
            best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
        return builder.extract_element(best, ir.IntType(32)(0))

    return types.float32(values), lower


# A positive float's bits, read as an integer, are a piecewise linear logarithm: exact at powers of two, and within
# 0.06 between them. That is enough for beliefs that only guide a search.
_BITS_OF_ONE = 127 << 23
_NATS_PER_UNIT = float(np.log(2) / (1 << 23))


def _constant(like: Any, element: Any, value: float) -> Any:
    return ir.VectorType(element, LANES)([element(value)] * LANES) if like == _lanes else element(value)


@intrinsic
def rough_log(typing: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (operand,) = _operands(context, builder, signature, args)
        one = _constant(value, ir.IntType(32), _BITS_OF_ONE)
        units = builder.sitofp(builder.sub(builder.bitcast(operand, one.type), one), operand.type)
        return builder.fmul(units, _constant(value, ir.FloatType(), _NATS_PER_UNIT))

    return _widest(value)(value), lower


@intrinsic
def rough_exp(typing: Any, value: Any) -> Any:
    """The inverse of `rough_log`, for arguments within 87 of zero."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (operand,) = _operands(context, builder, signature, args)
        one = _constant(value, ir.IntType(32), _BITS_OF_ONE)
        units = builder.fptosi(builder.fmul(operand, _constant(value, ir.FloatType(), 1 / _NATS_PER_UNIT)), one.type)
        return builder.bitcast(builder.add(units, one), operand.type)

    return _widest(value)(value), lower


def _bit_counter(name: str, *flags: Any) -> Any:
    def count(typing: Any, word: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, name)(context.cast(builder, args[0], word, types.uint64), *flags)

        return types.int64(word), lower

    return intrinsic(count)


count_ones = _bit_counter("ctpop")
lowest_one = _bit_counter("cttz", cgutils.false_bit)
leading_zeros = _bit_counter("ctlz", cgutils.false_bit)
