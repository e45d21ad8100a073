"""The plan without limits as a recursion: far fewer operations than a table of gains on every error."""

from typing import NamedTuple

import numpy as np

from ...spec.checks import Array
from ..parts import Part, padded
from ..scaling import Cost, Posed

# The recursion loses up to as many digits as the Hessian's condition number has.
LARGEST_CONDITION = {"float64": 1e7, "float32": 3e5}
MENDING_GAP = {"float64": 32, "float32": 8}


class Running(NamedTuple):
    vectors: bool
    listed: bool


class Envelope(NamedTuple):
    saves_code: bool


def plan_can_run(posed: Posed, cost: Cost) -> bool:
    """Whether the cost shifts with the horizon, and whether using that is accurate and saves work."""
    formulation, model, weight = posed.formulation, posed.model, posed.weight
    moves = formulation.moves.weight[0]
    shifts = (
        set(model.blocks[:-1]) <= {1}
        and (weight == weight[:, :1]).all()
        and (moves == moves[0]).all()
        and not formulation.rests.weight.any()
        and not (formulation.errors.preview or model.forecast)
    )
    accurate = cost.condition <= LARGEST_CONDITION[posed.platform.precision]
    return bool(shifts and accurate and len(model.blocks) > 2)


def running_parts(
    posed: Posed, cost: Cost, steps: Array, starts: Array, encloses: bool, listed: bool
) -> list[Part]:
    """The pushes are: each column, each output's level, each output's arrival, and each input's last move.

    `starts` has the free response per unit of each state with which the predictor can start in motion.
    Where it `encloses`, it also keeps an envelope around each predicted output.
    Where it is `listed`, the dual method's table has the plans for the mending.
    """
    inputs, outputs, unknowns, width = posed.inputs, posed.outputs, posed.unknowns, posed.width.padded
    horizon, weighted = posed.model.horizon, cost.matrix * posed.weight[:, :, None]
    columns, each = steps.shape[1], np.eye(outputs)[:, :, None]
    # What a unit of each push adds to the outputs, before the plan answers it.
    entered = steps[:, :, 1 : horizon + 1].copy()
    entered[:, :inputs] = steps[:, :inputs, 2 : horizon + 2]
    effects = np.concatenate([entered.swapaxes(0, 1), each * np.ones(horizon), each * np.eye(horizon)[-1]])
    gradients = np.vstack([np.tensordot(effects, weighted, 2), np.eye(unknowns)[-inputs:]])
    plans, per_error = -cost.directions(gradients), cost.directions(weighted.sum(axis=1))
    arrivals = steps[:, :inputs, horizon + 1 - posed.starts].swapaxes(1, 2).reshape(outputs, unknowns)
    # The old last move's gradient is zero, so the new one's is minus that of the sample between them.
    last, hessian = -np.diff(weighted[:, :, -inputs:], axis=1, prepend=0), cost.root.T @ cost.root
    move_weights = np.diag(posed.move_weight[0])[-inputs:]
    per_move = np.vstack([arrivals, np.einsum("opj,opu->ju", last, cost.matrix) - move_weights])
    mending = -cost.directions(np.tile(np.eye(inputs), unknowns // inputs))
    lanes, moves = posed.platform.lanes, unknowns // inputs
    first = (moves - 1) // lanes * lanes
    part = Part("solve/law_running", Running(posed.platform.vectors, listed))
    part.constant(
        "ARRIVALS", columns + outputs, "the pushes of the columns and the outputs' levels come first"
    )
    part.constant("PUSHES", len(plans), "then those of the outputs beyond the horizon, and of the last moves")
    part.table(
        "plan_per_push",
        padded(plans if listed else np.vstack([plans, mending]), width),
        "The plan that answers each push, and each mending.",
    )
    part.constant(
        "LANES_HELD", lanes, "two tables are stored in the order in which they are read, so many at a time"
    )
    part.constant("FIRST_LATE", first, "no earlier sample feels a last move")
    part.constant("LATE_SAMPLES", late := posed.platform.rounded(horizon - first))
    part.constant(
        "MENDING_GAP",
        MENDING_GAP[posed.platform.precision],
        "samples from one input's turn to the next one's",
    )
    part.table(
        "push_per_move",
        _interleaved(padded(per_move, width), lanes) if posed.platform.vectors else per_move.T,
        "What the old plan adds to the later pushes.",
    )
    by_output = [_interleaved(padded(own[first:].T, late), lanes) for own in last]
    part.table("push_per_future", by_output, "What the free response adds to the last ones.")
    part.table("last_curvature", padded(hessian[-inputs:], width), "The Hessian's rows for the last moves.")
    part.integers("turn", (), "counts through the inputs' turns to be mended")
    part.table("output_weight", posed.weight[:, 0], "The weight on each output's errors.")
    part.reals(
        "carried", (width + posed.platform.rounded(inputs),), "the plan that answers the free response"
    )
    part.reals("push", (len(plans) + inputs,), "what shifting the last plan leaves unanswered")
    if len(starts):
        answers = -cost.directions(np.tensordot(starts, weighted, 2))
        part.table(
            "plan_per_tail", answers, "The plan that answers each state of the tail, at a start in motion."
        )
    if not encloses:
        return [part]
    envelope = Part("solve/envelope", Envelope(posed.platform.saves_code))
    own = per_error @ per_move.T - np.hstack([np.eye(outputs), last.sum(axis=1)])
    envelope.table("push_per_error", own, "What an error and its plan add to the later pushes.")
    # An arrival is a predicted value already, so only the plan's answer to it is new.
    effects[columns + outputs :] = 0
    reach = np.abs(cost.matrix @ plans.T + padded(effects, len(plans), 0).transpose(1, 2, 0)).max(axis=1)
    envelope.table(
        "push_reach",
        padded(reach.T, posed.platform.rounded(outputs)),
        "The most that a unit of each push changes each predicted output.",
    )
    envelope.reals("last_error", (outputs,), "each output's scaled error at the last sample")
    envelope.reals("highest", (outputs,), "how far each prediction without limits can be above its set-point")
    envelope.reals("lowest", (outputs,), "how far each prediction without limits can be below its set-point")
    return [part, envelope]


def _interleaved(rows: Array, lanes: int) -> Array:
    return rows.reshape(len(rows), -1, lanes).swapaxes(0, 1)
