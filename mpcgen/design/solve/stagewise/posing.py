"""What the C needs to pose each sample's problem, stage by stage."""

from typing import NamedTuple

import numpy as np

from ....spec.signals import ALWAYS
from ...parts import Part, padded
from ...predict.linear import LinearPredictor
from .rows import StageRows
from .stage import Stage
from .system import System


class Rows(NamedTuple):
    bounds: bool
    limits: bool
    sums: bool
    rests: bool


class Aims(NamedTuple):
    preview: bool
    lagged: bool


def rows_part(stage: Stage, rows: StageRows) -> Part:
    posed, model, errors = stage.posed, stage.posed.model, stage.posed.formulation.errors
    part, concedes = Part("solve/stagewise/rows", _settings(rows)), ALWAYS in posed.ranks
    part.constant("STAGE_ORDER", stage.order, "the states of a stage")
    part.constant("STAGE_PADDED", stage.span.padded)
    part.constant("STAGE_CHUNK", stage.span.chunk)
    part.constant("INPUT_ROW", rows.first_input, "a stage's rows are the outputs and sums, then the inputs")
    part.constant("MOVE_ROW", rows.first_move, "and then their moves")
    part.constant("ROWS", rows.width)
    part.constant("MADE_MOVES", len(model.starts))

    weights, kinds = rows.kinds
    is_move = np.isin(np.arange(model.horizon), model.starts)
    made = np.cumsum(is_move)
    part.table(
        "stage_weight", rows.padded(weights), "The weight on each row's square, for each kind of stage."
    )
    part.table("stage_kind", kinds, "The kind of each stage.")
    part.table("stage_move", np.where(is_move, made - 1, -1), "The move that is made at each stage, or -1.")
    part.table("moves_made", made * 1.0, "How many moves are made by the end of each stage.")
    is_input = np.where(np.arange(rows.width) < rows.first_input, -1.0, 1.0)
    part.table("is_input_row", is_input, "1 for the rows of inputs and moves, and -1 for the others.")

    aims_vary = (
        errors.preview or errors.decay.any() or np.ptp(rows.weight[:, : rows.first_move], axis=0).any()
    )
    bounds = model.horizon if concedes or posed.scheduled else 1
    slopes = model.horizon if concedes or aims_vary or posed.formulation.tariffs else 1
    part.constant("BOUND_STAGES", bounds, "the stages with bounds of their own, or one for all")
    part.constant("SLOPE_STAGES", slopes, "the same for the slopes")
    for name, stages, comment in (
        ("stage_low", bounds, "each row's lower bound, from its present value"),
        ("stage_high", bounds, "each row's upper bound, from its present value"),
        ("row_slope", slopes, "half the slope of each row's cost, at its present value"),
        ("row_value", model.horizon, "each row under the plan, scaled, from its present value"),
        ("row_step", model.horizon, "the slope along each row, and then what a Newton step adds to it"),
        ("row_force", model.horizon, "each row's multiplier"),
        ("row_hold", model.horizon, "the stiffness that holds each row, negated at a lower bound"),
    ):
        part.reals(name, (stages, rows.width), comment)
    part.integers("stale", (), "the stages before this one have to be factored again")
    return part


def _settings(rows: StageRows) -> Rows:
    return Rows(bool(rows.posed.bounds), bool(rows.posed.limits), bool(rows.series.sums), rows.posed.rests)


def aims_part(system: System) -> Part:
    errors = system.posed.formulation.errors
    return Part("solve/stagewise/aims", Aims(errors.preview, bool(errors.decay.any()) and not errors.preview))


def linear_part(system: System, rows: StageRows, predictor: LinearPredictor) -> Part:
    part = Part("solve/stagewise/linear", _settings(rows))
    drift = padded(system.of_model.T / predictor.tail_scale, system.span.padded)
    part.table("tail_drift", drift, "What each state of the tail adds to a stage's states, at every sample.")
    part.reals("drift", (system.span.padded,), "the next change of a stage's states, if the inputs stay")
    return part


def tangent_part(rows: StageRows) -> Part:
    return Part("solve/stagewise/tangent", _settings(rows))


def forecast_part(system: System) -> Part:
    model, part = system.posed.model, Part("solve/stagewise/forecast")
    drift = padded((system.of_model @ system.model.B[:, model.inputs :]).T, system.span.padded)
    part.constant("DEAD", len(system.model.head), "the samples until a disturbance reaches the states")
    part.table("foreseen_row", system.foreseen.swapaxes(1, 2), "What a disturbance adds to the rows, by age.")
    part.table("foreseen_drift", drift, "What it then adds to the states.")
    part.reals("ahead", (model.horizon, model.disturbances), "the forecast, less the present disturbances")
    return part
