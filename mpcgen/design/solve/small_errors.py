"""Skips the QP where the cost of staying is too small for any predicted output to reach a limit."""

from typing import NamedTuple

import numpy as np

from ..parts import Part
from ..scaling import Posed

# On the squares of the errors, for rounding.
MARGIN = 1.1


class SmallErrors(NamedTuple):
    bounds: bool
    limits: bool


def small_errors_part(posed: Posed) -> Part | None:
    """None unless the cost is squares of errors and moves alone, and counts all that the limits watch."""
    formulation, errors = posed.formulation, posed.formulation.errors
    outputs = [block.only("output") for block in posed.limits]
    if not formulation.limits or posed.rests or formulation.tariffs or formulation.levels or posed.ranked:
        return None
    if outputs and (None in outputs or posed.scheduled or errors.preview or errors.decay.any()):
        return None
    least = np.array([errors.weight[:, o].min() for o in outputs]) * posed.cost_scale
    if not least.all():
        return None
    part = Part("solve/small_errors", SmallErrors(bool(posed.bounds), bool(outputs)))
    part.table("error_reach", MARGIN / least, "The largest squared error at each limit, per unit of cost.")
    part.reals("idle_cost", (), "the cost, were the inputs to stay")
    return part
