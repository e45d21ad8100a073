"""Turns what users type into plain numbers and arrays, or says what is wrong with it."""

import math
import reprlib
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import SpecError

Array = NDArray[Any]


def shown(value: Any) -> str:
    """A value, cut short enough for a message."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def store(instance: object, **fields: Any) -> None:
    """Replaces fields of a frozen dataclass with their checked forms."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def is_sequence(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def number(field: str, value: Any, *, infinite: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise SpecError(f"{field} is {shown(value)}; give a number.")
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise SpecError(f"{field} is {value}; give a finite number.")
    return float(value)


def non_negative(field: str, value: Any) -> float:
    result = number(field, value)
    if result < 0:
        raise SpecError(f"{field} is {result:g}; give a number that is 0 or more.")
    return result


def positive(field: str, value: Any) -> float:
    result = number(field, value)
    if result <= 0:
        raise SpecError(f"{field} is {result:g}; give a number above 0.")
    return result


def whole(field: str, value: Any, least: int = 1) -> int:
    result = number(field, value)
    if result != int(result) or result < least:
        raise SpecError(f"{field} is {result:g}; give a whole number, {least} or more.")
    return int(result)


def flag(field: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise SpecError(f"{field} is {shown(value)}; give True or False.")
    return bool(value)


def choice(field: str, value: Any, options: Sequence[Any]) -> None:
    if not isinstance(value, str | None) or value not in options:
        raise SpecError(f"{field} is {shown(value)}; choose one of {', '.join(map(repr, options))}.")


def weights(field: str, value: Any) -> float | tuple[float, ...]:
    """One weight, or a sequence of them."""
    if is_sequence(value):
        return tuple(non_negative(f"{field}[{index}]", entry) for index, entry in enumerate(value))
    return non_negative(field, value)


def numbers(field: str, value: Any) -> float | tuple[float, ...]:
    """One number, or a sequence of them."""
    if is_sequence(value):
        return tuple(number(f"{field}[{index}]", entry) for index, entry in enumerate(value))
    return number(field, value)


def finite_array(field: str, value: Any) -> Array:
    """A read-only copy, so that a spec cannot change after it has been checked."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        result = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise SpecError(f"{field} is {shown(value)}; give real numbers, in rows of equal length.") from None
    bad = np.argwhere(~np.isfinite(np.atleast_1d(result)))
    if len(bad):
        entry = np.atleast_1d(result)[tuple(bad[0])]
        raise SpecError(f"{field} has {entry} at {bad[0].tolist()}; replace NaN and infinity with numbers.")
    result.flags.writeable = False
    return result


def vector(field: str, value: Any) -> tuple[float, ...]:
    result = np.atleast_1d(finite_array(field, value))
    if result.ndim != 1:
        raise SpecError(f"{field} has shape {result.shape}; give a flat list of numbers.")
    return tuple(result.tolist())
