"""The Gauss-Newton rounds around the QP, for "mpc-no" and "nmpc"."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...formulation import search
from ..parts import Part
from ..rows.rows import travel
from ..rows.series import Series
from ..scaling import Posed
from .qp.driver import last_plan_part


class Rounds(NamedTuple):
    rests: bool
    limits: bool
    knees: bool
    reweighs: bool


class Shooting(NamedTuple):
    is_smooth: bool
    hard: bool
    is_flat_somewhere: bool
    damped: bool


class MpcNo(NamedTuple):
    damped: bool


class Damped(NamedTuple):
    is_run: bool
    hard: bool
    limits: bool


class Start(NamedTuple):
    constrained: bool
    runs_away: bool
    first_rounds: str


class Escape(NamedTuple):
    bounds: bool
    limits: bool
    reweighs: bool


def mpc_no_parts(posed: Posed) -> Iterator[Part]:
    single = posed.platform.single
    damped = _damped(posed)
    yield from (_rounds(posed, 60, 1e-5 if single else 1e-7 if damped else 1e-9), *damped)
    yield (part := Part("solve/nonlinear/mpc_no", MpcNo(bool(damped))))
    part.constant(
        "RESOLUTION", 1e-6 if single else 1e-9, "a step below this part of an input's travel is none"
    )


def nmpc_parts(posed: Posed, is_smooth: bool, is_flat_somewhere: bool) -> Iterator[Part]:
    """Equations are smooth, and rules have corners."""
    # The next sample carries on, and rules are no more exact than this anyway.
    damped = _damped(posed)
    yield _rounds(posed, 100 if damped else 30, 1e-6 if is_smooth else 1e-4)
    if posed.ranked:
        yield (part := Part("solve/nonlinear/hard"))
        part.reals("hard_price", (), "the cost of a unit beyond a hard limit")
    yield from damped
    yield (
        part := Part(
            "solve/nonlinear/nmpc", Shooting(is_smooth, posed.ranked, is_flat_somewhere, bool(damped))
        )
    )
    part.table(
        "straight_move", 1e-4 * travel(posed), "Over so short a step, the tangent is as good as a run."
    )
    part.constant("STRAIGHT_RISE", 1e-3, "a step is short only if no scaled output changes by more")
    yield last_plan_part(posed)
    yield (
        part := Part(
            "solve/nonlinear/start",
            Start(bool(posed.formulation.limits), posed.model.runs_away, "ROUNDS" if damped else "2"),
        )
    )
    part.constant("PIECEWISE_ROUNDS", 12)
    yield _escape(posed)


def _damped(posed: Posed) -> list[Part]:
    """The rounds for a cost with tariffs."""
    if not posed.formulation.tariffs:
        return []
    model, hard = posed.model, posed.ranked and posed.model.is_run
    part = Part("solve/nonlinear/damped", Damped(model.is_run, hard, bool(posed.limits)))
    shares = np.diff(model.starts, append=model.horizon) / model.horizon
    # The outputs count most: where a mode grows, they show how far the tangent holds, and the inputs do not.
    weights = 0.01 * np.outer(shares, travel(posed) ** -2).ravel()
    part.table(
        "level_weight", weights, "Each input's share of the horizon from each move on, per travel squared."
    )
    spans = model.output_span / posed.output_scale
    part.table("course_span", spans, "How far each output may be expected to travel, scaled.")
    part.reals("course_weight", (posed.outputs,), "each output's share of the damping, at one sample")
    if posed.limits:
        series = Series(posed)
        spans = np.array([block.span for block in posed.limits]) / series.scale[series.of_limit]
        ranked = [span for span, block in zip(spans, posed.limits, strict=True) if block.rank is not None]
        price = search.RANK_PRICE / model.horizon / min(ranked, default=1.0)
        part.constant("RANK_PRICE", price, "bills, for a unit beyond a ranked limit")
        part.table("least_knee", 1e-6 * spans, "Up to here, each limit's penalty is always a square.")
        part.reals(
            "knee", (len(posed.limits),), "beyond this violation, each limit's penalty is a straight line"
        )
    part.constant("NO_STEP", 1e-13, "a step with a smaller square needs no trial")
    part.constant("MOST_DAMPING", search.MOST_DAMPING, "bills; with more, ranked limits would give way to it")
    part.constant("SHORTER_STEPS", search.SHORTER_STEPS, "that are tried where a step has not paid")
    part.constant("CORRECTIONS", search.CORRECTIONS, "for the bend of the limits, in each round")
    part.reals("damping", (), "the weight on the distance from the best plan")
    return [part]


def _escape(posed: Posed) -> Part:
    part = Part("solve/nonlinear/escape", Escape(bool(posed.bounds), bool(posed.limits), posed.reweighs))
    series, misses = Series(posed), posed.outputs + len(posed.limits)
    spans = np.append(posed.model.output_span, [block.span for block in posed.limits])
    least = search.LEAST_MISS * spans / np.append(posed.output_scale, series.scale[series.of_limit])
    part.constant("MISSES", misses, "each output's error, and then each limit's violation")
    part.constant("SIDES", 2 * (posed.inputs + (posed.inputs > 1)), "up and down, for each input and for all")
    part.constant("LEVELS", search.LEVELS, "that are run on the way to each end of a range")
    part.constant("HALVINGS", search.HALVINGS, "between two levels")
    part.constant("SEARCH_GAP", search.GAP, "samples from a search that found nothing to the next")
    part.constant("LEAST_MISS", search.LEAST_MISS, "a smaller part of a span is none")
    part.table("least_miss", least, "A smaller miss is none.")
    part.table("search_span", posed.model.input_span, "How far each input is tried, within its limits.")
    part.reals("stalled", (posed.unknowns,), "the plan at which the rounds have stalled")
    part.reals("stalled_end", (misses,), "where the stalled plan leaves each output and limit")
    part.reals("stalled_miss", (), "the weighted square of what the stalled plan misses")
    part.reals(
        "miss_share", (misses,), "the part of `stalled_miss` that a unit of each output or limit removes"
    )
    part.reals("way", (posed.inputs,), "from the stalled plan's inputs to the end of their range")
    part.integers("wait", (), "the samples until the next search of other levels")
    part.integers("stuck", (), "whether a better level is known, but out of the plan's reach")
    return part


def _rounds(posed: Posed, most: int, stationary: float) -> Part:
    part = Part(
        "solve/nonlinear/rounds",
        Rounds(posed.rests, bool(posed.limits), bool(posed.formulation.tariffs), posed.reweighs),
    )
    part.constant("ROUNDS", most, "linearisations of the model per step, at most")
    part.constant("BACKTRACKS", 12, "shorter steps tried before a round gives up")
    part.constant("STATIONARY", stationary, "a smaller gain, as a part of the cost, ends the rounds")
    part.reals("best", (posed.unknowns,), "the cheapest plan so far")
    part.reals("advance", (posed.unknowns,), "the step from the cheapest plan to the QP's")
    return part
