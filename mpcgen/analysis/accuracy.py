"""Estimates what float32 rounding does to a controller's moves, and says where float64 is needed."""

from collections.abc import Iterator

import numpy as np

from ..design.predict.linear import linear_predictor
from ..design.scaling import Cost, Scaled
from ..design.solve import qp
from ..spec.checks import Array

# The error in a move that float32 is allowed, as a part of the input's range.
ALLOWED = 1e-4


def precision_warnings(scaled: Scaled) -> list[str]:
    """The gravest cause alone, since one remedy serves for all. These are estimates: `verify` measures."""
    if not scaled.platform.single:
        return []
    error, cause, remedy = max(estimates(scaled))
    hard = [output.name for output in scaled.problem.spec.outputs if output.hard]
    if error > ALLOWED:
        size = f"about {min(error, 1):.1g} of an input's range (allowed {ALLOWED:g})"
    elif hard and scaled.problem.solver == "qp":
        # Holding several samples exactly inverts the plant. The error depends on which they are.
        cause, remedy = f"holding the hard limits of {hard} magnifies rounding", "make them soft"
        size = f"more than {ALLOWED:g} of an input's range"
    else:
        return []
    return [
        f"float32 is ill-conditioned here: {cause}, so moves may be off by {size}; "
        f"use precision float64, or {remedy}. `mpcgen verify` measures it."
    ]


def estimates(scaled: Scaled) -> Iterator[tuple[float, str, str]]:
    """Each source of error: its size as a part of an input's range, its cause, and a remedy."""
    yield from _coarse_inputs(scaled)
    ripple = _ripple(scaled)
    steps = scaled.steps(scaled.problem.tuning.prediction)[:, 1:, :, : scaled.inputs]
    for rule in range(len(scaled.problem.models)):
        cost = scaled.cost(rule)
        first = cost.directions(np.eye(scaled.inputs, scaled.unknowns))
        gain = np.einsum("ju,opu,op->jop", first, cost.matrix, scaled.weight) / _spans(scaled)[:, None, None]
        answers = np.abs(np.einsum("jop,opm->jm", gain, ripple)).max(axis=0)
        if scaled.problem.solver == "qp" and scaled.limited_outputs.any():
            answers = np.maximum(answers, _answers_at_limits(scaled, cost, ripple))
        yield from _coarse_outputs(scaled, answers, ripple)
        yield _cancelling_gains(scaled, gain, steps[rule])
        yield _flat_cost(scaled, cost)


def _spans(scaled: Scaled) -> Array:
    return scaled.problem.input_span / scaled.input_scale


def _coarse_inputs(scaled: Scaled) -> Iterator[tuple[float, str, str]]:
    problem = scaled.problem
    for signal, nominal, span in zip(problem.spec.inputs, problem.nominal.u, problem.input_span, strict=True):
        level = max(abs(nominal), min(abs(signal.min or 0), abs(signal.max or 0)))
        yield (
            scaled.platform.epsilon * level / span,
            f"{signal.name!r} lies near {level:g} but ranges over only {span:g}",
            "count it from its nominal value",
        )


def _ripple(scaled: Scaled) -> Array:
    """[o, p, m] is how far output o's free response shifts, p + 1 samples on, per unit error in output m."""
    problem, horizon = scaled.problem, scaled.problem.tuning.prediction
    ripple = np.tile(np.eye(scaled.outputs)[:, None], (1, horizon, 1))
    if not problem.fuzzy:
        surprises = linear_predictor(scaled)[1][:, len(scaled.column_scale) :, 1 : horizon + 1]
        watched = problem.ramps if problem.algorithm == "dmc" else np.ones(scaled.outputs, dtype=bool)
        ripple[:, :, watched] += surprises.transpose(0, 2, 1)
    return ripple


def _answers_at_limits(scaled: Scaled, cost: Cost, ripple: Array) -> Array:
    """The largest move per unit error in each output, while one predicted sample presses on its limit."""
    directions = cost.directions(cost.matrix)
    stiffness = np.einsum("opu,opu->op", directions, cost.matrix) + 1 / scaled.limit_weight[:, None]
    moves = np.abs(directions[:, :, : scaled.inputs] / _spans(scaled)).max(axis=2) / stiffness
    return (moves[:, :, None] * np.abs(ripple))[scaled.limited_outputs].max(axis=(0, 1))


def _coarse_outputs(scaled: Scaled, answers: Array, ripple: Array) -> Iterator[tuple[float, str, str]]:
    """Measurements and predictions are rounded, and the controller answers that as it would a real change."""
    problem = scaled.problem
    answers = answers / scaled.output_scale
    reach = (problem.effect[:, : scaled.inputs] * problem.input_span).max(axis=1)
    # An observer that magnifies surprises also holds larger numbers, which round more coarsely.
    swings = reach * np.sqrt(np.abs(ripple).max(axis=(0, 1)))
    for signal, nominal, span, swing, answer in zip(
        problem.spec.outputs, problem.nominal.y, problem.output_span, swings, answers, strict=True
    ):
        error = scaled.platform.epsilon * (abs(nominal) + swing) * answer
        if abs(nominal) > 10 * span:
            cause = f"{signal.name!r} lies near {nominal:g} but ranges over only {span:.3g}"
            yield error, cause, "count it from its nominal value"
        else:
            remedy = "give a noise_filter" if problem.algorithm == "gpc" else "raise move_weight"
            yield error, f"the tuning magnifies the rounding of {signal.name!r}", remedy


def _cancelling_gains(scaled: Scaled, gain: Array, steps: Array) -> tuple[float, str, str]:
    """A move is a sum over the free response, whose entries are each rounded."""
    reach = (np.abs(steps) @ _spans(scaled)).T
    error = scaled.platform.epsilon * np.einsum("jop,op->j", np.abs(gain), reach).max()
    return error, "each move is a small difference of large terms", "raise move_weight"


def _flat_cost(scaled: Scaled, cost: Cost) -> tuple[float, str, str]:
    """Rounding grows with the root of the condition number where the Hessian is factored at build time.

    One that is formed while running loses the whole of it, though mostly in the later moves: on random
    plants, at most about a hundredth reached the first.
    """
    if scaled.problem.fuzzy and scaled.problem.solver == "qp":
        loss = max(np.sqrt(cost.condition), cost.condition / 100)
    else:
        loss = np.sqrt(cost.condition) if qp.has_limits(scaled) else 0.0
    return (
        scaled.platform.epsilon * loss,
        f"its Hessian has condition number {cost.condition:.1g}",
        "raise move_weight or shorten control_horizon",
    )
