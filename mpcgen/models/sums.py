"""A spec's `limits` as ranges on weighted sums, with every choice made."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..spec.checks import Array
from ..spec.limits import Circle, ranks_by_name
from ..spec.spec import Spec
from .spans import limits

# A circle is the polygon of so many sides inside it, which comes to within cos(pi / SIDES) of the radius.
SIDES = 20
# Its corners stay inside by more than float32 rounds.
INSIDE = 1 - 2e-6


@dataclass(frozen=True, eq=False)
class Sum:
    """low <= on_inputs @ u + on_disturbances @ z + on_outputs @ y <= high, for spec.limits[`limit`].

    Along the horizon it reads u and z at one sample, and y at the next. A circle has one for each pair of
    opposite sides, whose range is from minus the radius to the radius.
    """

    limit: int
    on_inputs: Array
    on_disturbances: Array
    on_outputs: Array
    low: float
    high: float
    span: float
    weight: float
    rank: int | None

    def value(self, u: Array, y: Array, z: Array) -> Array:
        return u @ self.on_inputs + z @ self.on_disturbances + y @ self.on_outputs


def sums_of(
    spec: Spec, input_span: Array, output_span: Array, priced: Callable[[float, float], float] | None = None
) -> Iterator[Sum]:
    """`priced` gives the default weight under tariffs, from the usual one and the span."""
    importance = np.array([np.max(output.weight) or 1.0 for output in spec.outputs])
    ranks = ranks_by_name(spec)
    for index, limit in enumerate(spec.limits):
        u, z, y = (
            np.array([limit.terms.get(signal.name, 0.0) for signal in group])
            for group in (spec.inputs, spec.disturbances, spec.outputs)
        )
        span = float(np.abs(u) @ input_span + np.abs(y) @ output_span)
        low, high = limits([limit], "min")[0], limits([limit], "max")[0]
        rank = ranks[limit.name]
        weight = limit.limit_weight or 1000 / (y**2 @ (1 / importance) if y.any() else span**2)
        if priced and not limit.limit_weight:
            weight = priced(weight, span)
        if not isinstance(limit, Circle):
            yield Sum(index, u, z, y, low, high, span, weight, rank)
            continue
        # The corners lie on the axes, where inputs are most often wanted in full.
        for angle in np.pi / SIDES * np.arange(1, SIDES, 2):
            side = np.zeros(len(u))
            side[u != 0] = np.array([np.cos(angle), np.sin(angle)]) / np.cos(np.pi / SIDES) / INSIDE
            yield Sum(index, side, z, y, -high, high, span, weight, rank)
