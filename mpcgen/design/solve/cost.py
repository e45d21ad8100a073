"""The condensed cost: the tables of a fixed Hessian, or the state for one that the C forms."""

from typing import NamedTuple

import numpy as np

from ..parts import Part, padded
from ..rows.series import Series
from ..scaling import Cost, Posed

# A table with one direction per row may have this many entries; more would slow the compiler down.
LARGEST_GAIN_TABLE = 200_000
# Going through the gradient loses as many digits as the Hessian's condition number has.
GRADIENT_CONDITION = 1e7


class Errors(NamedTuple):
    preview: bool
    lagged: bool
    tunable: bool


class Formed(NamedTuple):
    blends: bool
    tunable: bool


class Weights(NamedTuple):
    keeps_factors: bool


def uses_gain_table(posed: Posed, cost: Cost, plan_runs: bool) -> bool:
    if posed.platform.saves_memory and plan_runs:
        return False  # only the few rows that bind would read it
    inexact = posed.platform.single or cost.condition > GRADIENT_CONDITION or posed.model.modes
    return cost.matrix.size <= LARGEST_GAIN_TABLE * (10 if inexact else 1)


def errors_part(posed: Posed, fixed_cost: bool) -> Part:
    errors, tunable = posed.formulation.errors, posed.formulation.tunable
    # A fixed law has a gain for the filter's lag, and under preview the lag is part of each error.
    lagged = bool(errors.decay.any()) and not (errors.preview or fixed_cost)
    part = Part("solve/errors", Errors(errors.preview, lagged, tunable))
    weights = padded(posed.weight, posed.horizon.padded)
    part.table("spec_error_weight", weights, "The weight on each predicted error.")
    part.reals("errors", weights.shape, "the weighted errors, were the inputs to stay")
    return part


def formed_cost_part(posed: Posed, rules: list[int] | None) -> Part:
    """`rules` lists those whose move weights the C blends, in its order."""
    unknowns, tunable = posed.unknowns, posed.formulation.tunable
    part = Part("solve/formed_cost", Formed(rules is not None, tunable))
    weights = posed.formulation.rests.weight * posed.input_scale**2 * posed.cost_scale
    part.table("spec_input_weight", weights, "The weight on each input's distance from its rest.")
    part.table("rule_move_weight", posed.move_weight[rules or [0]], "Each rule's weight on each move.")
    part.constant("LEAST_PIVOT", 1e-5 if posed.platform.single else 1e-10, "a smaller pivot is singular")
    part.reals("cost_factor", (unknowns, unknowns), "the Hessian as U'DU, with D on the diagonal of U")
    part.reals("move_weight", (unknowns,), "the weight on each move at this sample")
    return part


def weights_part(posed: Posed) -> Part:
    """For weights that change at run time."""
    part = Part("solve/weights", Weights(posed.model.fixed))
    part.constant("FIRST_ERROR", posed.formulation.errors.first - 1, "the first sample whose error counts")
    for kind, scale in (("output", posed.output_scale), ("input", posed.input_scale)):
        part.table(
            f"{kind}_weight_unit", scale**2 * posed.cost_scale, f"A weight of 1 on each {kind}, scaled."
        )
    part.reals("error_weight", (posed.outputs, posed.horizon.padded), "the errors' weights in force")
    part.reals("input_weight", (posed.inputs,), "the inputs' weights in force")
    part.reals("set_move_weight", (posed.inputs,), "the move weights that were set; negative for the spec's")
    if posed.model.fixed:
        part.integers("regular", (), "whether the Hessian could be factored")
    return part


def fixed_cost_part(posed: Posed, cost: Cost, has_gain_table: bool) -> Part:
    unknowns, width, single = posed.unknowns, posed.width.padded, posed.platform.single
    part, root = Part("solve/fixed_cost"), cost.root
    if len(cost.link):
        # The primal method takes the link as stiff rows of the cost.
        link = cost.link / np.linalg.norm(cost.link / np.linalg.norm(root, axis=0), axis=1, keepdims=True)
        part.constant("MODES", len(link), "that grow")
        leeway = (2e-6 if single else 1e-10) * (
            50 if posed.is_far_off else 1
        )  # tariffs pull that much harder
        part.constant("LINK_LEEWAY", leeway, "the part of a plan that is rounding")
        sized = link / np.abs(link).max(axis=1, keepdims=True)
        part.table("mode_link", sized, "What ties the growing modes' sizes to the moves.")
        root = np.asarray(np.linalg.qr(np.vstack([(1e5 if single else 1e8) * link, root]), "r"))
    root = np.asarray(np.linalg.qr(root[:, ::-1], "r"))
    pivots = np.diag(root)
    factor = np.triu(root / pivots[:, None], 1) + np.diag(pivots**2)
    part.table(
        "cost_factor",
        factor[np.triu_indices(unknowns)],
        "The Hessian, last move first, as U'DU, with D on the diagonal of the unit triangle U, by rows.",
    )
    for name, rows, what in (("move", np.eye(unknowns), "a move"), ("sum", posed.model.sums, "an input")):
        comment = f"How the plan gives way to a push on {what}: the inverse Hessian times its row."
        part.table(f"{name}_direction", padded(cost.directions(rows), width), comment)
    if has_gain_table:
        series = Series(posed)
        directions = padded(cost.directions(series.matrix(cost)), width)
        directions[np.arange(posed.model.horizon) < series.dead_samples[:, None]] = 0  # not even rounding
        part.table("series_direction", directions, "How the plan gives way to a push on each prediction.")
    return part
