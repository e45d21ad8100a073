"""Puts the stagewise solver together."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ....spec.signals import ALWAYS
from ...parts import Part
from ...predict.linear import LinearPredictor
from ...rows.rows import bounds_part, guard_part, limits_part
from ...scaling import Posed
from ..cost import errors_part, formed_cost_part
from ..qp.driver import last_plan_part
from ..tariffs import bill_scale_part
from .late import late_parts
from .methods import method_parts
from .posing import aims_part, forecast_part, linear_part, rows_part, tangent_part
from .riccati import riccati_parts
from .rows import StageRows
from .stage import Stage
from .system import System
from .terminal import terminal_parts

CONCEDING_PASSES = 6


class Solve(NamedTuple):
    bounds: bool
    limits: bool
    concedes: bool
    reweighs: bool


def stagewise_parts(
    system: System, predictor: LinearPredictor, max_iterations: int | None, metered: bool
) -> Iterator[Part]:
    """`predictor` is a brief one. It says how the C holds the present state."""
    posed, rows = system.posed, StageRows(system.posed)
    concedes = ALWAYS in posed.ranks
    yield from rows.series.parts(responses=False)
    if posed.limits:  # with the numbers that the condensed solver has for them, but not its work space
        limits = limits_part(posed, rows.series)
        yield replace(limits, template="solve/stagewise/limits", settings=None, state=[])
    if concedes:
        yield guard_part(posed)
    if posed.formulation.tariffs:
        yield from (bill_scale_part(posed), Part("solve/stagewise/tariffs"))
    if posed.model.forecast:
        yield forecast_part(system)
    if posed.formulation.terminal:
        yield from terminal_parts(system, predictor)
    yield from (aims_part(system), rows_part(system, rows), linear_part(system, rows, predictor))
    yield from (
        *riccati_parts(system, rows),
        *method_parts(rows, max_iterations, 1 + CONCEDING_PASSES * concedes),
    )
    if concedes:
        yield (part := Part("solve/stagewise/concede"))
        part.constant("CONCEDING_PASSES", CONCEDING_PASSES)
        softness = rows.padded(rows.conceding_softness)
        part.table("conceding_softness", softness, "Each joint limit's softness, while they give way.")
    if metered:
        yield from late_parts(system, predictor.memory)
    yield from (last_plan_part(posed), Part("solve/stagewise/solve", _settings(posed)))


def tangent_parts(stage: Stage, max_iterations: int | None) -> Iterator[Part]:
    """For "nmpc", whose rounds read the condensed cost and limits, but need no factors of them."""
    posed, rows = stage.posed, StageRows(stage.posed)
    cost = formed_cost_part(posed, None)
    yield from (
        errors_part(posed, False),
        replace(cost, state=[f for f in cost.state if f.name != "cost_factor"]),
    )
    yield bounds_part(posed)
    if posed.limits:
        yield from (limits_part(posed, rows.series), Part("solve/stagewise/limits"))
    yield from (rows_part(stage, rows), tangent_part(rows), *riccati_parts(stage, rows))
    yield from method_parts(rows, max_iterations, 1)
    yield (part := Part("solve/stagewise/solve_linear", _settings(posed)))
    part.reals(
        "unlimited", (posed.width.padded,), "zeros: this solver never finds the best plan without limits"
    )
    part.integers("is_first_round", (), "whether the multipliers are still those of the last sample")


def _settings(posed: Posed) -> Solve:
    return Solve(bool(posed.bounds), bool(posed.limits), ALWAYS in posed.ranks, posed.reweighs)
