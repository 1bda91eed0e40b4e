"""Single-precision exp and log as polynomials, which the compiler can vectorise.

The library functions are calls, and would take longer than the matrix product before them.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ivadapt.jit import vector_kernel

f32 = np.float32


@intrinsic
def _float_from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.float32))

    return types.float32(types.int32), generate


@intrinsic
def _bits_of_float(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.int32))

    return types.int32(types.float32), generate


@vector_kernel
def exp_of_negative(x: Any) -> Any:
    """exp(x) for x <= 0, within 1e-5 relative; anything under -60 counts as -60."""
    power = (x if x > f32(-60) else f32(-60)) * f32(1.4426950408889634)
    whole = np.floor(power + f32(0.5))
    rest = (power - whole) * f32(0.6931471805599453)
    series = f32(1 / 24) + rest * f32(1 / 120)
    series = f32(1) + rest * (f32(1) + rest * (f32(0.5) + rest * (f32(1 / 6) + rest * series)))
    return series * _float_from_bits(np.int32((np.int32(whole) + 127) << 23))  # type: ignore


@vector_kernel
def log_of_sum(x: Any) -> Any:
    """log(x) for x >= 1, within 1e-5."""
    bits = _bits_of_float(x)  # type: ignore
    exponent = np.int32((bits - 0x3F3504F3) >> 23)  # leaves a mantissa within sqrt(2) of 1
    mantissa = _float_from_bits(np.int32(bits - (exponent << 23)))
    ratio = (mantissa - f32(1)) / (mantissa + f32(1))
    square = ratio * ratio
    series = f32(2) + square * (f32(2 / 3) + square * f32(2 / 5))
    return ratio * series + f32(exponent) * f32(0.6931471805599453)
