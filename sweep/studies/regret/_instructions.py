"""The vector instructions behind `_steps.py`, which numba would not find by itself."""

from typing import Any

from llvmlite import ir
from numba import types

from sweep.studies._shared.lanes import LANES, WIDTH, intrinsic

RUN = 16  # counts that `to_running_sums` takes at once

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FLOATS, _INT32S, _INT64S = (ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), _INT32, _INT64))
_SLOTS = types.UniTuple(types.int64, WIDTH)  # plain integers, since each is used in an address


@intrinsic
def integer_bits(_: Any, lanes: Any) -> Any:
    """Lanes with the bits of each one's whole part, which must be from 0 to 2^31. AVX2 converts no more."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.zext(builder.fptosi(args[0], _INT32S), _INT64S), _FLOATS)

    return LANES(LANES), build


@intrinsic
def open_cells(_: Any, stored: Any, at: Any, first: Any, totals: Any) -> Any:
    """For the WIDTH cells in `stored[at:]`: `first[cell]` as slots and as lanes, the jumps held, and `totals[slot]`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def read(array: int, index: Any, kind: ir.Type) -> Any:
            return builder.load(_address(context, builder, signature, args, array, index, kind), typ=kind, align=4)

        slots, bounds, sums = [], _INT64S(ir.Undefined), _FLOATS(ir.Undefined)
        for lane in range(WIDTH):
            cell = read(0, builder.add(args[1], _INT64(lane)), _INT64)
            slots.append(builder.zext(read(2, cell, _INT32), _INT64))
            bounds = builder.insert_element(bounds, read(2, cell, _INT64), _INT32(lane))  # this `first` and the next
            sums = builder.insert_element(sums, read(3, slots[-1], ir.DoubleType()), _INT32(lane))
        halves = bounds, builder.lshr(bounds, _INT64S(32))
        start, end = (builder.sitofp(builder.trunc(half, _INT32S), _FLOATS) for half in halves)
        parts = context.make_tuple(builder, _SLOTS, slots), start, builder.fsub(end, start), sums
        return context.make_tuple(builder, signature.return_type, parts)

    return types.Tuple([_SLOTS, LANES, LANES, LANES])(stored, types.int64, first, totals), build


@intrinsic
def passed_of_four(_: Any, positions: Any, heights: Any, slots: Any, position: Any) -> Any:
    """Of the four jumps from each lane's slot on, the count and summed height of those that it has reached."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        four = ir.VectorType(ir.DoubleType(), 4)

        def read_four(array: int, lane: int) -> Any:
            slot = builder.extract_value(args[2], lane)
            return builder.load(_address(context, builder, signature, args, array, slot, four), typ=four, align=8)

        counts, gains = [], []
        for lane in range(0, WIDTH, 2):  # the fours of two lanes fill a vector
            jumps, rises = (_pick(builder, read_four(n, lane), read_four(n, lane + 1), range(8)) for n in (0, 1))
            passed = builder.fcmp_ordered("<=", jumps, _pick(builder, args[3], args[3], [lane] * 4 + [lane + 1] * 4))
            counts.append(builder.select(passed, _FLOATS(1.0), _FLOATS(0.0)))
            gains.append(builder.select(passed, rises, _FLOATS(0.0)))
        sums = _sums_of_fours(builder, counts), _sums_of_fours(builder, gains)
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(LANES, 2)(positions, heights, _SLOTS, LANES), build


@intrinsic
def four_on(_: Any, slots: Any, mask: Any) -> Any:
    """The slots four further on, in the lanes where a comparison holds."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        moves = (
            builder.select(builder.extract_element(args[1], _INT32(n)), _INT64(4), _INT64(0)) for n in range(WIDTH)
        )
        moved = [builder.add(builder.extract_value(args[0], n), move) for n, move in enumerate(moves)]
        return context.make_tuple(builder, _SLOTS, moved)

    return _SLOTS(_SLOTS, mask), build


@intrinsic
def to_running_sums(_: Any, counts: Any, start: Any, total: Any) -> Any:
    """Replace each of RUN counts by `total` plus the counts up to and including it, and return the last such sum."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        run = ir.VectorType(_INT32, RUN)
        address = _address(context, builder, signature, args, 0, args[1], run)
        sums = builder.load(address, typ=run, align=4)
        for distance in (1, 2, 4, 8):
            sums = builder.add(sums, _pick(builder, run(0), sums, range(RUN - distance, 2 * RUN - distance)))
        before = _pick(builder, builder.insert_element(run(0), args[2], _INT32(0)), run(0), [0] * RUN)
        builder.store(builder.add(before, sums), address, align=4)
        return builder.add(args[2], builder.extract_element(sums, _INT32(RUN - 1)))

    return types.uint32(counts, types.int64, types.uint32), build


def _sums_of_fours(builder: Any, vectors: list[Any]) -> Any:
    """(a + c) + (b + d) for each four. Another order would round differently, and change the model's numbers."""
    ab, cd = (0, 1, 4, 5, 8, 9, 12, 13), (2, 3, 6, 7, 10, 11, 14, 15)
    pairs = [builder.fadd(_pick(builder, x, y, ab), _pick(builder, x, y, cd)) for x, y in (vectors[:2], vectors[2:])]
    left, right = (_pick(builder, pairs[0], pairs[1], range(n, 16, 2)) for n in (0, 1))
    return builder.fadd(left, right)


def _pick(builder: Any, one: Any, other: Any, places: Any) -> Any:
    """The entries at these places in two vectors laid end to end."""
    return builder.shuffle_vector(one, other, ir.VectorType(_INT32, len(places))(list(places)))


def _address(context: Any, builder: Any, signature: Any, args: Any, array: int, index: Any, kind: ir.Type) -> Any:
    """Of an entry of the array that is argument number `array`, to be read as `kind`."""
    data = context.make_array(signature.args[array])(context, builder, args[array]).data
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())
