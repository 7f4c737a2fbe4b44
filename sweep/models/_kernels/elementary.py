"""Elementary functions as polynomials. A call to the maths library stops a loop from vectorising; these do not."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

import sweep

intrinsic: Any = extending.intrinsic  # its stubs would have callers pass the typing context

#: Compiles a small step that is to vectorise as part of its caller's loop.
inlined = sweep.kernel(forceinline=True, error_model="numpy")

_LN2_HIGH = 0.693145751953125  # 15 bits of ln 2, so that a whole multiple of it is exact
_LN2_LOW = 1.4286068203094173e-06
_ROUNDER = 1.5 * 2.0**52  # adding it rounds a number and leaves the integer in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 0, -2))
_SINE_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(21, 0, -2))


@inlined
def exp(x: float) -> float:
    """e^x to a relative error of 1e-15. Arguments are clipped to [-708, 709]."""
    x = min(max(x, -708.0), 709.0)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    doublings = shifted - _ROUNDER
    rest = x - doublings * _LN2_HIGH - doublings * _LN2_LOW
    return _polynomial(_EXP_SERIES, rest) * _from_bits((_bits(shifted) + 1023) << 52)


@inlined
def log(x: float) -> float:
    """ln x to a relative error of 1e-15, for positive, finite x above 1e-307."""
    doublings = (_bits(x) - _SQRT_HALF_BITS) >> 52
    rest = _from_bits(_bits(x) - (doublings << 52))  # within a factor of sqrt(2) of 1
    ratio = (rest - 1) / (rest + 1)
    return np.int32(doublings) * math.log(2) + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)


@inlined
def sine(x: float) -> float:
    """sin x for x in [-pi/2, pi/2]."""
    return x * _polynomial(_SINE_SERIES, x * x)


@intrinsic
def _polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule, unrolled, highest power first. It fuses alike in vector and scalar code."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double = ir.DoubleType()
        multiply_add = builder.module.declare_intrinsic("llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3))
        total = builder.extract_value(args[0], 0)
        for n in range(1, len(coefficients)):
            total = builder.call(multiply_add, [total, args[1], builder.extract_value(args[0], n)])
        return total

    return types.float64(coefficients, types.float64), build


@intrinsic
def _bits(_: Any, x: Any) -> Any:
    return types.int64(types.float64), _reinterpret


@intrinsic
def _from_bits(_: Any, bits: Any) -> Any:
    return types.float64(types.int64), _reinterpret


def _reinterpret(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))
