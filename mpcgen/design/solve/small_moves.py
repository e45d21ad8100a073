"""Saves up the moves that are below min_move, after the solver."""

from collections.abc import Iterator
from typing import NamedTuple

from ...formulation.savings import NO_MOVE, WARIER, savings_of
from ..parts import Part
from ..scaling import Scaled
from .prices import prices_part


class SmallMoves(NamedTuple):
    analytic: bool
    ranked: bool
    optimise: str


def small_move_parts(scaled: Scaled, solver: list[Part]) -> Iterator[Part]:
    if not (savings := savings_of(scaled.problem)):
        return
    templates, analytic = {part.template for part in solver}, scaled.problem.solver == "analytic"
    calls = {"solve/nonlinear/nmpc": "optimise(c, ROUNDS)", "solve/nonlinear/mpc_no": "optimise(c)"}
    optimise = next((call for template, call in calls.items() if template in templates), "")
    if scaled.ranked and "solve/prices" not in templates:
        yield prices_part(scaled, is_exact=False)
    yield (part := Part("solve/small_moves", SmallMoves(analytic, scaled.ranked, optimise)))
    part.constant("WARIER", WARIER, "each move that goes back on the last makes the leak so much larger")
    part.constant(
        "NO_MOVE", max(NO_MOVE, 1e3 * scaled.platform.epsilon), "a smaller part of min_move is none"
    )
    part.table("least_leak", savings.least_leak, "The least part of its savings that it loses in a sample.")
    part.table("most_leak", savings.most_leak, "The most.")
    each = (scaled.inputs,)
    part.reals("saved", each, "the moves that each input has held back, scaled")
    part.reals("leak", each, "the part of them that it loses in a sample")
    part.reals("last_way", each, "the sign of its last move, if that was made from savings")
    if not analytic:
        part.reals("first_low", each, "the least that min_move leaves to each first move")
        part.reals("first_high", each, "the most that min_move leaves to each first move")
