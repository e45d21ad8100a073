"""The helpers that any stage may call. Only those that one does are emitted."""

import math
from functools import cache
from typing import NamedTuple

from .parts import Part
from .platform import Platform


class Numbers(NamedTuple):
    saves_code: bool
    is_tight: bool


class LeastSquares(NamedTuple):
    vectors: bool


class Elementary(NamedTuple):
    vectors: bool


def common_parts(platform: Platform, is_tight: bool = False) -> list[Part]:
    """A step `is_tight` where it is so short that its rare paths would show."""
    lanes = Part("common/vectors" if platform.vectors else "common/scalars")
    numbers = Part("common/numbers", Numbers(platform.saves_code, is_tight))
    squares = Part("common/least_squares", LeastSquares(platform.vectors))
    return [numbers, Part("common/chunks"), lanes, squares, _elementary(platform)]


def _elementary(platform: Platform) -> Part:
    """Our own elementary functions, since the C may not call libm."""
    single = platform.single
    part, terms = Part("common/elementary", Elementary(platform.vectors)), 8 if single else 14
    part.table("exp_series", [1 / math.factorial(n) for n in range(terms)][::-1], "Taylor's series of exp.")
    part.table(
        "log_series", [2 / (2 * n + 1) for n in range(terms - 3)][::-1], "The series of 2 atanh(s) / s."
    )
    sines = [[(-1) ** n / math.factorial(2 * n + odd) for n in range(terms // 2 + 2)][::-1] for odd in (1, 0)]
    part.table("sine_series", sines, "The series of sin(x) / x and of cos(x), in the square of x.")
    part.table(
        "angle_series", [(-1) ** n / (2 * n + 1) for n in range(terms)][::-1], "The series of atan(x) / x."
    )
    part.table("two_over_pi", _two_over_pi(24 if single else 136), "The binary digits of 2 / pi, by bytes.")
    part.constant("EXP_TERMS", terms)
    part.constant("LOG_TERMS", terms - 3)
    part.constant("SINE_TERMS", len(sines[0]))
    part.constant("ANGLE_TERMS", terms)
    part.constant("EXP_RANGE", 87.0 if single else 708.0, "exp is finite and normal within this")
    part.constant("OVERFLOWN", 6e37 if single else 3e307, "just below exp(EXP_RANGE)")
    part.constant("LEAST_NORMAL", 1.2e-38 if single else 2.3e-308, "smaller numbers have fewer digits")
    part.constant("HUGEST", 3e38 if single else 1e308, "anything beyond is not a number")
    part.constant(
        "TINIEST", 1e-30 if single else 1e-100, "stands for zero under a root, where the slope is infinite"
    )
    return part


@cache
def _two_over_pi(count: int) -> list[int]:
    """So many bytes of it. Pi comes from Machin's formula, in whole numbers."""
    one = 256 ** (count + 8)
    pi = sum(
        factor * (-1) ** k * (one // ((2 * k + 1) * n ** (2 * k + 1)))
        for factor, n in ((16, 5), (-4, 239))
        for k in range(2 * count + 16)
    )
    return list((2 * one * 256**count // pi).to_bytes(count, "big"))
