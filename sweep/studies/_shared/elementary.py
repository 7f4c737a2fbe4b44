"""Elementary functions as polynomials. A call to the maths library stops a loop from vectorising; these do not.

Each takes a float or `Lanes`.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

import sweep
from sweep.studies._shared.lanes import WIDTH, call_llvm, intrinsic, widen

#: Compiles a small step that is to vectorise as part of its caller's loop.
inlined = sweep.kernel(forceinline=True, error_model="numpy")

_LN2_HIGH = 0.693145751953125  # 15 bits of ln 2, so that a whole multiple of it is exact
_LN2_LOW = 1.4286068203094173e-06
_ROUNDER = 1.5 * 2.0**52  # adding it rounds a number and leaves the integer in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(14))
_ATANH_SERIES = tuple(2 / n for n in range(1, 22, 2))
_SINE_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(1, 22, 2))


@inlined
def exp(x: float) -> float:
    """e^x to a relative error of 1e-15. Arguments are clipped to [-708, 709]."""
    clipped = min(max(x, -708.0), 709.0)
    shifted = clipped * (1 / math.log(2)) + _ROUNDER
    doublings = shifted - _ROUNDER
    rest = clipped - doublings * _LN2_HIGH - doublings * _LN2_LOW
    return _polynomial(_EXP_SERIES, rest) * _power_of_two(shifted)


@inlined
def log(x: float) -> float:
    """ln x to a relative error of 1e-15, for positive, finite x above 1e-307."""
    rest, doublings = _take_out_twos(x)
    ratio = (rest - 1) / (rest + 1)
    return doublings * math.log(2) + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)


@inlined
def sine(x: float) -> float:
    """sin x for x in [-pi/2, pi/2]."""
    return x * _polynomial(_SINE_SERIES, x * x)


@inlined
def tanh(x: float) -> float:
    """tanh x to within 1e-15, with one division."""
    rest, doubled = begin_tanh(x)
    return finish_tanh(rest, doubled)


@inlined
def begin_tanh(x: float) -> tuple[float, float]:
    """A small `rest` and a power of two, such that e^2x is that power times e^(2 rest)."""
    clipped = min(max(x, -20.0), 20.0)
    shifted = multiply_add(clipped, 2 / math.log(2), _ROUNDER)
    return multiply_add(shifted - _ROUNDER, -math.log(2) / 2, clipped), _power_of_two(shifted)


@inlined
def finish_tanh(rest: float, doubled: float) -> float:
    """e^(2 rest) is Padé's [5/5] approximant, up / down."""
    square = rest * rest
    even = multiply_add(multiply_add(square, 15.0, 420.0), square, 945.0)
    odd = multiply_add(square + 105.0, square, 945.0)
    up, down = multiply_add(odd, rest, even), multiply_add(odd, -1.0 * rest, even)
    return multiply_add(up, doubled, -1.0 * down) / multiply_add(up, doubled, down)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, in one instruction where the processor has it. `b` and `c` may be floats where `a` is lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, "fmuladd", *(_like(builder, args[0], each) for each in args))

    return a(a, b, c), build


@intrinsic
def _polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """Estrin's scheme, whose steps can overlap; lowest power first. It fuses alike in vector and scalar code."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms, power = (
            [_like(builder, args[1], builder.extract_value(args[0], n)) for n in range(len(coefficients))],
            args[1],
        )
        while len(terms) > 1:
            pairs = [call_llvm(builder, "fmuladd", terms[n + 1], power, terms[n]) for n in range(0, len(terms) - 1, 2)]
            terms, power = pairs + terms[2 * len(pairs) :], builder.fmul(power, power)
        return terms[0]

    return x(coefficients, x), build


@intrinsic
def _power_of_two(_: Any, shifted: Any) -> Any:
    """2^n, from n + _ROUNDER."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = _integers(args[0], 64)
        exponent = builder.add(builder.bitcast(args[0], whole), whole(1023))
        return builder.bitcast(builder.shl(exponent, whole(52)), args[0].type)

    return shifted(shifted), build


@intrinsic
def _take_out_twos(_: Any, x: Any) -> Any:
    """(rest, n) such that x = rest 2^n, with rest within a factor of sqrt(2) of 1."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole, kind = _integers(args[0], 64), args[0].type
        bits = builder.bitcast(args[0], whole)
        n = builder.ashr(builder.sub(bits, whole(_SQRT_HALF_BITS)), whole(52))
        rest = builder.bitcast(builder.sub(bits, builder.shl(n, whole(52))), kind)
        doublings = builder.sitofp(builder.trunc(n, _integers(args[0], 32)), kind)  # AVX2 converts 32 bits only
        return context.make_tuple(builder, signature.return_type, [rest, doublings])

    return types.UniTuple(x, 2)(x), build


def _like(builder: Any, model: Any, number: Any) -> Any:
    return widen(builder, number) if isinstance(model.type, ir.VectorType) else number


def _integers(model: Any, bits: int) -> Any:
    return ir.VectorType(ir.IntType(bits), WIDTH) if isinstance(model.type, ir.VectorType) else ir.IntType(bits)
