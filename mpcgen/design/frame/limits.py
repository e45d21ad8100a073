"""The limits in force, in the user's units, and the functions that change them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...spec.checks import Array
from ..parts import Part
from ..scaling import Posed
from . import NO_LIMIT


class Bounds(NamedTuple):
    first_move_only: bool
    levels: bool


class Limits(NamedTuple):
    scheduled: bool


def limit_parts(posed: Posed, first_move_only: bool) -> Iterator[Part]:
    if posed.bounds:
        yield _bounds(posed, first_move_only)
    if posed.limits:
        yield _limits(posed)
    if any(block.joint is not None for block in posed.limits):
        yield _joint(posed)


def _bounds(posed: Posed, first_move_only: bool) -> Part:
    part = Part("frame/bounds", Bounds(first_move_only, bool(posed.formulation.levels)))
    low, high = _inward(posed, *posed.bounds_on("input"))
    moves = _inward(posed, *posed.bounds_on("move"))[1]
    for name, values in (("input_min", low), ("input_max", high), ("max_move", moves)):
        field = name.removeprefix("input_")
        part.table(f"spec_{name}", values, f"Each input's {field}, as the spec gives it.")
        part.reals(name, (posed.inputs,), f"each input's {field} in force")
    part.table("min_move", posed.formulation.moves.least, "Each input's smallest move, or 0.")
    grace = 1e-9 * np.minimum(posed.model.input_span, 1.0)
    part.table("input_grace", grace, "An input no further out than this, and its rounding, is in range.")
    return part


def _limits(posed: Posed) -> Part:
    part, blocks = Part("frame/limits", Limits(posed.scheduled)), posed.limits
    samples = posed.model.horizon if posed.scheduled else 1
    part.constant("LIMITS", len(blocks), "other than those on one input or its moves")
    part.constant("VARY", int(posed.scheduled), "1 where they can vary along the horizon")
    part.constant("LIMIT_SAMPLES", samples)
    sides = _inward(posed, *np.array([(block.low, block.high) for block in blocks], dtype=float).T)
    for field, values in zip(("min", "max"), sides, strict=True):
        part.table(f"spec_limit_{field}", values, f"Each limit's {field}, as the spec gives it.")
        part.reals(f"limit_{field}", (len(blocks), samples), f"each limit's {field} in force")
    outputs = [block.only("output") for block in blocks]
    places = [outputs.index(o) if o in outputs else -1 for o in range(posed.outputs)]
    part.table("output_limit", places, "The limit on each output, or -1.")
    part.table("is_scheduled", [int(b.scheduled) for b in blocks], "Whether each limit takes a schedule.")
    return part


def _joint(posed: Posed) -> Part:
    part, joint = Part("frame/joint"), [-1 if b.joint is None else b.joint for b in posed.limits]
    part.table(
        "first_side",
        np.searchsorted(joint, np.arange(max(joint) + 2)),
        "Where each joint limit begins among the limits. A circle has several, each for two opposite sides.",
    )
    return part


def _inward(posed: Posed, low: Array, high: Array) -> tuple[Array, Array]:
    """Limits rounded to the precision, but never outwards."""
    low, high = np.maximum(low, -NO_LIMIT), np.minimum(high, NO_LIMIT)
    near_low, near_high = low.astype(posed.platform.precision), high.astype(posed.platform.precision)
    inner_low = np.where(near_low < low, np.nextafter(near_low, near_high), near_low)
    inner_high = np.where(near_high > high, np.nextafter(near_high, inner_low), near_high)
    return inner_low, inner_high
