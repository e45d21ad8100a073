"""A plan of "nmpc", and what a run of the model makes of it."""

from dataclasses import dataclass

from ..spec.checks import Array
from .predictors import Forecast


@dataclass(frozen=True, eq=False)
class Trial:
    """A plan, with the model's tangent there.

    `watched` is what the limits watch. `passed` is how far each passes a ranked limit, as a part of its span.
    """

    moves: Array
    states: Array
    tangent: Forecast
    prediction: Array
    cost: float
    gradient: Array
    hessian: Array
    watched: Array
    passed: Array

    @property
    def beyond(self) -> float:
        return float(self.passed.max())

    @property
    def rank(self) -> tuple[float, float]:
        return max(self.beyond, 1e-7), self.cost
