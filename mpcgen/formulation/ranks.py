"""How far a rank's stage puts its limits above the small part of the cost that keeps it calm."""

import numpy as np

from ..spec.checks import Array
from .limits import LimitBlock
from .stages import StageModel

# One sample of a rank's lightest limit outweighs the whole cost so many times, along its strongest input.
OUTWEIGHS = 1e4
# Each pass of a stage leaves about one part in OUTWEIGHS of a violation that it can remove.
PASSES = 3


def stiffness_of(block: LimitBlock, model: StageModel, roots: list[Array]) -> float:
    """What the limit's weight needs to be multiplied by. `roots` has that of each rule's Hessian."""
    needs = []
    for rule, root in enumerate(roots):
        responses = {"input": model.input_matrix(), "output": model.matrix(rule)}
        rows = sum(t.factor * responses[t.kind][:, t.signal] for t in block.terms if t.kind in responses)
        reach = (np.square(rows) / np.square(root).sum(axis=0))[:, : model.inputs].max()
        needs += [OUTWEIGHS / (block.weight * reach)] if reach > 0 else []
    return float(np.median(needs)) if needs else 1 / block.weight
