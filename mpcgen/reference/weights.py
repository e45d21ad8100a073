"""The weights, tariffs and resting values in force, which a user may change while the controller runs."""

from copy import deepcopy
from typing import Any

import numpy as np

from ..problem import Problem
from ..spec.checks import Array
from ..spec.signals import joined


class Weights:
    """`output` is (N, outputs). `move` is NaN for an input that keeps the spec's move weights.

    `tariff` is (N, inputs and then outputs).
    """

    def __init__(self, problem: Problem) -> None:
        self.spec = problem.spec
        self.output, self.input, self.rest = problem.tuning.weight, problem.input_weight, problem.rest
        self.move = np.full(len(self.input), np.nan)
        self.tariffs = problem.tuning.tariffs
        self.tariff = np.zeros((len(self.output), len(self.input) + self.output.shape[1]))
        if self.tariffs:
            self.tariff[:, self.tariffs.signals] = self.tariffs.values

    @property
    def to_usual_bill(self) -> float:
        """To multiply the tariffs by this is to size the automatic weights by the bill in force."""
        has_weights = self.output.any() or self.input.any() or np.any(self.move > 0)
        if not self.tariffs or not self.tariffs.set_the_unit or has_weights:
            return 1.0
        bill = self.tariffs.bill(self.tariff[:, self.tariffs.signals])
        return self.tariffs.usual_bill / bill if bill else 1.0

    def on_moves(self, own: Array) -> Array:
        """The spec's `own` weight on each planned move, but for those that were changed."""
        changed = np.resize(self.move, len(own))
        return np.where(np.isnan(changed), own, changed)

    def changed(self, name: str, **changes: Any) -> "Weights":
        """A copy with the changes, which have been checked."""
        spec, result = self.spec, deepcopy(self, {id(self.spec): self.spec})
        index = [signal.name for signal in joined(spec.inputs, spec.outputs)].index(name)
        of_inputs = {"rest": result.rest, "weight": result.input, "move_weight": result.move}
        for setting, value in changes.items():
            if setting == "tariff":
                result.tariff[:, index] = value
            elif index >= len(spec.inputs):
                result.output[spec.prediction_start - 1 :, index - len(spec.inputs)] = value
            else:
                of_inputs[setting][index] = value
        return result
