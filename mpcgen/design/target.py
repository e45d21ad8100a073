"""The steady-state target (SSTO): a small programme, solved in stages, on the controller's own model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..estimators.extended import design_estimator
from ..models.equations.step_map import LEAST_RATE, free_levels, resting_states
from ..models.linear.settling import settling_maps
from ..models.prices import Cost
from ..spec.checks import Array
from ..spec.signals import ALWAYS
from .parts import Part, padded
from .predict.linear import LinearPredictor
from .scaling import Scaled, power_of_two

# The stages, in their order. A level that moves nothing else is placed before the cost, which has no rows.
SHARED, BALANCE, RANKED, UNRANKED, HELD, FREE_LEVELS, COST, NEAREST = range(8)


class Settled(NamedTuple):
    tail: bool
    forecast: bool
    ramps: bool


class Tangent(NamedTuple):
    integrates: bool


class Outputs(NamedTuple):
    limits: bool
    levels: bool
    angles: bool


class Sums(NamedTuple):
    disturbances: bool
    forecast: bool


class Hold(NamedTuple):
    tunable: bool
    angles: bool


class Target(NamedTuple):
    bounds: bool
    levels: bool
    has_states: bool
    holds: tuple[str, ...]


class Rest(NamedTuple):
    """What a model adds to the programme: unknowns beyond the inputs, the size of the balance that comes with
    each, and the outputs that can rest at any level. Another output moves with one that is `shared`.
    """

    part: Part
    balances: Array
    levels: Array
    shared: Array | bool = False


class Row(NamedTuple):
    """A violation of `size` costs `weight`. Slopes far below that size are rounding."""

    kind: str
    stage: tuple[int, int]
    size: float
    weight: float = 1.0


def target_parts(scaled: Scaled, predictor: LinearPredictor | None) -> list[Part]:
    problem = scaled.problem
    if predictor:
        rest = _linear_rest(scaled, predictor)
    else:
        rest = _nonlinear_rest(scaled) if problem.nmpc else _rules_rest(scaled)
    unknowns = scaled.inputs + len(rest.balances)
    rest.part.table("input_span", problem.input_span, "The unit of each input's change in the programme.")
    rest.part.reals("settled", (scaled.outputs,), "where each output rests if the unknowns are zero")
    rest.part.reals("settled_slope", (scaled.outputs, unknowns), "what each unknown adds to that")
    is_alone = np.isin(np.arange(scaled.outputs), rest.levels)
    is_alone &= ~(np.any([each.on_outputs for each in problem.sums], axis=0) | rest.shared)
    rows = list(_rows(scaled, rest, is_alone))
    order = sorted(range(len(rows)), key=lambda i: (rows[i].stage, -rows[i].weight))

    def places(kind: str) -> list[int]:
        return [order.index(i) for i, row in enumerate(rows) if row.kind == kind]

    solver = _solver(scaled, [rows[i] for i in order], unknowns)
    solver.constant("BALANCE_ROW", min(places("balance"), default=0), "the first of the balances")
    solver.constant("NEAREST_ROW", places("nearest")[0], "the first row that draws an input to where it is")
    solver.table("limit_row", places("limit"), "The programme's row for each limit.")
    solver.constant("FREE_LEVELS", len(rest.levels), "the outputs that can rest anywhere")
    solver.table("free_level_output", rest.levels, "The outputs that can rest anywhere.")
    solver.table("free_level_row", places("level"), "The row that draws each of those to its set-point.")
    solver.table(
        "is_alone", is_alone * 1, "Whether an output can rest anywhere, and moves no sum or other output."
    )
    return [
        solver,
        rest.part,
        _outputs(scaled, rest),
        *([_sums(scaled)] if problem.sums else []),
        *([_hold(scaled, places("held"))] if problem.held.any() else []),
        _target(scaled, rest),
    ]


def _linear_rest(scaled: Scaled, predictor: LinearPredictor) -> Rest:
    problem, depth, model = scaled.problem, scaled.problem.tuning.model, scaled.model.growth.model
    ramps, rest = settling_maps(model)
    gains = ~ramps[:, None] * (model.head.sum(axis=0) + model.direct) + rest @ model.B
    coming = np.tile(gains[:, scaled.inputs :], (problem.tuning.prediction, 1, 1))
    if problem.algorithm == "dmc":  # its outputs count as settled after D samples, whatever is still to come
        soon = (problem.steps(depth)[0] + model.direct)[::-1, :, scaled.inputs :]
        coming[:, ~ramps] = padded(soon, max(len(coming), len(soon)), axis=0)[: len(coming), ~ramps]
    settled = depth if problem.algorithm == "dmc" else predictor.memory
    part = Part("target/settled_linear", Settled(bool(predictor.states), problem.spec.forecast, any(ramps)))
    part.constant("SETTLED", settled, "the samples after which only the tail moves the outputs")
    part.table(
        "settled_tail", rest / predictor.tail_scale, "What the tail adds in the end, or to a ramp's slope."
    )
    part.table("settled_coming", coming, "What each forecast change adds in the end.")
    gains = gains[:, : scaled.inputs] * problem.input_span
    part.table(
        "settled_gain",
        padded(gains, scaled.inputs + ramps.sum())[None],
        "Each output's final change, or a ramp's slope, per span of each input.",
    )
    part.table("is_ramp", ramps * 1, "Whether each output integrates.")
    part.table(
        "free_level_span", problem.output_span[ramps], "The unit of each ramp's level in the programme."
    )
    return Rest(part, np.abs(gains[ramps]).max(axis=1, initial=1e-30), np.flatnonzero(ramps))


def _rules_rest(scaled: Scaled) -> Rest:
    problem, part = (
        scaled.problem,
        Part("target/settled_rules", Settled(False, scaled.problem.spec.forecast, False)),
    )
    part.constant("SETTLED", problem.tuning.model, "D, the model horizon")
    gains = problem.steps(problem.tuning.model)[:, -1, :, : scaled.inputs] * problem.input_span
    part.table("settled_gain", gains, "Each output's final change per span of each input, by rule.")
    return Rest(part, np.zeros(0), np.zeros(0, dtype=int))


def _nonlinear_rest(scaled: Scaled) -> Rest:
    estimator = design_estimator(scaled.problem)
    levels = free_levels(estimator.model, estimator.size)
    part = Part("target/settled_nonlinear", Tangent(bool(levels.idle.any())))
    size = estimator.size[: resting_states(estimator.model)]
    span = size / power_of_two(size)
    part.constant("RESTING", len(span), "the states that have a balance of their own")
    part.constant("REST_ROUNDS", 10, "of Newton's method")
    part.constant("REST_FOUND", 3e-6 if scaled.platform.single else 1e-9, "it ends with a shorter step")
    part.table("state_span", span, "The unit of each scaled state's change in the programme.")
    idle = levels.idle[: len(span), : len(span)]
    part.table(
        "is_idle_at_rest", idle * 1, "Whether an integrator does nothing to a state's balance at rest."
    )
    return Rest(part, LEAST_RATE * span, np.flatnonzero(levels.free), levels.shared)


def _rows(scaled: Scaled, rest: Rest, is_alone: Array) -> Iterator[Row]:
    problem, spans = scaled.problem, scaled.problem.output_span
    for span in problem.input_span:
        if scaled.bounds:
            yield Row("bound", (-1, 0), span)
        yield Row("nearest", (NEAREST, 0), 1.0)
    for size in rest.balances:
        yield Row("balance", (BALANCE, 0), size)
    for block in scaled.limits:
        stage = UNRANKED if block.rank is None else SHARED if block.rank == ALWAYS else RANKED
        yield Row("limit", (stage, block.rank or 0), block.span, block.weight * block.span**2)
    for o in np.flatnonzero(problem.held):
        yield Row("held", (HELD, 0), spans[o], _held_weights(scaled)[o] * spans[o] ** 2)
    for o in rest.levels:
        yield Row("level", (FREE_LEVELS, 0) if is_alone[o] else (NEAREST, 1), spans[o])


def _held_weights(scaled: Scaled) -> Array:
    """One that is 0 can only be tuned, and is taken as a part of 1."""
    weights = scaled.problem.tuning.weight.max(axis=0)
    return np.where(weights > 0, weights, 1.0)


def _solver(scaled: Scaled, rows: list[Row], unknowns: int) -> Part:
    part, single, count = Part("target/solver"), scaled.platform.single, len(rows)
    stages = sorted({row.stage for row in rows if row.kind != "bound"} | {(COST, 0)})
    heaviest = {row.stage: row.weight for row in reversed(rows)}
    # The slopes of "nmpc" come from an integration, and have fewer digits.
    parallel, tie = {
        (False, False): (1e-11, 1e-9),
        (False, True): (1e-7, 1e-6),
        (True, False): (2e-6, 1e-5),
        (True, True): (2e-5, 1e-4),
    }[single, scaled.problem.nmpc]
    part.constant("LP_UNKNOWNS", unknowns, "each input's change, and then what else is free at rest")
    part.constant("LP_STAGES", len(stages))
    part.constant("LP_ITERATIONS", 10 * count + 20, "per stage")
    part.constant("PARALLEL", parallel, "a row that changes more slowly does not block")
    part.constant("TIE", tie, "a smaller price leaves targets equally good")
    part.table(
        "stage_start",
        [*(sum(row.stage < stage for row in rows) for stage in stages), count],
        "The first row of each stage, in the order of priority. The cost's stage has none.",
    )
    part.table("row_least_size", [row.size for row in rows], "The span of what each row watches.")
    part.table(
        "row_weight",
        [max(row.weight / heaviest[row.stage], 1e-16 if single else 1e-100) for row in rows],
        "What a violation of that span costs within the row's stage.",
    )
    part.reals("lp_row", (count, unknowns), "the slopes of the programme's rows")
    for name, meaning in (("low", "lower bound"), ("high", "upper bound"), ("weight", "weight in its stage")):
        part.reals(f"lp_{name}", (count,), f"each row's {meaning}")
    part.reals("lp_basis", (unknowns + 1, unknowns), "orthogonal vectors that span the rows with a side")
    part.reals("lp_per_square", (unknowns,), "one over the square of each of those")
    part.reals("lp_factor", (unknowns * (unknowns + 1),), "work space for a stage's least squares")
    part.reals("lp_equation", (unknowns + 1,), "work space for one of its equations")
    for name in ("point", "cost", "direction"):
        part.reals(f"lp_{name}", (unknowns,), f"the programme's {name}")
    part.integers("lp_count", (), "the vectors in the basis")
    part.integers("lp_locked", (), "the vectors that earlier stages have left in the basis")
    part.integers("lp_side", (count,), "1 or -1 for a row at its upper or lower bound, or else 0")
    part.integers("lp_stays", (count,), "whether later stages must leave a row where it is")
    return part


def _outputs(scaled: Scaled, rest: Rest) -> Part:
    problem, limits = scaled.problem, any(block.only("output") is not None for block in scaled.limits)
    part = Part("target/outputs", Outputs(limits, len(rest.levels) > 0, any(problem.periods)))
    margins = [float(output.margin) for output in problem.spec.outputs]
    part.table("target_margin", margins, "How far targets keep from the limits.")
    return part


def _sums(scaled: Scaled) -> Part:
    problem, blocks = scaled.problem, [block for block in scaled.limits if block.only("output") is None]
    first = {"input": 0, "output": scaled.inputs, "disturbance": scaled.inputs + scaled.outputs}
    factors = np.zeros((len(blocks), first["disturbance"] + len(problem.nominal.z)))
    for row, block in zip(factors, blocks, strict=True):
        for term in block.terms:
            row[first[term.kind] + term.signal] = term.factor
    part = Part("target/sums", Sums(bool(factors[:, first["disturbance"] :].any()), problem.spec.forecast))
    part.constant("LIMITED_OUTPUTS", len(scaled.limits) - len(blocks), "the limits on sums come after theirs")
    part.table("settled_factor", factors, "Each sum's factors on the inputs, outputs and disturbances.")
    return part


def _hold(scaled: Scaled, rows: list[int]) -> Part:
    problem, held = scaled.problem, scaled.problem.held
    part = Part("target/hold", Hold(problem.spec.tunable, any(problem.periods[held])))
    part.constant("HELD", len(rows), "the outputs whose set-points the caller gives")
    part.table("held_output", np.flatnonzero(held), "The outputs whose set-points the caller gives.")
    part.table("setpoint_row", rows, "The programme's row for each of those.")
    weights = _held_weights(scaled) * scaled.output_scale**2 * scaled.cost_scale
    part.table(
        "held_weight_unit", 1 / weights[held], "From each one's scaled weight to a part of the spec's."
    )
    samples = scaled.model.horizon if problem.spec.preview else 1
    part.reals("held_setpoint", (samples, len(rows)), "the last good set-points of the held outputs")
    part.integers("unpriced", (), "whether the caller has taken the prices away")
    return part


def _target(scaled: Scaled, rest: Rest) -> Part:
    problem = scaled.problem
    holds = tuple(s.name for s, held in zip(problem.spec.outputs, problem.held, strict=True) if held)
    part = Part(
        "target/target", Target(bool(scaled.bounds), len(rest.levels) > 0, len(rest.balances) > 0, holds)
    )
    for kind, prices in zip(("input", "output"), Cost(problem.spec).prices(problem.nominal), strict=True):
        part.table(f"nominal_{kind}_price", prices, f"The cost's slope on each {kind}, at the nominal point.")
        part.reals(f"{kind}_price", (len(prices),), f"the {kind}s' prices in force")
    part.reals("target_u", (scaled.inputs,), "the inputs of the last target")
    return part
