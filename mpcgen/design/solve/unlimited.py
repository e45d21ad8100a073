"""How the best plan without limits is found: the first half of the solve stage."""

import numpy as np

from ...spec.checks import Array
from ..parts import Part, padded
from ..predict.responses import memory_of
from ..scaling import Cost, Scaled

# A table with one direction per output row may have this many entries; more would slow the compiler down.
LARGEST_GAIN_TABLE = 200_000
# Going through the gradient loses as many digits as the Hessian's condition number has.
GRADIENT_CONDITION = 1e7


def analytic_part(scaled: Scaled) -> Part:
    """One analytic law per linear model: the first move's gains on every predicted error."""
    gains = [scaled.first_move_gains(rule) for rule in range(len(scaled.problem.models))]
    table = padded(np.array(gains), scaled.horizon.padded)
    part = Part("solve/law_analytic")
    part.table(
        "error_gain", table.sum(axis=-1), "Ke: each input's move per unit of each output's present error."
    )
    part.table("future_gain", table, "Each input's move per unit of error at each sample ahead.")
    return part


def uses_gain_table(scaled: Scaled, cost: Cost) -> bool:
    inexact = scaled.platform.single or cost.condition > GRADIENT_CONDITION
    return cost.matrix.size <= LARGEST_GAIN_TABLE * (10 if inexact else 1)


def linear_part(scaled: Scaled, cost: Cost, steps: Array) -> Part:
    """`steps` has the step responses of the predictor's columns."""
    if _gradient_can_run(scaled, cost):
        return _running_gradient(scaled, cost, steps)
    return error_part(scaled, "solve/law_gain" if uses_gain_table(scaled, cost) else "solve/law_gradient")


def error_part(scaled: Scaled, template: str) -> Part:
    """A law that starts from the weighted errors."""
    part = Part(template)
    part.reals("errors", (scaled.outputs, scaled.horizon.padded), "weighted, were the inputs to stay")
    if template == "solve/law_gradient":
        part.reals("descent", (scaled.width.padded,), "minus the cost's gradient")
    return part


def cost_part(scaled: Scaled, cost: Cost | None) -> Part:
    """The tables of a fixed Hessian, or the state for one that is formed at each sample."""
    unknowns, width = scaled.unknowns, scaled.width.padded
    part = Part("solve/cost", {"fixed_cost": cost is not None})
    part.table(
        "error_weight", padded(scaled.weight, scaled.horizon.padded), "The weight on each predicted error."
    )
    part.reals("unlimited", (width,), "the best moves, were there no limits")
    if cost is None:
        part.table("rule_move_weight", scaled.move_weight, "Each rule's weight on each move.")
        part.constant("LEAST_PIVOT", 1e-5 if scaled.platform.single else 1e-10, "smaller means singular")
        part.reals("cost_factor", (unknowns, unknowns), "the Hessian as U'DU, with D on the diagonal of U")
        part.reals("move_weight", (unknowns,), "blended by the rules")
        return part
    pivots = np.diag(cost.root)
    factor = np.triu(cost.root / pivots[:, None], 1) + np.diag(pivots**2)
    part.table("cost_factor", factor, "The Hessian as U'DU, with D on the diagonal of the unit triangle U.")
    for name, rows, comment in (
        (
            "move_direction",
            np.eye(unknowns),
            "The inverse Hessian: how the plan gives way to a push on a move.",
        ),
        ("sum_direction", _sums(scaled), "How it gives way to a push on a sum of moves, which is an input."),
    ):
        part.table(name, padded(cost.directions(rows), width), comment)
    part.options["gain_table"] = uses_gain_table(scaled, cost)
    if part.options["gain_table"]:
        directions = padded(cost.directions(cost.matrix), width)
        part.table("output_direction", directions, "How it gives way to a push on each predicted output.")
    return part


def _sums(scaled: Scaled) -> Array:
    moves = len(scaled.problem.tuning.blocks)
    return np.kron(np.tril(np.ones((moves, moves))), np.eye(scaled.inputs))


def _gradient_can_run(scaled: Scaled, cost: Cost) -> bool:
    """Whether the gradient shifts with the horizon, and whether using that is accurate and saves work."""
    problem, weight = scaled.problem, scaled.weight
    shifts = (
        set(problem.tuning.blocks[:-1]) <= {1}
        and (weight == weight[:, :1]).all()
        and not problem.spec.preview
        and memory_of(scaled) >= scaled.horizon.padded
    )
    accurate = not scaled.platform.single and cost.condition <= GRADIENT_CONDITION
    return bool(shifts and accurate and len(problem.tuning.blocks) > 2 and not scaled.platform.compact)


def _running_gradient(scaled: Scaled, cost: Cost, steps: Array) -> Part:
    """M'W times the free response moves up by one move per sample, as the free response does by one row."""
    horizon, width = scaled.problem.tuning.prediction, scaled.width.padded
    weighted = cost.matrix * scaled.weight[:, :, None]
    entered = steps[:, :, 1 : horizon + 1].copy()
    entered[:, : scaled.inputs] = steps[:, : scaled.inputs, 2 : horizon + 2]
    part = Part("solve/law_running", {"running_gradient": True})
    for name, values, comment in (
        ("gradient_per_change", np.einsum("opu,ocp->cu", weighted, entered), "What each column adds to it."),
        ("gradient_per_level", weighted.sum(axis=1), "The gradient of a constant error in each output."),
        ("gradient_per_arrival", weighted[:, -1], "That of the sample that enters the horizon."),
    ):
        part.table(name, padded(values, width), comment)
    part.table("output_weight", scaled.weight[:, 0], "The weight on each output's errors.")
    shape = (width + scaled.platform.rounded(scaled.inputs),)
    part.reals("descent", (width,), "minus the cost's whole gradient")
    part.reals("gradient", shape, "of the cost with respect to the moves, from the free response alone")
    return part
