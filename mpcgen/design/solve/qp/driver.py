"""Puts the rows and the two methods together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...parts import Part
from ...rows.rows import row_parts
from ...scaling import Cost, Posed
from .dual import capacity_of, dual_parts
from .primal import primal_parts


class Driver(NamedTuple):
    warm: bool
    hands_over: bool
    ranked: bool
    limits: bool
    releases: bool
    skips_dual: bool


class LastPlan(NamedTuple):
    shifts_itself: bool


class Fallback(NamedTuple):
    warm: bool


def qp_parts(
    posed: Posed, cost: Cost | None, has_gain_table: bool, max_iterations: int | None, metered: bool
) -> Iterator[Part]:
    """`cost` is None where the Hessian changes from sample to sample."""
    model, limits, saves_memory = posed.model, bool(posed.limits), posed.platform.saves_memory
    skips_dual = posed.skips_dual
    # A small working set is crowded for many samples on end.
    carries = saves_memory and limits and cost is not None and not (posed.ranked or model.modes or skips_dual)
    yield from row_parts(posed, cost)
    yield from dual_parts(posed, cost is not None, has_gain_table, carries)
    yield from primal_parts(posed, cost is not None, carries)
    if metered and limits:
        yield _fallback(posed)
    if skips_dual and not model.is_run:  # "nmpc" shifts its own plan
        yield last_plan_part(posed)
    if model.modes:
        yield Part("solve/qp/growing")
    hands_over = carries or (posed.ranked and model.fixed)
    settings = Driver(model.fixed, hands_over, posed.ranked, limits, saves_memory or posed.ranked, skips_dual)
    yield (part := Part("solve/qp/driver", settings))
    if hands_over:
        part.integers("crowded", (), "whether the next sample is for the primal method")
    default = min((20 * capacity_of(posed) + 40 * posed.unknowns + 200) * (1 + len(posed.ranks)), 30_000)
    part.constant("MAX_ITERATIONS", max_iterations or default, "per step, in all")
    part.integers("budget", (), "the iterations that this step has left")


def last_plan_part(posed: Posed) -> Part:
    model = posed.model
    part = Part("solve/last_plan", LastPlan(not model.is_run))
    part.constant("LAST_MOVE", len(model.blocks) - 1)
    part.table("shifted_move", model.following, "The last move made by one sample after each.")
    return part


def _fallback(posed: Posed) -> Part:
    part = Part("solve/qp/fallback", Fallback(posed.model.fixed))
    part.constant("MOST_STRIKES", 3, "so many steps in a row may run out of time before the problem is eased")
    part.constant("RESTING_STEPS", 10, "so many steps then leave the limits' rows out")
    formulation, outputs = posed.formulation, [block.only("output") for block in posed.limits]
    tracked = np.flatnonzero(formulation.errors.weight.any(axis=0) | formulation.tunable)
    curbing = [outputs.index(o) if o in outputs and o in tracked else -1 for o in range(posed.outputs)]
    part.table("curbing_limit", curbing, "The limit on each output that follows a set-point, or -1.")
    part.reals("fallback", (posed.unknowns,), "the best plan within the inputs' bounds alone")
    part.integers("has_fallback", (), "whether `fallback` is known")
    part.integers("overruns", (), "the steps in a row that ran out of time, or had a set-point curbed")
    if posed.model.fixed:
        part.integers("strikes", (), "the steps in a row that have not solved their QP in time")
        part.integers("overlooks", (), "whether this step has left out a row that is violated")
        part.integers("resting", (), "the steps that are still to leave the limits' rows out")
    return part
