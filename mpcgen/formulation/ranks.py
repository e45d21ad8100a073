"""How far a rank's stage puts its limits above the small part of the cost that keeps it calm."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..problem import Problem
from ..spec.checks import Array
from .limits import LimitBlock
from .stages import StageModel
from .whole import Formulation, formulate

# One sample of a rank's lightest limit outweighs the whole cost so many times, along its strongest input.
OUTWEIGHS = 1e4
# A stage takes two passes. More follow, each so much stiffer, while a calm plan may yet meet its rank.
PASSES, STIFFER = 6, 100.0
# A plan that holds every rank is not taken if it moves an input by so many spans, and plans without limits.
VIOLENT = 100.0


class Calming(NamedTuple):
    """A rank's stage multiplies its limits' weights by its `stiffness`.

    `far_off` is the cost of a change of plan that is out of all proportion: ten spans of each input.
    """

    stiffness: dict[int, float]
    far_off: float


@lru_cache(maxsize=4)
def calming_of(posed: Formulation | Problem) -> Calming:
    """These numbers are part of the control law, so the reference takes them too."""
    formulation = posed if isinstance(posed, Formulation) else formulate(posed)
    model, stiffness = formulation.model, dict[int, float]()
    roots = [formulation.root(rule) for rule in range(model.rules)]
    for block in formulation.limits:
        if block.rank is not None and not block.is_bound:
            stiffness[block.rank] = max(stiffness.get(block.rank, 0.0), _stiffness_of(block, model, roots))
    first = np.square(roots[0][:, : model.inputs]).sum(axis=0)
    return Calming(stiffness, float(first @ (10 * model.input_span) ** 2))


def _stiffness_of(block: LimitBlock, model: StageModel, roots: list[Array]) -> float:
    """What the limit's weight needs to be multiplied by. `roots` has that of each rule's Hessian."""
    needs = []
    for rule, root in enumerate(roots):
        responses = {"input": model.input_matrix(), "output": model.matrix(rule)}
        rows = sum(t.factor * responses[t.kind][:, t.signal] for t in block.terms if t.kind in responses)
        reach = (np.square(rows) / np.square(root).sum(axis=0))[:, : model.inputs].max()
        needs += [OUTWEIGHS / (block.weight * reach)] if reach > 0 else []
    return float(np.median(needs)) if needs else 1 / block.weight
