"""What each limit watches along the horizon: one output, or a weighted sum of signals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...formulation.limits import LimitBlock
from ...spec.checks import Array
from ..parts import Part, padded
from ..scaling import Cost, Posed, power_of_two


class Sums(NamedTuple):
    fixed: bool
    disturbances: bool
    forecast: bool


class Series:
    """The outputs, and then the sums. `of_limit` is the one that each limit watches.

    A sum at sample p reads the inputs and disturbances there, and the outputs one sample later.
    """

    def __init__(self, posed: Posed) -> None:
        self.posed, self.sums = posed, [block for block in posed.limits if block.only("output") is None]
        singles = [block.only("output") for block in posed.limits if block not in self.sums]
        self.of_limit = np.array([*singles, *(posed.outputs + np.arange(len(self.sums)))], dtype=int)
        self.on_inputs, self.on_outputs = (
            self.factors("input", posed.inputs),
            self.factors("output", posed.outputs),
        )
        sizes = np.abs(np.hstack([self.on_inputs * posed.input_scale, self.on_outputs * posed.output_scale]))
        self.scale = np.append(posed.output_scale, power_of_two(sizes.max(axis=1)))
        self.on_disturbances = self.factors("disturbance", posed.model.disturbances or 1)
        self.input_gain = self._scaled(self.on_inputs, posed.input_scale)
        self.output_gain = self._scaled(self.on_outputs, posed.output_scale)
        self.disturbance_gain = self._scaled(self.on_disturbances, 1.0)

    def factors(self, kind: str, count: int) -> Array:
        """Of each sum on each signal of one kind, in the user's units."""
        return np.array([_factors(block, kind, count) for block in self.sums]).reshape(-1, count)

    def _scaled(self, factors: Array, unit: Array | float) -> Array:
        return factors * unit / self.scale[self.posed.outputs :, None]

    @property
    def weight(self) -> Array:
        """Of each limit's scaled violations."""
        weights = np.array([block.weight for block in self.posed.limits])
        return weights * self.scale[self.of_limit] ** 2 * self.posed.cost_scale

    @property
    def dead_samples(self) -> Array:
        """How many samples of each series no move reaches."""
        dead, horizon = self.posed.model.dead_samples, self.posed.model.horizon
        soonest = np.where(self.on_outputs != 0, dead, horizon).min(axis=1)
        return np.append(dead, np.where(self.on_inputs.any(axis=1), 0, soonest)).astype(int)

    def matrix(self, cost: Cost) -> Array:
        """Each scaled series per unit of each unknown, of shape (series, N, unknowns)."""
        inputs = self.input_gain @ self.posed.model.input_matrix()
        outputs = np.tensordot(self.output_gain, cost.matrix, 1)
        return np.concatenate([cost.matrix, inputs.transpose(1, 0, 2) + outputs])

    def parts(self, responses: bool = True) -> Iterator[Part]:
        """Without `responses`, it is for the solver to work the sums out along the horizon."""
        if not self.sums:
            return
        posed, model, count = self.posed, self.posed.model, len(self.sums)
        settings = Sums(model.fixed, bool(self.on_disturbances.any()), model.forecast)
        yield (part := Part("rows/sums_now", settings))
        part.constant("SUMS", count, "the last limits are on weighted sums")
        part.constant("FIRST_SUM", len(posed.limits) - count)
        for kind, factors, gains in (
            ("input", self.on_inputs, self.input_gain),
            ("output", self.on_outputs, self.output_gain),
            ("disturbance", self.on_disturbances, self.disturbance_gain),
        ):
            part.table(f"sum_{kind}", factors, f"The factor of each sum on each {kind}.")
            part.table(f"sum_{kind}_gain", gains, f"The same for scaled {kind}s.")
        part.reals("sum_now", (count,), "each sum's present value")
        if not responses:
            return
        part = Part("rows/sums", settings)
        part.reals("sum_free", (count, posed.horizon.padded), "how far each sum will move if the inputs stay")
        comment = "each sum's response to each unknown"
        if model.fixed:
            each = self.matrix(posed.cost())[posed.outputs :].transpose(0, 2, 1)
            part.table("sum_response", padded(each, posed.horizon.padded), f"{comment.capitalize()}.")
        else:
            part.reals("sum_response", (count, posed.unknowns, posed.horizon.padded), comment)
        yield part


def _factors(block: LimitBlock, kind: str, count: int) -> Array:
    factors = np.zeros(count)
    for term in block.terms:
        if term.kind == kind:
            factors[term.signal] += term.factor
    return factors
