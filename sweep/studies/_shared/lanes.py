"""Eight floats that a kernel treats as one number, for loops that the compiler would not vectorise by itself.

`Lanes` take part in `+ - * /`, comparisons, `min`, `max`, `abs` and `math.sqrt`, also together with plain numbers, so
`consume`, `utility`, `exp` and `log` accept them as they are. Each operation is one LLVM vector instruction, which
LLVM splits on processors with narrower registers, and each lane gets the bits that scalar code would give.

Lanes loaded from a `uint64` array are words, for random streams. They have `+ ^ & | << >>` and `>`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

import sweep

WIDTH = 8
Lanes: TypeAlias = Any  # for annotations: lanes exist only inside compiled code
intrinsic: Any = extending.intrinsic  # its stubs would have callers pass the typing context

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)


class _Vector(types.Type):
    def __init__(self, element: str) -> None:
        super().__init__(f"lanes({element})")
        self.element = element


class _Words(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes(uint64)")


LANES, _MASK, _WORDS = _Vector("float"), _Vector("bool"), _Words()
_IN_LLVM = {LANES: _FLOATS, _MASK: ir.VectorType(ir.IntType(1), WIDTH), _WORDS: ir.VectorType(ir.IntType(64), WIDTH)}


@extending.register_model(_Vector)
@extending.register_model(_Words)
class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[name-defined]
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, _IN_LLVM[kind])


@sweep.kernel
def rows(count: int) -> np.ndarray:
    """Zeros of shape (count, WIDTH), with each row on a cache line of its own."""
    room = np.zeros((count + 1) * WIDTH)
    start = -np.int64(room.ctypes.data // 8) % WIDTH
    return room[start : start + count * WIDTH].reshape(count, WIDTH)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """A row of a (rows, WIDTH) array, or WIDTH entries of a flat one from `index` on. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), typ=_IN_LLVM[signature.return_type], align=8)

    return (kind(array, types.intp), build) if (kind := _lanes_in(array)) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)

    return (types.none(array, types.intp, kind), build) if (kind := _lanes_in(array)) else None


@intrinsic
def every(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return LANES(types.float64), lambda context, builder, signature, args: widen(builder, args[0])


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0.0, 1.0, 2.0, ..."""
    return LANES(), lambda *_: _FLOATS([float(lane) for lane in range(WIDTH)])


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where a comparison holds, and `otherwise` in the rest. It takes plain numbers too."""
    if mask == types.boolean:
        return types.float64(mask, types.float64, types.float64), lambda context, builder, _, args: builder.select(
            *args
        )

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], widen(builder, args[1]), widen(builder, args[2]))

    return LANES(_MASK, _operand(chosen), _operand(otherwise)), build


@intrinsic
def in_any(_: Any, mask: Any) -> Any:
    """Whether a comparison holds in any lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(_MASK), build


@intrinsic
def largest(_: Any, lanes: Any) -> Any:
    """The largest of the lanes, none of which is NaN."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        best, distance = args[0], WIDTH
        while distance := distance // 2:
            partners = ir.VectorType(ir.IntType(32), WIDTH)([lane ^ distance for lane in range(WIDTH)])
            best = _OPERATIONS[max](builder, best, builder.shuffle_vector(best, best, partners))
        return builder.extract_element(best, ir.IntType(32)(0))

    return types.float64(LANES), build


@intrinsic
def as_float(_: Any, word: Any) -> Any:
    """The float, or lanes of floats, with the same bits."""
    kind = LANES if word == _WORDS else types.float64
    return kind(word), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(kind))


def call_llvm(builder: Any, name: str, *args: Any) -> Any:
    """Call an LLVM function whose arguments and result are all floats, or all lanes."""
    kind = args[0].type
    full_name = f"llvm.{name}.{f'v{WIDTH}' if kind == _FLOATS else ''}f64"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * len(args)), full_name)
    return builder.call(function, args)


def _lanes_in(array: Any) -> Any:
    fits = isinstance(array, types.Array) and array.layout == "C" and array.ndim <= 2
    return {types.float64: LANES, types.uint64: _WORDS}.get(array.dtype) if fits else None


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    offset = builder.mul(index, index.type(WIDTH if kind.ndim == 2 else 1))
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(first, _IN_LLVM[_lanes_in(kind)].as_pointer())


def _operand(kind: Any) -> Any:
    return kind if kind == LANES else types.float64


def widen(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))


def _define(operation: Any, build: Callable[..., Any], result: _Vector) -> None:
    """Teach numba a binary operation on lanes, or on lanes and a number."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = (
            context.cast(builder, arg, kind, _operand(kind)) for arg, kind in zip(args, signature.args, strict=True)
        )
        return build(builder, *(widen(builder, each) for each in floats))

    extending.type_callable(operation)(lambda context: lambda a, b: result if LANES in (a, b) else None)
    for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        extending.lower_builtin(operation, *kinds)(lower)


def _define_unary(operation: Any, name: str) -> None:
    extending.type_callable(operation)(lambda context: lambda x: LANES if x == LANES else None)
    extending.lower_builtin(operation, _Vector)(lambda context, builder, _, args: call_llvm(builder, name, *args))


def _define_on_words(operation: Any, build: Callable[..., Any], result: types.Type = _WORDS) -> None:
    """The second operand is words, or one `uint64`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, args[0], widen(builder, args[1]))

    operands = (_WORDS, _WORDS), (_WORDS, types.uint64)
    extending.type_callable(operation)(lambda context: lambda a, b: result if (a, b) in operands else None)
    for second in _Words, types.uint64:
        extending.lower_builtin(operation, _Words, second)(lower)


_OPERATIONS: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((operator.add, operator.iadd), ir.IRBuilder.fadd),
    **dict.fromkeys((operator.sub, operator.isub), ir.IRBuilder.fsub),
    **dict.fromkeys((operator.mul, operator.imul), ir.IRBuilder.fmul),
    **dict.fromkeys((operator.truediv, operator.itruediv), ir.IRBuilder.fdiv),
    min: lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a),
    max: lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a),
}
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.eq: "==", operator.ge: ">=", operator.gt: ">"}

for _operation, _build in _OPERATIONS.items():
    _define(_operation, _build, LANES)
for _operation, _sign in _COMPARISONS.items():
    _define(_operation, lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b), _MASK)
_define_unary(math.sqrt, "sqrt")
_define_unary(abs, "fabs")
_define_on_words(operator.add, ir.IRBuilder.add)
_define_on_words(operator.xor, ir.IRBuilder.xor)
_define_on_words(operator.and_, ir.IRBuilder.and_)
_define_on_words(operator.or_, ir.IRBuilder.or_)
_define_on_words(operator.lshift, ir.IRBuilder.shl)
_define_on_words(operator.rshift, ir.IRBuilder.lshr)
_define_on_words(operator.gt, lambda builder, a, b: builder.icmp_unsigned(">", a, b), _MASK)
