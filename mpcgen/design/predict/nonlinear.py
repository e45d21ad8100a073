"""The predictor of "nmpc": one model's step, and around it the estimator and the run over the horizon."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...estimators.extended import Estimator, design_estimator, from_plant
from ...estimators.motion import motion_outputs
from ...models.equations.step_map import OdeMap
from ...models.rules.shared_rules import SharedRules
from ...spec.checks import Array
from ..frame.motion import angles_part, motion_part
from ..infer.grid import find_grid, grid_part, rule_order
from ..infer.premises import moving_premises
from ..infer.sets import sets_parts
from ..parts import Part, padded
from ..scaling import Scaled, power_of_two
from .equations import equations_parts


class Point(NamedTuple):
    forecast: bool


class SharedStep(NamedTuple):
    grid: bool


class RulesInSets(NamedTuple):
    slopes: bool


class Rest(NamedTuple):
    unmeasured: bool
    has_motion: bool


class Start(NamedTuple):
    steady: bool
    has_motion: bool
    has_rules: bool
    estimates: bool


class RuleStates(NamedTuple):
    blends: bool


class Filter(NamedTuple):
    unmeasured: bool


class Run(NamedTuple):
    delayed: bool
    unstable: bool
    by_stage: bool


def nonlinear_predictor(scaled: Scaled, tangent: int = 0) -> list[Part]:
    """A run carries `tangent` further columns of slopes, for a solver that works stage by stage."""
    estimator = design_estimator(scaled.problem)
    model, unit = estimator.model, power_of_two(estimator.size)
    point = _point_part(scaled, estimator, unit, scaled.platform.rounded(tangent))
    if isinstance(model, SharedRules):
        step = _rules_parts(scaled, model, unit[: model.states], point)
    else:
        assert isinstance(model, OdeMap)
        step = equations_parts(scaled, model, unit[: model.states])
    return [
        point,
        *step,
        motion_part(scaled),
        *_angle_parts(scaled, estimator, unit),
        _rest_part(scaled, estimator, unit),
        *_start_parts(scaled, estimator, unit),
        _filter_part(scaled, estimator, unit),
        _run_part(scaled, estimator, tangent > 0),
    ]


def output_rows(scaled: Scaled) -> Array:
    """Each scaled output per unit of each of the model's scaled states."""
    estimator = design_estimator(scaled.problem)
    units = np.diag(power_of_two(estimator.size)[: estimator.model.states])
    return units[list(estimator.model.readings)] / scaled.output_scale[:, None]


def _width(scaled: Scaled) -> int:
    """The columns of the slopes in a run."""
    return max(scaled.width.padded, scaled.platform.rounded(scaled.unknowns + scaled.problem.runs_away))


def _ahead(scaled: Scaled) -> int:
    """The last sample at which a column can change."""
    tuning = scaled.problem.tuning
    return tuning.prediction - 1 if scaled.problem.spec.forecast else int(tuning.starts[-1])


