"""Chooses a variant of each stage, and gathers their numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..formulation.whole import Formulation, formulate
from ..problem import Problem
from ..spec.errors import SpecError
from .common import common_parts
from .frame.binding import binding_parts
from .frame.levels import level_parts
from .frame.limits import limit_parts
from .frame.meter import Meter, meter_part
from .frame.signals import signal_parts
from .frame.step import step_parts
from .frame.tariffs import tariff_parts
from .infer.grid import in_grid_order, rule_order
from .infer.premises import moving_premises
from .parts import Field, Part
from .platform import Platform
from .predict.anchor import linear_anchor
from .predict.fuzzy import fuzzy_predictor, tangent_part
from .predict.linear import LinearPredictor
from .predict.motion import motion_parts
from .predict.nonlinear import nonlinear_predictor
from .predict.responses import least_memory
from .scaling import Scaled, scale
from .solve.analytic import analytic_parts
from .solve.condensed import fixed_qp_parts, formed_qp_parts
from .solve.explicit.law import Law, solve_law
from .solve.explicit.parts import explicit_parts
from .solve.optimiser import mpc_no_parts, nmpc_parts
from .solve.small_moves import small_move_parts
from .solve.stagewise.choice import chosen_stage
from .solve.stagewise.parts import stagewise_parts, tangent_parts
from .solve.stagewise.stage import Stage
from .solve.stagewise.system import System
from .target import target_parts


@dataclass(frozen=True, eq=False)
class Design:
    """`parts` are in the order in which the C needs them."""

    scaled: Scaled
    parts: list[Part]
    meter: Meter | None

    @property
    def problem(self) -> Problem:
        return self.scaled.problem

    @property
    def platform(self) -> Platform:
        return self.scaled.platform

    @property
    def explicit_law(self) -> Law | None:
        return _explicit_law(self.scaled)

    @property
    def is_stagewise(self) -> bool:
        return any(part.template.startswith("solve/stagewise/") for part in self.parts)

    def metered(self, meter: Meter) -> "Design":
        return replace(self, meter=meter) if self.meter else _assemble(self.scaled, meter)

    @property
    def state(self) -> list[Field]:
        lanes, fields = self.platform.lanes, [field for part in self.parts for field in part.state]
        if (
            self.platform.saves_code and self.platform.single
        ):  # near its start, one instruction reaches a member
            return sorted(fields, key=lambda f: (bool(f.method), f.count))
        # Whole vectors come first, so that all of them are aligned where the struct is.
        loose = sorted(fields, key=lambda f: (f.kind != "real", f.count % lanes != 0))
        return sorted(loose, key=lambda f: 1 if f.method else 2 * (f.kind != "real" or f.count % lanes != 0))

    @property
    def state_size(self) -> int:
        """In bytes, up to a whole number of doubles."""
        sizes: dict[str, int] = {"": 0}
        for field in self.state:
            each = self.platform.real_size if field.kind == "real" else 4
            sizes[field.method] = sizes.get(field.method, 0) + each * field.count
        own, *methods = (size + -size % self.platform.real_size for size in sizes.values())
        return math.ceil((own + (max([0, *methods]) if self.platform.saves_memory else sum(methods))) / 8) * 8


def design_controller(problem: Problem, platform: Platform, formulation: Formulation | None = None) -> Design:
    """`formulation` is by default the problem's own."""
    problem = in_grid_order(problem) if problem.fuzzy else problem
    # An explicit law is worked out in float64, whatever runs it.
    precision = "float64" if problem.solver == "explicit" else platform.precision
    formulation = formulation or formulate(problem, precision)
    if problem.solver == "analytic" and not problem.has_target:  # nothing in the C would read the others
        formulation = replace(formulation, limits=tuple(b for b in formulation.limits if b.is_bound))
    return _assemble(scale(problem, formulation, platform), None)


