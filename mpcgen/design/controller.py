"""Chooses a variant of each stage, and gathers their numbers."""

from dataclasses import dataclass

import numpy as np

from ..models.problem import Problem
from ..spec.errors import SpecError
from . import frame
from .infer.premises import moving_premises
from .parts import Field, Part
from .platform import Platform
from .predict.fuzzy import fuzzy_predictor, in_grid_order
from .predict.linear import linear_predictor
from .scaling import Scaled, scale
from .solve import qp, unlimited
from .solve.optimiser import optimiser_part
from .target import target_parts


@dataclass(frozen=True, eq=False)
class Design:
    """`parts` are in the order in which the C needs them."""

    scaled: Scaled
    parts: list[Part]

    @property
    def problem(self) -> Problem:
        return self.scaled.problem

    @property
    def platform(self) -> Platform:
        return self.scaled.platform

    @property
    def state(self) -> list[Field]:
        """Whole vectors come first, so that all of them are aligned where the struct is."""
        lanes = self.platform.lanes
        fields = [field for part in self.parts for field in part.state]
        return sorted(fields, key=lambda f: (f.kind != "real", int(np.prod(f.shape)) % lanes != 0))


def design_controller(problem: Problem, platform: Platform) -> Design:
    scaled = scale(problem, platform)
    if problem.fuzzy:
        scaled = in_grid_order(scaled)
        predictor = fuzzy_predictor(scaled)
        solver = _fuzzy_solver(scaled)
    else:
        predictor, steps = linear_predictor(scaled)
        solver = _linear_solver(scaled, steps)
    target = target_parts(scaled) if problem.has_target else []
    parts = [
        frame.signals_part(scaled),
        frame.limits_part(scaled),
        *predictor,
        *target,
        *solver,
        _step_part(scaled),
    ]
    _check_range(parts, platform)
    return Design(scaled, parts)


def _linear_solver(scaled: Scaled, steps: np.ndarray) -> list[Part]:
    if scaled.problem.solver == "analytic":
        return [unlimited.analytic_part(scaled)]
    cost = scaled.cost()
    limits = qp.qp_parts(scaled, cost) if qp.has_limits(scaled) else []
    return [
        unlimited.cost_part(scaled, cost),
        unlimited.linear_part(scaled, cost, steps),
        *limits,
        Part("solve/solve"),
    ]


def _fuzzy_solver(scaled: Scaled) -> list[Part]:
    if scaled.problem.algorithm == "fdmc":
        return [unlimited.analytic_part(scaled)]
    limits = qp.qp_parts(scaled, None) if qp.has_limits(scaled) else []
    # Where no premise moves, the model is linear over the horizon, and one QP is the whole optimisation.
    iterates = scaled.problem.algorithm == "mpc-no" and any(moving_premises(scaled))
    rounds = [optimiser_part(scaled)] if iterates else []
    return [
        unlimited.cost_part(scaled, None),
        unlimited.error_part(scaled, "solve/law_hessian"),
        *limits,
        Part("solve/solve"),
        *rounds,
    ]


def _step_part(scaled: Scaled) -> Part:
    part = Part("frame/step", {"constrained": qp.has_limits(scaled)})
    planned = scaled.inputs if scaled.problem.solver == "analytic" else scaled.unknowns
    part.constant("PLANNED", planned, "the moves that a step works out")
    part.constant("PLAN_ROWS", sum(scaled.problem.tuning.blocks))
    if qp.has_limits(scaled):
        part.reals("moves", (2 * scaled.width.padded,), "the planned moves, scaled, and then their sums")
    else:
        part.reals("moves", (planned,), "the planned moves, scaled")
    return part


def _check_range(parts: list[Part], platform: Platform) -> None:
    largest = float(np.finfo(platform.precision).max)
    for table in (table for part in parts for table in part.tables):
        if not np.all(np.abs(table.values) < largest):
            raise SpecError(
                f"precision is {platform.precision!r}, which cannot hold the numbers in {table.name}; "
                "use float64, or choose units and weights nearer to 1."
            )
