"""The condensed QP, whose unknowns are the moves: a law for the best plan without limits, and then those."""

from collections.abc import Iterator
from typing import NamedTuple

from ..parts import Part
from ..predict.linear import LinearPredictor
from ..scaling import Posed
from .cost import errors_part, fixed_cost_part, formed_cost_part, uses_gain_table, weights_part
from .hessian import hessian_part
from .levels import search_parts
from .qp.driver import listed_part, lists_sums, qp_parts
from .running import plan_can_run, running_parts
from .small_errors import small_errors_part
from .tariffs import bill_parts
from .terms import terms_of, terms_parts


class Solve(NamedTuple):
    function: str
    constrained: bool
    levels: bool


class Orthogonal(NamedTuple):
    rests: bool
    blends_weights: bool


class Gain(NamedTuple):
    is_narrow: bool


class Clear(NamedTuple):
    bounds: bool
    limits: bool
    hands_over: bool
    alone: bool


def fixed_qp_parts(
    posed: Posed, predictor: LinearPredictor, max_iterations: int | None, metered: bool
) -> Iterator[Part]:
    """For a Hessian that is known at build time. `predictor` says how the C holds the free response."""
    cost = posed.cost()
    terms = terms_parts(posed, [terms_of(posed, cost, predictor)], predictor, False)
    runs = plan_can_run(posed, cost) and not predictor.short
    has_gain_table = uses_gain_table(posed, cost, runs)
    yield from (fixed_cost_part(posed, cost, has_gain_table), *terms)
    if listed := lists_sums(posed, cost, has_gain_table):
        yield listed_part()
    on_outputs = all(block.only("output") is not None for block in posed.limits)
    encloses = (
        runs
        and bool(posed.limits)
        and on_outputs
        and not (terms or posed.scheduled or posed.formulation.tariffs or posed.formulation.levels)
    )
    yield from (
        running_parts(posed, cost, predictor.steps, predictor.starts, encloses, listed)
        if runs
        else _fixed_law(posed, has_gain_table)
    )
    if posed.formulation.limits:
        yield from (qp := list(qp_parts(posed, cost, has_gain_table, max_iterations, metered)))
        # The shortcut needs an envelope of each output that has limits, and every unknown to be a move.
        may_skip = not (posed.model.modes or posed.skips_dual or posed.formulation.levels)
        if may_skip and (encloses or not posed.limits):
            driver = qp[-1].settings
            yield Part("solve/qp/clear", Clear(bool(posed.bounds), encloses, driver.hands_over, driver.alone))
    yield from bill_parts(posed, True)
    yield from (*search_parts(posed, max_iterations), _solve(posed, "solve"))


def _fixed_law(posed: Posed, has_gain_table: bool) -> Iterator[Part]:
    yield errors_part(posed, True)
    if has_gain_table:
        yield Part("solve/law_gain", Gain(posed.platform.vectors and posed.unknowns <= 4))
    else:
        yield (part := Part("solve/law_gradient"))
        part.reals("descent", (posed.width.padded,), "minus the cost's gradient")


def formed_qp_parts(
    posed: Posed, rules: list[int] | None, max_iterations: int | None, metered: bool, function: str = "solve"
) -> Iterator[Part]:
    """For a Hessian that the C forms. `rules` lists those that it blends, in its order."""
    model, unknowns = posed.model, posed.unknowns
    yield from (errors_part(posed, False), formed_cost_part(posed, rules))
    has_rounds, shortcut = function != "solve", None
    if model.runs_away or (has_rounds and posed.formulation.tariffs):
        yield (part := Part("solve/law_orthogonal", Orthogonal(posed.rests, not model.is_run)))
        part.reals("cost_rows", (unknowns * (unknowns + 1),), "the cost, as least-squares rows")
        part.reals("cost_row", (unknowns + 1,), "work space for one row of the cost")
    else:
        is_small = unknowns <= 4 and not model.fixed
        shortcut = small_errors_part(posed) if is_small and not has_rounds else None
        yield hessian_part(posed, is_small, None if has_rounds else rules, shortcut is not None)
    if posed.formulation.limits:
        yield from qp_parts(posed, None, False, max_iterations, metered)
    if shortcut:
        yield shortcut
    if posed.formulation.tunable:
        yield weights_part(posed)
    yield from bill_parts(posed, False, has_rounds)
    yield from (*search_parts(posed, max_iterations), _solve(posed, function))


def _solve(posed: Posed, function: str) -> Part:
    part = Part(
        "solve/solve", Solve(function, bool(posed.formulation.limits), bool(posed.formulation.levels))
    )
    part.reals("unlimited", (posed.width.padded,), "the best moves, were there no limits")
    return part
