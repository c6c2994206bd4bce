"""Test many robots at once, with the processor's vector instructions."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 16
TIME_LANES = 64
RANK_LANES = 32
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


def _spread(builder: Any, value: Any, lanes: int = LANES) -> Any:
    empty = ir.VectorType(value.type, lanes)(ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


def _squared_gaps(builder: Any, data: Any, start: Any, centre: Any) -> Any:
    pointer = builder.bitcast(builder.gep(data, [start]), _FLOATS.as_pointer())
    offsets = builder.fsub(builder.load(pointer, align=4), _spread(builder, centre))
    return builder.fmul(offsets, offsets)


def _near_lanes(
    typing_context: Any, xs: Any, ys: Any, start: Any, x: Any, y: Any, reach: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x_data, y_data = (context.make_array(xs)(context, builder, a).data for a in arguments[:2])
        first, centre_x, centre_y, radius = arguments[2:]
        squares = builder.fadd(
            _squared_gaps(builder, x_data, first, centre_x),
            _squared_gaps(builder, y_data, first, centre_y),
        )
        near = builder.fcmp_ordered("<=", squares, _spread(builder, builder.fmul(radius, radius)))
        return builder.zext(builder.bitcast(near, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(xs, ys, types.int64, *[types.float32] * 3), generate


def _earlier_lanes(typing_context: Any, times: Any, start: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(times)(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.DoubleType(), TIME_LANES)
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        limits = _spread(builder, arguments[2], TIME_LANES)
        earlier = builder.fcmp_ordered("<", builder.load(pointer, align=8), limits)
        return builder.bitcast(earlier, ir.IntType(TIME_LANES))

    return types.int64(times, types.int64, types.float64), generate


def _count_smaller(typing_context: Any, numbers: Any, start: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        data = context.make_array(numbers)(context, builder, arguments[0]).data
        vector = ir.VectorType(word, RANK_LANES)
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        limits = _spread(builder, arguments[2], RANK_LANES)
        smaller = builder.icmp_signed("<", builder.load(pointer, align=8), limits)
        return builder.ctpop(builder.zext(builder.bitcast(smaller, ir.IntType(RANK_LANES)), word))

    return types.int64(numbers, types.int64, types.int64), generate


def _lowest_set_bit(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


# (xs, ys, start, x, y, reach): a bit for each of LANES points from `start` that is within reach.
near_lanes = cast(Callable[[Any, Any, int, float, float, float], int], intrinsic(_near_lanes))
# (times, start, limit): a bit for each of TIME_LANES times from `start` that is before the limit.
earlier_lanes = cast(Callable[[Any, int, float], int], intrinsic(_earlier_lanes))
# (numbers, start, limit): how many of RANK_LANES integers from `start` are below the limit.
count_smaller = cast(Callable[[Any, int, int], int], intrinsic(_count_smaller))
lowest_set_bit = cast(Callable[[int], int], intrinsic(_lowest_set_bit))
