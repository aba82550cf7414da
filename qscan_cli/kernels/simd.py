"""Vector operations that numba does not find by itself, as portable LLVM.

A load of 64 bytes may run past the data, so callers pad their buffers by PADDING.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qscan_cli.kernels.jit import helper

PADDING = 64
LANES = 64  # replicates in a tile

_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _address(context: Any, builder: Any, kind: Any, array: Any, first: Any, count: int, as_type: Any) -> Any:
    """A pointer to `count` elements of a contiguous array, checked when numba checks bounds."""
    view = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in (first, builder.add(first, _I64(count - 1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    return builder.bitcast(builder.gep(view.data, [first]), as_type.as_pointer())


def _splat(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.VectorType(value.type, lanes)(ir.Undefined)
    one = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(one, empty, ir.VectorType(_I32, lanes)([0] * lanes))


def _comparison(bits: int, operator: str) -> Any:
    """(buffer, at, value) -> a bit for each `bits`-wide element of the 64 bytes at `at` that compares true."""
    lanes = 512 // bits

    @intrinsic
    def compare(typing: Any, buffer: Any, at: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = ir.VectorType(ir.IntType(bits), lanes)
            data = builder.load(_address(context, builder, buffer, args[0], args[1], 64, vector), align=1)
            wanted = _splat(builder, builder.trunc(args[2], vector.element), lanes)
            mask = builder.bitcast(builder.icmp_unsigned(operator, data, wanted), ir.IntType(lanes))
            return builder.zext(mask, _I64)

        return types.int64(buffer, types.int64, types.int64), emit

    return compare


bytes_equal = _comparison(8, "==")
bytes_below = _comparison(8, "<")
pairs_equal = _comparison(16, "==")
words_equal = _comparison(32, "==")


@intrinsic
def _word(typing: Any, buffer: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, buffer, args[0], args[1], 4, _I32)
        return builder.sext(builder.load(address, align=1), _I64)

    return types.int64(buffer, types.int64), emit


@intrinsic
def _lowest_bit(typing: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def _count_bits(typing: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic
def _sum_rows(
    typing: Any, tile: Any, rows: Any, factors: Any, start: Any, stop: Any, out: Any, row: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        total = cgutils.alloca_once_value(builder, vector([0.0] * LANES))
        with cgutils.for_range(builder, args[4], start=args[3]) as loop:
            index = builder.load(_address(context, builder, rows, args[1], loop.index, 1, _I32))
            factor = builder.load(_address(context, builder, factors, args[2], loop.index, 1, vector.element))
            first = builder.mul(builder.sext(index, _I64), _I64(LANES))
            values = builder.load(_address(context, builder, tile, args[0], first, LANES, vector), align=4)
            term = builder.fmul(values, _splat(builder, factor, LANES), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        target = _address(context, builder, out, args[5], builder.mul(args[6], _I64(LANES)), LANES, vector)
        builder.store(builder.load(total), target, align=4)
        return context.get_dummy_value()

    return types.none(tile, rows, factors, types.int64, types.int64, out, types.int64), emit


word: Any = _word  # (buffer, at): the four bytes at `at`, as a signed little-endian number
lowest_bit: Any = _lowest_bit  # (mask): the index of its lowest set bit, or 64
count_bits: Any = _count_bits  # (mask): how many bits are set
sum_rows: Any = _sum_rows  # out[row] = Σ factors[k] · tile[rows[k]] for k in start..stop, held in registers


@helper
def bits_before(index: int) -> int:
    """A mask of the bits below `index`, which may be 64."""
    return -1 if index == 64 else (1 << index) - 1
