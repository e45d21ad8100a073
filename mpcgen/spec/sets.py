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
    """Rises from `a` to `b`, is 1 up to `c`, and falls to 0 at `d`. Infinite ends make shoulders."""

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
    """Rises from `left` to 1 at `peak`, and falls to 0 at `right`. An infinite end makes a shoulder."""

    left: float
    peak: float
    right: float

    def __post_init__(self) -> None:
        _check_corners(self)

    @cached_property
    def corners(self) -> tuple[float, float, float, float]:
        return Trapezoid(self.left, self.peak, self.peak, self.right).corners

    def __call__(self, x: Any) -> Any:
        return _between(self.corners, x)


@dataclass(frozen=True)
class Bell:
    """1 / (1 + |(x - center) / width| ^ (2 slope))"""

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
    """exp(-(x - center)^2 / (2 sigma^2))"""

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
    """1 / (1 + exp(-slope (x - center))). A negative slope opens it to the left."""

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
