"""Fuzzy sets. Each can be called on a number or an array, and gives the membership."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from . import checks
from .errors import SpecError


@dataclass(frozen=True)
class Trapezoid:
    """A fuzzy set with straight sides and a flat top. An infinite end makes a shoulder.

    Args:
        a: Where the membership leaves 0.
        b: Where it reaches 1.
        c: Where it leaves 1.
        d: Where it is back at 0.

    Example:
        >>> Trapezoid(0, 1, 2, 4)(3.0)
        0.5
    """

    a: float
    b: float
    c: float
    d: float

    def __post_init__(self) -> None:
        _check_corners(self)

    @cached_property
    def corners(self) -> tuple[float, float, float, float]:
        """With both corners of a shoulder at infinity."""
        b = -math.inf if math.isinf(self.a) else self.b
        c = math.inf if math.isinf(self.d) else self.c
        return self.a, b, c, self.d

    def __call__(self, x: Any) -> Any:
        return _between(self.corners, x)


@dataclass(frozen=True)
class Triangle:
    """A fuzzy set with straight sides. An infinite end makes a shoulder.

    Args:
        left: Where the membership leaves 0.
        peak: Where it is 1.
        right: Where it is back at 0.

    Example:
        >>> Triangle(0, 1, 3)(2.0)
        0.5
    """

    left: float
    peak: float
    right: float

    def __post_init__(self) -> None:
        _check_corners(self)

    @cached_property
    def corners(self) -> tuple[float, float, float, float]:
        """Those of the same shape as a Trapezoid."""
        return Trapezoid(self.left, self.peak, self.peak, self.right).corners

    def __call__(self, x: Any) -> Any:
        return _between(self.corners, x)


@dataclass(frozen=True)
class Bell:
    """A fuzzy set with the membership 1 / (1 + |(x - center) / width| ^ (2 slope)).

    Args:
        center: Where the membership is 1.
        width: How far from there it is one half.
        slope: How steep the sides are. A small whole number is the fastest.

    Example:
        >>> print(Bell(center=0, width=2, slope=3)(2))
        0.5
    """

    center: float
    width: float
    slope: float

    def __post_init__(self) -> None:
        checks.store(
            self,
            center=checks.number("Bell center", self.center),
            width=checks.positive("Bell width", self.width),
            slope=checks.positive("Bell slope", self.slope),
        )

    def __call__(self, x: Any) -> Any:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.abs((np.asarray(x) - self.center) / self.width) ** (2 * self.slope))


@dataclass(frozen=True)
class Gaussian:
    """A fuzzy set with the membership exp(-(x - center)^2 / (2 sigma^2)).

    Args:
        center: Where the membership is 1.
        sigma: How far from there it is 0.61.

    Example:
        >>> print(Gaussian(center=0, sigma=2)(2).round(2))
        0.61
    """

    center: float
    sigma: float

    def __post_init__(self) -> None:
        checks.store(
            self,
            center=checks.number("Gaussian center", self.center),
            sigma=checks.positive("Gaussian sigma", self.sigma),
        )

    def __call__(self, x: Any) -> Any:
        return np.exp(-0.5 * ((np.asarray(x) - self.center) / self.sigma) ** 2)


@dataclass(frozen=True)
class Sigmoid:
    """A fuzzy set with the membership 1 / (1 + exp(-slope (x - center))).

    Args:
        center: Where the membership is one half.
        slope: Positive to open to the right, and negative to open to the left.

    Example:
        >>> print(Sigmoid(center=1, slope=4)(1))
        0.5
    """

    center: float
    slope: float

    def __post_init__(self) -> None:
        checks.store(
            self,
            center=checks.number("Sigmoid center", self.center),
            slope=checks.number("Sigmoid slope", self.slope),
        )
        if self.slope == 0:
            raise SpecError("Sigmoid slope is 0; give a positive slope to rise, or a negative one to fall.")

    def __call__(self, x: Any) -> Any:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-self.slope * (np.asarray(x) - self.center)))


FuzzySet = Triangle | Trapezoid | Bell | Gaussian | Sigmoid


def _between(corners: tuple[float, float, float, float], x: Any) -> Any:
    a, b, c, d = corners
    single = isinstance(x, float)  # much quicker without NumPy
    x = float(x) if single else np.asarray(x, dtype=float)
    rise = (x - a) / (b - a) if a < b else 1.0 * (x >= a)
    fall = (d - x) / (d - c) if c < d else 1.0 * (x <= d)
    return max(min(rise, fall, 1.0), 0.0) if single else np.clip(np.minimum(rise, fall), 0.0, 1.0)


def _check_corners(shape: Triangle | Trapezoid) -> None:
    kind = type(shape).__name__
    corners = {
        field.name: checks.number(f"{kind} {field.name}", getattr(shape, field.name), infinite=True)
        for field in fields(shape)
    }
    values = list(corners.values())
    if values != sorted(values) or values[0] == values[-1]:
        raise SpecError(f"{kind}{tuple(values)} has its corners out of order; list them from left to right.")
    if (values[1] == math.inf and values[0] > -math.inf) or (
        values[-2] == -math.inf and values[-1] < math.inf
    ):
        raise SpecError(f"{kind}{tuple(values)} never reaches 1; only its ends may be infinite.")
    checks.store(shape, **corners)
