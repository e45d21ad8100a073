"""Puts the rows and the two methods together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...parts import Part
from ...rows.rows import row_parts
from ...scaling import Cost, Posed
from .dual import capacity_of, dual_parts
from .fallback import fallback_part
from .primal import primal_parts

# With no more, and a new Hessian at each sample, the dual method gains nothing.
FEW_UNKNOWNS = 2
# With so many, listing the terms of a sum of plans costs little beside adding them up.
MANY_UNKNOWNS = 24


class Driver(NamedTuple):
    warm: bool
    hands_over: bool
    ranked: bool
    limits: bool
    releases: bool
    skips_dual: bool
    alone: bool


class Alone(NamedTuple):
    carries: bool


class LastPlan(NamedTuple):
    shifts_itself: bool


def qp_parts(
    posed: Posed, cost: Cost | None, has_gain_table: bool, max_iterations: int | None, metered: bool
) -> Iterator[Part]:
    """`cost` is None where the Hessian changes from sample to sample."""
    model, limits, saves_memory = posed.model, bool(posed.limits), posed.platform.saves_memory
    skips_dual = posed.skips_dual
    carries, listed = _carries(posed, cost), lists_sums(posed, cost, has_gain_table)
    yield from row_parts(posed, cost)
    alone = _needs_no_dual(posed, cost)
    yield Part("solve/qp/outcomes")
    if not alone:
        yield from dual_parts(posed, cost is not None, has_gain_table, carries, listed)
    yield from primal_parts(posed, cost is not None, carries, alone)
    if alone:
        yield (part := Part("solve/qp/alone", Alone(carries)))
        if carries:
            part.reals("last_unlimited", (posed.inputs,), "the first moves of `unlimited` when last solved")
    hands_over = carries or (posed.ranked and model.fixed)
    # The search over levels and "nmpc" have plans of their own to fall back on.
    if metered and limits and not (posed.formulation.levels or model.is_run):
        yield fallback_part(posed, hands_over, alone)
    if skips_dual and not model.is_run:  # "nmpc" shifts its own plan
        yield last_plan_part(posed)
    if model.modes:
        yield Part("solve/qp/growing")
    releases = (saves_memory or posed.ranked) and not alone
    settings = Driver(model.fixed, hands_over, posed.ranked, limits, releases, skips_dual, alone)
    yield (part := Part("solve/qp/driver", settings))
    if hands_over:
        part.integers("crowded", (), "whether the next sample is for the primal method")
    default = min((20 * capacity_of(posed) + 40 * posed.unknowns + 200) * (1 + len(posed.ranks)), 30_000)
    part.constant("MAX_ITERATIONS", max_iterations or default, "per step, in all")
    part.integers("budget", (), "the iterations that this step has left")


def lists_sums(posed: Posed, cost: Cost | None, has_gain_table: bool) -> bool:
    """Whether firmware keeps only the sums' directions, and adds all long plans up in one shared loop.

    A move's direction is then the difference of two sums', which must not be much larger than it is.
    """
    is_long = posed.platform.saves_code and posed.unknowns >= MANY_UNKNOWNS and not posed.model.modes
    pools = bool(posed.limits) and not (has_gain_table or _needs_no_dual(posed, cost))
    if cost is None or not (is_long and pools) or posed.formulation.tariffs:
        return False
    rows = (np.eye(posed.unknowns), posed.model.sums)
    moves, sums = (np.abs(cost.directions(each)).max(axis=1) for each in rows)
    return bool((sums <= 2 * moves).all())


def listed_part() -> Part:
    part = Part("solve/listed")
    part.constant("LISTED", 20, "terms of a sum are added at a time")
    return part


def _carries(posed: Posed, cost: Cost | None) -> bool:
    """A small working set is crowded for many samples on end, so the primal method's triangle is kept."""
    is_plain = not (posed.ranked or posed.model.modes or posed.skips_dual)
    return posed.platform.saves_memory and bool(posed.limits) and cost is not None and is_plain


def _needs_no_dual(posed: Posed, cost: Cost | None) -> bool:
    """Whether firmware can leave the dual method out, and be no slower in its slowest step.

    The primal method solves any QP by itself, so no move depends on this. The dual one only gets there
    sooner, where few of many rows bind, and above all where the Hessian stays.
    """
    model = posed.model
    if not (posed.platform.saves_code and posed.limits) or posed.ranked or posed.formulation.levels:
        return False
    if _carries(posed, cost):
        # An input that cannot cross its range within the plan meets max_move in most moves of a large change.
        return bool((len(model.blocks) * posed.bounds_on("move")[1] <= model.input_span).all())
    return posed.unknowns <= FEW_UNKNOWNS and not (model.fixed or model.is_run or posed.skips_dual)


def last_plan_part(posed: Posed) -> Part:
    model = posed.model
    part = Part("solve/last_plan", LastPlan(not model.is_run))
    part.constant("LAST_MOVE", len(model.blocks) - 1)
    part.table("shifted_move", model.following, "The last move made by one sample after each.")
    return part
