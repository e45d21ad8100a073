"""For a law that has the horizon folded into its gains, and so reads only what a brief predictor holds."""

from typing import NamedTuple

import numpy as np

from ...spec.checks import Array
from ..parts import Part
from ..predict.linear import LinearPredictor
from ..scaling import Posed


class Folded(NamedTuple):
    tail: bool


def free_response(posed: Posed, predictor: LinearPredictor) -> tuple[Array, Array]:
    """Scaled, of shape (outputs, N, ...): per unit of each entry of an output's memory, and of the tail."""
    horizon, memory = posed.model.horizon, predictor.memory
    kept = np.minimum(np.arange(horizon), memory - 1)[:, None] == np.arange(memory)
    later = predictor.of_tail(horizon).levels / posed.output_scale[:, None]
    return np.broadcast_to(1.0 * kept, (posed.outputs, *kept.shape)), later.swapaxes(0, 1)


def prediction_part(posed: Posed, predictor: LinearPredictor, planned: int) -> Part:
    """The outputs under the first `planned` unknowns, for whoever asks."""
    part = Part("solve/folded", Folded(predictor.states > 0))
    responses = np.dstack([posed.cost().matrix[:, :, :planned], free_response(posed, predictor)[1]])
    part.table("later_rise", responses, "What each move, and then each state of the tail, adds ahead.")
    return part