def _point_part(scaled: Scaled, estimator: Estimator, unit: Array, tangent: int) -> Part:
    model, columns = estimator.model, len(scaled.problem.nominal.v)
    pushed = model.states + estimator.loaded
    part = Part("predict/point", Point(scaled.problem.spec.forecast))
    part.constant("STATES", model.states, "of the model, with its readings of the outputs")
    part.constant("COLUMNS", columns, "the inputs and disturbances")
    part.constant("LOADED", estimator.loaded, "the columns that can carry a load")
    part.constant("TAPS", len(model.taps), "the values of the columns that one step reads")
    part.constant("POINT", model.states + len(model.taps))
    part.constant(
        "MOVING", model.moving(scaled.problem.loaded), "no input moves the entries of the point from here on"
    )
    part.constant("PUSHED", pushed, "the estimate has the state and the columns' loads up to here")
    part.constant("PUSHED_PADDED", scaled.platform.rounded(pushed))
    part.constant("SETTLED", estimator.loads.stop, "then the outputs' loads")
    part.constant("TRACKED", len(unit), "then the readings that are still on their way")
    part.constant("TRACKED_PADDED", scaled.platform.rounded(len(unit)))
    part.constant("NOW", model.depth, "where this sample stands in a timeline")
    part.constant("AHEAD", _ahead(scaled), "the last sample at which a column can change")
    part.constant(
        "ASTRONOMICAL", 1e9 if scaled.platform.single else 1e30, "a run that gets so far has failed"
    )
    part.table("tap_column", model.columns, "The input or disturbance that each tap reads.")
    part.table("tap_lag", [lag for _, lag in model.taps], "How many samples back each tap reads.")
    part.table("load_unit", unit[model.states : pushed], "One scaled unit of the load on each column.")
    part.reals(
        "timeline", (columns, model.depth + _ahead(scaled) + 1), "the columns' past and future, from nominal"
    )
    part.reals("estimate", (len(unit),), "the state and the loads, scaled")
    part.reals("point", (model.states + len(model.taps),), "where the model stands in its run")
    part.constant("TANGENT", _width(scaled), "the first column of the slopes of one sample alone")
    part.constant("TANGENT_END", _width(scaled) + tangent)
    width = max(_width(scaled) + tangent, scaled.platform.rounded(pushed))
    part.reals(
        "slope",
        (model.moving(scaled.problem.loaded), width),
        "the slopes of the point on the moves, or on the estimate",
    )
    return part


def _rules_parts(scaled: Scaled, rules: SharedRules, unit: Array, point: Part) -> list[Part]:
    grid, platform = find_grid(scaled.problem), scaled.platform
    rows, units = platform.rounded(rules.states), np.append(unit, np.ones(len(rules.taps)))
    entries, order = list(rules.premise_entries), rule_order(scaled.problem)
    point.table("premise_entry", entries, "The entry of the point that each premise reads.")
    point.table("premise_origin", rules.premise_origins, "The premise where that entry is zero.")
    point.table("premise_unit", units[entries], "What the premise gains per unit of that entry.")
    moving, firing = (
        rules.moving(scaled.problem.loaded),
        2 ** len(grid.premises) if grid else len(rules.gains),
    )
    part = Part("predict/shared_rules", SharedStep(grid is not None))
    cells = (
        Part("predict/rules_in_grid")
        if grid
        else Part("predict/rules_in_sets", RulesInSets(any(moving_premises(scaled.problem))))
    )
    part.constant("RULES", len(rules.gains))
    part.constant("FIRING", firing, "the rules at the corners of one cell")
    part.constant("STATES_PADDED", rows)
    part.table("original", rules.originals, "The entry of the state of which each is a copy, or itself.")
    part.table("copy_gain", unit[rules.originals] / unit, "From the original's units to the copy's.")
    cells.table(
        "rule_constant",
        padded(rules.constants[order] / unit, rows),
        "What each rule adds to the state in a sample.",
    )
    gains = (rules.gains[order] * units / unit[:, None]).transpose(0, 2, 1)
    cells.table("rule_gain", padded(gains, rows), "What each rule adds per unit of each entry of the point.")
    part.integers("firing", (), "how many rules fire now")
    for suffix, when in (("", "now"), ("_ahead", "at the point")):
        part.integers(f"rule{suffix}", (firing,), f"the rules that fire {when}")
        part.reals(f"weight{suffix}", (firing,), f"the weights of the rules that fire {when}")
    if grid:
        held = sum(entries[premise] >= moving for premise in grid.premises)
        part.constant("HELD_AXES", held, "the first axes, along which only the disturbances move")
        part.constant("CORNERS", firing >> held, "of a cell along the other axes")
        part.reals(
            "weight_slope", (len(grid.premises), firing), "the slopes of the rules' weights along each axis"
        )
        part.integers("cell", (), "the first rule of the cell that `corner` holds, or -1")
        part.reals(
            "corner",
            (firing >> held, moving + 1, rows),
            "the gains and the constant at each corner of the cell",
        )
    else:
        part.integers("firing_ahead", (), "how many rules fire at the point")
        part.integers("fired", (), "whether rules fire at the point, or the last weights hold")
        part.integers("outside", (), "whether no rule fired somewhere on the run")
    part.integers("reweighs", (), "whether the model's slopes follow the rules' weights too")
    part.reals("local", (firing, rows), "what each firing rule adds to the state")
    part.reals("rise", (rows,), "what the blend of the rules adds to the state")
    part.reals("gain", (moving, rows), "the slopes of `rise` on the point")
    part.reals("lanes", (rules.states * platform.lanes,), "work space for the next slopes")
    return [*([grid_part(grid, scaled.platform.vectors)] if grid else sets_parts(scaled)), cells, part]


