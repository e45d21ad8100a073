"""The measure and commit stages, and the public functions that every controller has."""

from typing import NamedTuple

from ..parts import Part
from ..scaling import Scaled
from .signals import has_gaps


class Step(NamedTuple):
    unmeasured: bool
    excuses: bool
    angles: bool


class Interface(NamedTuple):
    by_rules: bool
    unmeasured: bool
    first_move_only: bool
    excuses: bool
    saves_moves: bool


def step_parts(scaled: Scaled) -> list[Part]:
    problem = scaled.problem
    first_move_only, unmeasured = problem.solver != "qp", not problem.measured.all()
    excuses = unmeasured or has_gaps(scaled)
    saves = bool(scaled.formulation.moves.least.any())
    part = Part("frame/step", Step(unmeasured, excuses, bool(problem.periods.any())))
    planned = scaled.inputs if first_move_only else scaled.unknowns
    part.constant("PLANNED", planned, "the moves that a step works out")
    part.constant("PLAN_ROWS", sum(scaled.model.blocks))
    if scaled.formulation.limits and not first_move_only:
        part.reals("moves", (2 * scaled.width.padded,), "the planned moves, scaled, and then their sums")
    else:
        part.reals("moves", (planned,), "the planned moves, scaled")
    return [
        part,
        Part(
            "frame/interface",
            Interface(problem.algorithm == "fdmc", unmeasured, first_move_only, excuses, saves),
        ),
    ]