def _assemble(scaled: Scaled, meter: Meter | None) -> Design:
    problem, predictor, stage = scaled.problem, None, chosen_stage(scaled)
    if problem.fuzzy:
        predict = fuzzy_predictor(scaled)
    elif problem.nmpc:
        predict = nonlinear_predictor(scaled, problem.states + scaled.inputs if stage else 0)
    else:
        predictor = LinearPredictor(scaled, brief=stage is not None or _folds(problem))
        moving = list(motion_parts(predictor)) if problem.has_filter else []
        predict = predictor.parts([*moving, *linear_anchor(predictor)])
    parts = [
        *([meter_part()] if meter else []),
        *common_parts(scaled.platform, is_tight=problem.solver == "explicit"),
        *signal_parts(scaled),
        *tariff_parts(scaled),
        *limit_parts(scaled, problem.solver != "qp"),
        *level_parts(scaled),
        *predict,
        *([] if predictor and predictor.brief else [Part("predict/planned")]),
        *(target_parts(scaled, predictor) if problem.has_target else []),
        *(solver := list(_solver(scaled, predictor, stage, meter is not None))),
        *small_move_parts(scaled, solver),
        *binding_parts(scaled, solver),
        *step_parts(scaled),
    ]
    _check_range(parts, scaled.platform)
    return Design(scaled, parts, meter)


def _explicit_law(scaled: Scaled) -> Law | None:
    if scaled.problem.solver != "explicit" or not scaled.formulation.limits:
        return None
    return solve_law(scaled, LinearPredictor(scaled, brief=True), scaled.problem.spec.max_iterations)


def _folds(problem: Problem) -> bool:
    """Whether the law is on the filter's state alone, which is then shorter than the horizon."""
    spec = problem.spec
    is_short = least_memory(problem) < problem.tuning.prediction or problem.solver == "explicit"
    return problem.solver != "qp" and is_short and not (spec.preview or spec.forecast)


def _solver(
    scaled: Scaled, predictor: LinearPredictor | None, stage: Stage | None, metered: bool
) -> Iterator[Part]:
    """Chooses the solver, which is then designed from the formulation."""
    problem, cap = scaled.problem, scaled.problem.spec.max_iterations
    rules = None
    if problem.has_rules:
        rules = [rule * len(problem.models) // len(problem.blended.rules) for rule in rule_order(problem)]
    if predictor and (law := _explicit_law(scaled)):
        yield from explicit_parts(scaled, predictor, law)
    elif problem.solver != "qp":  # without limits, an explicit law is the analytic one
        yield from analytic_parts(scaled, predictor)
    elif predictor and isinstance(stage, System):
        yield from stagewise_parts(stage, predictor, cap, metered)
    elif predictor and not scaled.formulation.tunable:
        yield from fixed_qp_parts(scaled, predictor, cap, metered)
    elif problem.nmpc:
        yield from (
            tangent_parts(stage, cap)
            if stage
            else formed_qp_parts(scaled, rules, cap, metered, "solve_linear")
        )
        is_flat = problem.process.excursion is not None
        yield from nmpc_parts(scaled, is_smooth=rules is None, is_flat_somewhere=is_flat)
    # Where no premise moves, the model is linear over the horizon, and one QP is the whole optimisation.
    elif problem.algorithm == "mpc-no" and any(moving_premises(problem)):
        yield from formed_qp_parts(scaled, rules, cap, metered, "solve_linear")
        yield from (tangent_part(scaled), *mpc_no_parts(scaled))
    else:
        yield from formed_qp_parts(scaled, rules, cap, metered)


def _check_range(parts: list[Part], platform: Platform) -> None:
    largest = float(np.finfo(platform.precision).max)
    for table in (table for part in parts for table in part.tables):
        if not np.all(np.abs(table.values) < largest):
            raise SpecError(
                f"precision is {platform.precision!r}, which cannot hold the numbers in {table.name}; "
                "use float64, or choose units and weights nearer to 1."
            )