def _rest_part(scaled: Scaled, estimator: Estimator, unit: Array) -> Part:
    model, single, settled = estimator.model, scaled.platform.single, estimator.loads.stop
    width, stirring = scaled.platform.rounded(len(unit)), estimator.stirring / unit**2
    part = Part(
        "predict/rest", Rest(not scaled.problem.measured.all(), bool(motion_outputs(scaled.problem).any()))
    )
    part.table("state_rest", model.rest / unit[: model.states], "The state at the nominal point.")
    part.table("reading_row", model.readings, "The entry of the state that reads each output.")
    part.table("reading_to_scaled", 1 / unit[list(model.readings)], "From the user's units to that entry's.")
    part.table("source", estimator.source, "Where each entry beyond the state comes from in a step.")
    part.table(
        "kept",
        estimator.kept,
        "The part of each entry that is kept. A load that another can stand in for fades.",
    )
    part.table("stirring", stirring, "The variance that each entry gains in a sample.")
    covariance = padded(estimator.covariance / unit / unit[:, None], width)
    part.table("settled_covariance", covariance, "The estimate's covariance at the nominal point.")
    part.table(
        "load_doubt", (1e-10 if single else 1e-14) * estimator.load_doubts(unit), "How unlikely each load is."
    )
    part.constant("FIRM", 1e6, "the weight of what must hold at rest")
    part.constant("FAINT", 1e-16 if single else 1e-24, "that which keeps still whatever is not determined")
    part.constant("SETTLING_STAGES", 40)
    part.constant("SETTLING_ROUNDS", 12, "in each stage")
    part.constant("SETTLED_ROUGHLY", 1e-3, "a stage ends with a shorter step")
    part.reals("covariance", (len(unit) * width,), "the estimate's covariance, by rows")
    part.reals(
        "halfway",
        (max(len(unit) * width, settled * (settled + 1)),),
        "work space for the covariance, or for the search for rest",
    )
    part.table("is_motion", motion_outputs(scaled.problem) * 1, "Whether each output is zero at every rest.")
    part.integers("seeks", (), "what the search for a start is after")
    part.reals("departure", (scaled.outputs,), "the outputs from which the search for a state sets out")
    part.reals("last_rest", (settled,), "the last steady state found in the search for rest")
    part.reals("balance", (settled + 1,), "work space for one equation of rest")
    return part


def _start_parts(scaled: Scaled, estimator: Estimator, unit: Array) -> Iterator[Part]:
    problem, model, states = scaled.problem, estimator.model, estimator.model.states
    if isinstance(model, SharedRules) and problem.states:
        maps = model.to_plant[rule_order(problem)] * np.append(unit[:states], 1)
        yield (part := Part("predict/states_of_rules", RuleStates(model.is_curved)))
        part.table(
            "to_plant",
            maps if model.is_curved else maps[:1],
            "The plant's state, from the rules' and then 1.",
        )
        part.table(
            "from_plant", from_plant(model) / unit[:states, None], "The rules' state, from that and 1."
        )
    elif problem.states:
        yield (part := Part("predict/states_of_equations"))
        part.table("state_unit", unit[: problem.states], "One scaled unit of each state.")
    settings = Start(
        steady=problem.process.equations is None or problem.process.equations.steady,
        has_motion=bool(motion_outputs(problem).any()),
        has_rules=problem.has_rules,
        estimates=bool(problem.estimated.any()),
    )
    yield (part := Part("predict/start_nonlinear", settings))
    wide = (estimator.WIDE * estimator.size / unit)[:states] ** 2
    part.table("open_variance", wide, "That of each state, where a start has only the outputs to go by.")


