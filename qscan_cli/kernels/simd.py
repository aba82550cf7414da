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
GROUP = 8  # so many of them fill one register of a common processor
LARGEST_INTEGER, ROWS_IN_A_SUM = 2047, 16  # in a tile of int16: the sum of so many rows still fits
LOOK_AHEAD = 24  # a row of such a tile is fetched so many rows early, so callers pad their lists of rows
FACTOR_BITS = 17  # a row of integers is LANES numbers of a table, times its factor over 2 to this power, rounded

_I16, _I32, _I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
_ROW, _SHORTS, _INTS = (ir.VectorType(kind, LANES) for kind in (ir.FloatType(), _I16, _I32))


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


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    """A pointer to one row of an array with LANES columns."""
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return _address(context, builder, kind, array, builder.mul(row, _I64(LANES)), LANES, vector)


def _fetch(builder: Any, pointer: Any, bytes_on: int) -> None:
    address = builder.gep(builder.bitcast(pointer, cgutils.voidptr_t), [_I64(bytes_on)])
    signature = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # to read, keeping it in every cache, as data


@intrinsic
def _prefetch(typing: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        for bytes_on in (-16, 32):
            _fetch(builder, element, bytes_on)
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


def _element(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    return builder.load(_address(context, builder, kind, array, at, 1, context.get_data_type(kind.dtype)))


def _table_row(context: Any, builder: Any, kinds: Any, args: Any, k: Any) -> Any:
    """The numbers of row k, where the first two arguments are a table of int16 and the rows' places in it."""

    def pointer(at: Any) -> Any:
        place = builder.sext(_element(context, builder, kinds[1], args[1], at), _I64)
        return _address(context, builder, kinds[0], args[0], place, LANES, _SHORTS)

    later = pointer(builder.add(k, _I64(LOOK_AHEAD)))
    for bytes_on in (0, 64, 126):
        _fetch(builder, later, bytes_on)
    return builder.load(pointer(k), align=2)


def _integer_row(context: Any, builder: Any, kinds: Any, args: Any, k: Any) -> Any:
    """The integers of row k, where the third argument has the rows' factors."""
    numbers = builder.sext(_table_row(context, builder, kinds, args, k), _INTS)
    factor = builder.sext(_splat(builder, _element(context, builder, kinds[2], args[2], k), LANES), _INTS)
    halves = builder.trunc(builder.ashr(builder.mul(numbers, factor), _INTS([FACTOR_BITS - 1] * LANES)), _SHORTS)
    return builder.ashr(builder.add(halves, _SHORTS([1] * LANES)), _SHORTS([1] * LANES))


@intrinsic
def _add_rows(typing: Any, tile: Any, rows: Any, doses: Any, start: Any, stop: Any, out: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = _row(context, builder, out, args[5], args[6])
        total = cgutils.alloca_once_value(builder, builder.load(target, align=4))
        with cgutils.for_range(builder, args[4], start=args[3]) as loop:
            if tile.dtype == types.int16:
                values = builder.sitofp(_table_row(context, builder, signature.args, args, loop.index), _ROW)
            else:
                place = builder.sext(_element(context, builder, rows, args[1], loop.index), _I64)
                place = builder.mul(place, _I64(LANES)) if tile.ndim == 2 else place
                values = builder.load(_address(context, builder, tile, args[0], place, LANES, _ROW), align=4)
            dose = _splat(builder, _element(context, builder, doses, args[2], loop.index), LANES)
            term = builder.fmul(values, dose, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), target, align=4)
        return context.get_dummy_value()

    return types.none(tile, rows, doses, types.int64, types.int64, out, types.int64), emit


@intrinsic
def _add_integer_rows(
    typing: Any,
    table: Any,
    places: Any,
    factors: Any,
    signs: Any,
    start: Any,
    stop: Any,
    out: Any,
    source: Any,
    target: Any,
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = cgutils.alloca_once_value(builder, _SHORTS(None))
        with cgutils.for_range(builder, args[5], start=args[4]) as loop:
            sign = _splat(builder, _element(context, builder, signs, args[3], loop.index), LANES)
            values = _integer_row(context, builder, signature.args, args, loop.index)
            builder.store(builder.add(builder.load(total), builder.mul(values, sign)), total)
        before, after = (_row(context, builder, out, args[6], row) for row in args[7:])
        widened = builder.sext(builder.load(total), _INTS)
        builder.store(builder.add(builder.load(before, align=4), widened), after, align=4)
        return context.get_dummy_value()

    number = types.int64
    return types.none(table, places, factors, signs, number, number, out, number, number), emit


@intrinsic
def _write_row(typing: Any, table: Any, places: Any, factors: Any, k: Any, out: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = builder.sitofp(_integer_row(context, builder, signature.args, args, args[3]), _ROW)
        builder.store(values, _row(context, builder, out, args[4], args[5]), align=4)
        return context.get_dummy_value()

    return types.none(table, places, factors, types.int64, out, types.int64), emit


@intrinsic
def _as_floats(typing: Any, sums: Any, source: Any, out: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = builder.load(_row(context, builder, sums, args[0], args[1]), align=4)
        builder.store(builder.sitofp(values, _ROW), _row(context, builder, out, args[2], args[3]), align=4)
        return context.get_dummy_value()

    return types.none(sums, types.int64, out, types.int64), emit


@intrinsic
def _scale_and_subtract(typing: Any, out: Any, row: Any, units: Any, loadings: Any, coefficients: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = _row(context, builder, out, args[0], args[1])
        factors = builder.load(_row(context, builder, units, args[2], _I64(0)), align=4)
        total = cgutils.alloca_once_value(builder, builder.fmul(builder.load(target, align=4), factors))
        columns = builder.extract_value(context.make_array(loadings)(context, builder, args[3]).shape, 1)
        with cgutils.for_range(builder, columns) as loop:
            at = builder.add(builder.mul(args[1], columns), loop.index)
            loading = builder.load(_address(context, builder, loadings, args[3], at, 1, _ROW.element))
            values = builder.load(_row(context, builder, coefficients, args[4], loop.index), align=4)
            term = builder.fmul(values, _splat(builder, loading, LANES), flags=["contract"])
            builder.store(builder.fsub(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), target, align=4)
        return context.get_dummy_value()

    return types.none(out, types.int64, units, loadings, coefficients), emit


def _reaching(width: int) -> Any:
    vector = ir.VectorType(ir.FloatType(), width)

    @intrinsic(prefer_literal=True)
    def lanes_reaching(
        typing: Any,
        sign: Any,
        ends: Any,
        first: Any,
        count: Any,
        origins: Any,
        origin: Any,
        cuts: Any,
        cut: Any,
        lanes: Any,
        lane: Any,
    ) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def load(kind: Any, array: Any, row: Any) -> Any:
                at = builder.add(builder.mul(row, _I64(LANES)), args[9])
                return builder.load(_address(context, builder, kind, array, at, width, vector), align=4)

            def signed(kind: Any, array: Any, row: Any) -> Any:
                return load(kind, array, row) if sign.literal_value > 0 else builder.fneg(load(kind, array, row))

            factors, slack = (load(lanes, args[8], _I64(k)) for k in (0, 1))
            best = cgutils.alloca_once_value(builder, vector([-3e38] * width))
            with cgutils.for_range(builder, args[3]) as loop:
                cutoff = _element(context, builder, cuts, args[6], builder.add(args[7], loop.index))
                needed = builder.fmul(factors, _splat(builder, cutoff, width), flags=["contract"])
                end = signed(ends, args[1], builder.add(args[2], loop.index))
                value, so_far = builder.fsub(end, needed, flags=["contract"]), builder.load(best)
                builder.store(builder.select(builder.fcmp_ordered(">", value, so_far), value, so_far), best)
            start = builder.fsub(signed(origins, args[4], args[5]), slack)
            reaching = builder.bitcast(builder.fcmp_ordered(">=", builder.load(best), start), ir.IntType(width))
            return builder.zext(reaching, _I64)

        number = types.int64
        return number(sign, ends, number, number, origins, number, cuts, number, lanes, number), emit

    return lanes_reaching


word: Any = _word  # (buffer, at): the four bytes at `at`, as a signed little-endian number
lowest_bit: Any = _lowest_bit  # (mask): the index of its lowest set bit, or 64
prefetch: Any = _prefetch  # (array, at): brings that element and its neighbours into the cache
count_bits: Any = _count_bits  # (mask): how many bits are set
# out[row] += Σ doses[k] · tile[rows[k]] for k in start..stop, held in registers. A flat table has places for rows.
add_rows: Any = _add_rows
# out[target] = out[source] + the sum of at most ROWS_IN_A_SUM rows of integers, with their signs. int32 wraps round.
add_integer_rows: Any = _add_integer_rows
write_row: Any = _write_row  # out[row] = row k of the integers, in float32
as_floats: Any = _as_floats  # out[target] = sums[source]
scale_and_subtract: Any = _scale_and_subtract  # out[row] = out[row] × units − loadings[row] · coefficients
# A bit for each lane from `lane` on in which, for some i below `count`,
# sign · (ends[first + i] − origins[origin]) + lanes[1] ≥ cuts.flat[cut + i] · lanes[0]
lanes_reaching: Any = _reaching(LANES)
group_reaching: Any = _reaching(GROUP)


@helper
def bits_before(index: int) -> int:
    """A mask of the bits below `index`, which may be 64."""
    return -1 if index == 64 else (1 << index) - 1
