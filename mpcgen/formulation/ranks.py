"""How far a rank's stage puts its limits above the small part of the cost that keeps it calm."""

import numpy as np

from ..spec.checks import Array
from .limits import LimitBlock
from .stages import StageModel

# One sample of a rank's lightest limit outweighs the whole cost so many times, along its strongest input.
OUTWEIGHS = 1e4
# A stage takes two passes. More follow, each so much stiffer, while a calm plan may yet meet its rank.
PASSES, STIFFER = 6, 100.0
# A plan that holds every rank is not taken if it moves an input by so many spans, and plans without limits.
VIOLENT = 100.0


def stiffness_of(block: LimitBlock, model: StageModel, roots: list[Array]) -> float:
    """What the limit's weight needs to be multiplied by. `roots` has that of each rule's Hessian."""
    needs = []
    for rule, root in enumerate(roots):
        responses = {"input": model.input_matrix(), "output": model.matrix(rule)}
        rows = sum(t.factor * responses[t.kind][:, t.signal] for t in block.terms if t.kind in responses)
        reach = (np.square(rows) / np.square(root).sum(axis=0))[:, : model.inputs].max()
        needs += [OUTWEIGHS / (block.weight * reach)] if reach > 0 else []
    return float(np.median(needs)) if needs else 1 / block.weight