def _angle_parts(scaled: Scaled, estimator: Estimator, unit: Array) -> Iterator[Part]:
    problem, model = scaled.problem, estimator.model
    if not problem.periods.any():
        return
    if isinstance(model, OdeMap):  # its readings go on from the last ones, so they can always be turned back
        turns = np.zeros((scaled.outputs, len(unit)))
        for o in np.flatnonzero(problem.periods).tolist():
            turns[o, : model.plant.states] = model.plant.turn(problem.nominal, o, problem.periods[o])
            turns[o, entry := estimator.measured_at[o]] = problem.periods[o]
            while entry != model.readings[o]:
                turns[o, entry := estimator.source[entry]] = problem.periods[o]
        yield (part := Part("predict/turns"))
        part.table("estimate_turn", turns / unit, "What a whole turn of each angle adds to the estimate.")
    yield angles_part(scaled, np.full(scaled.outputs, isinstance(model, OdeMap)))


def _filter_part(scaled: Scaled, estimator: Estimator, unit: Array) -> Part:
    model = estimator.model
    reading, loads = unit[list(model.readings)], unit[estimator.loads][: estimator.loaded]
    part = Part("predict/filter", Filter(not scaled.problem.measured.all()))
    part.table("measured_at", estimator.measured_at, "The entry of the estimate that each sensor shows.")
    part.table("reading_gain", reading / scaled.output_scale, "From that entry's units to scaled outputs.")
    part.table("input_variance", estimator.input_variance / loads**2, "Of the white noise on each input.")
    part.table(
        "measurement_variance",
        estimator.measurement_variance / reading**2,
        "Of the white noise on each output.",
    )
    part.table(
        "variance_ceiling",
        estimator.ceiling / unit**2,
        "What cannot be seen gets no more variance than this.",
    )
    part.table("gate", estimator.gate / reading, "A larger innovation is not believed.")
    part.constant("PATIENCE", estimator.PATIENCE, "samples in a row that are not believed")
    part.constant("RETREATS", estimator.RETREATS)
    part.constant("NEARLY", estimator.NEARLY, "a search for rest that gets so far has all but arrived")
    part.constant(
        "PLAUSIBLE_STRAIN", estimator.PLAUSIBLE_STRAIN, "a rest that needs more is no better than doubt"
    )
    part.constant("STRAINED_SAMPLES", estimator.STRAINED_SAMPLES)
    part.table("load_to_strain", loads * estimator.load_to_strain, "Zero for an input that has no range.")
    part.reals(
        "past",
        (len(scaled.problem.nominal.v), model.depth),
        "a copy of the columns' past, while rest is tried",
    )
    part.reals("expected", (len(unit),), "the estimate before this sample's correction")
    part.integers("reported", (scaled.outputs,), "whether each output has a new value")
    part.integers("doubts", (), "the samples in a row that were not believed")
    part.integers("strained", (), "the samples in a row in which a load was larger than its input's range")
    part.integers("astray", (), "whether the estimate has left the model's domain")
    return part


def _run_part(scaled: Scaled, estimator: Estimator, by_stage: bool) -> Part:
    model, horizon = estimator.model, scaled.horizon.padded
    part = Part("predict/run", Run(any(model.lags), scaled.problem.runs_away, by_stage))
    samples = scaled.problem.tuning.prediction - min(model.lags)
    part.constant("RUN", samples, "the steps that show within the horizon")
    part.constant("LAST_CHANGE", _ahead(scaled) + model.depth - 1, "the last step at which a tap can change")
    part.table("reading_lag", model.lags, "The samples until a reading is measured.")
    part.reals("free", (scaled.outputs, horizon), "the free response, from the present outputs")
    part.reals(
        "dynamic", (scaled.outputs, scaled.unknowns, horizon), "the response of each output to each move"
    )
    part.integers("lost", (), "the samples of the last run that lay beyond the model's domain")
    if scaled.problem.runs_away:
        part.constant("UNKNOWNS_AND_GAP", _width(scaled))
        part.integers("in_pieces", (), "whether each step of a run starts from the course")
        part.reals("course", (samples, model.states), "the states about which multiple shooting linearises")
        part.reals(
            "course_slope",
            (samples, model.states, scaled.unknowns + 1),
            "the course's slopes on the moves, and then its gaps",
        )
    return part
