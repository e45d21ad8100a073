"""How far a rank's stage puts its limits above the small part of the cost that keeps it calm."""

import numpy as np

from ..spec.checks import Array
from .limits import LimitBlock
from .stages import StageModel

# One sample of a rank's lightest limit outweighs the whole cost so many times, along its strongest input.
OUTWEIGHS = 1e4
# A stage takes two passes, and more while each leaves under this part of the squared violations.
PASSES, SHRINKS = 8, 0.01
# A plan that holds every rank is not taken if it moves an input by so many spans, and plans without limits.
VIOLENT = 100.0
# Float32 cannot take the stiffness that a sample weaker than this part of the strongest would need.
# With growing modes, their link must stay the stiffer by far.
WEAKEST, WEAKEST_BESIDE_LINK = 1e-3, 0.1


def stiffness_of(block: LimitBlock, model: StageModel, roots: list[Array], by_weakest: bool) -> float:
    """What the limit's weight needs to be multiplied by. `roots` has that of each rule's Hessian.

    Under tariffs alone, the cost has only the moves' weights, which do not follow the responses. A stage then
    goes `by_weakest` sample, or it would concede what it can avoid there.
    """
    needs, weakest = [], WEAKEST_BESIDE_LINK if model.modes else WEAKEST
    for rule, root in enumerate(roots):
        responses = {"input": model.input_matrix(), "output": model.matrix(rule)}
        rows = sum(t.factor * responses[t.kind][:, t.signal] for t in block.terms if t.kind in responses)
        each = (np.square(rows) / np.square(root).sum(axis=0))[:, : model.inputs].max(axis=1)
        reach = max(each[each > 0].min(), weakest * each.max()) if by_weakest and each.any() else each.max()
        needs += [OUTWEIGHS / (block.weight * reach)] if reach > 0 else []
    return float(np.median(needs)) if needs else 1 / block.weight
