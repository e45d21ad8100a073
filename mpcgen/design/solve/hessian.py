"""The best plan without limits, from a Hessian that the C forms and factors."""

from typing import NamedTuple

import numpy as np

from ..parts import Part
from ..predict.responses import SAME_SHAPE
from ..scaling import Posed


class Hessian(NamedTuple):
    """Up to four moves are summed in so many `passes`, and more in none."""

    passes: int
    in_registers: bool
    has_linear_outputs: bool
    rests: bool
    keeps_factors: bool
    blends_weights: bool
    prices_idling: bool


def hessian_part(posed: Posed, is_small: bool, rules: list[int] | None, prices_idling: bool) -> Part:
    """With `rules`, the responses to the moves are a blend of theirs."""
    model, vectors, part = posed.model, posed.platform.vectors, Part("solve/law_hessian")
    is_linear = np.zeros(posed.outputs, dtype=bool)
    if is_small and rules and posed.outputs > 1 and not posed.formulation.tunable:
        matrices = np.array([model.matrix(rule) for rule in rules])
        matrices = matrices * posed.unknown_scale / posed.output_scale[:, None]
        is_alike = np.ptp(matrices, axis=0).max(axis=0) <= SAME_SHAPE * np.abs(matrices).max(axis=(0, 1))
        is_linear = is_alike.all(axis=1) & (not is_alike.all())
        own = matrices[0][:, is_linear]
        share = np.einsum("poa,op,pob->ab", own, posed.weight[is_linear], own)
        part.table("linear_products", share, "M'WM of the outputs that all the rules model alike.")
        part.table("is_linear", is_linear.astype(int), "Whether an output is one of those.")
    # The sums of four moves do not fit into 16 vector registers.
    passes = is_small * (1 + bool(is_linear.any() or (vectors and posed.unknowns > 3)))
    shape = (passes, is_small and vectors, bool(is_linear.any()))
    part.settings = Hessian(*shape, posed.rests, model.fixed, not model.is_run, prices_idling)
    return part
