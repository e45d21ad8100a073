"""The blocks of the cost. Each is a sum of squares, and gives its rows over the unknowns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..spec.checks import Array
from .stages import StageModel
from .terminal import terminal_state


class CostBlock(Protocol):
    def rows(self, model: StageModel, rule: int) -> Array: ...


@dataclass(frozen=True, eq=False)
class Errors:
    """Of the outputs from their set-points. `weight` is (N, outputs), and zero before sample `first`.

    `decay` is the part of a set-point's change that its filter still holds back after one sample.
    """

    weight: Array
    first: int
    preview: bool
    decay: Array

    def rows(self, model: StageModel, rule: int) -> Array:
        return (np.sqrt(self.weight)[:, :, None] * model.matrix(rule)).reshape(-1, model.unknowns)


@dataclass(frozen=True, eq=False)
class Moves:
    """`weight` is (rules, moves, inputs). Each input saves up the moves that are below its `least`."""

    weight: Array
    least: Array

    def rows(self, model: StageModel, rule: int) -> Array:
        return np.sqrt(self.weight[rule].ravel())[:, None] * np.eye(model.planned, model.unknowns)


@dataclass(frozen=True, eq=False)
class Rests:
    """Of the inputs from their resting `value`, at each sample."""

    weight: Array
    value: Array

    def rows(self, model: StageModel, rule: int = 0) -> Array:
        """The first move's columns are also the rows' aims, per unit of each input's way to its rest."""
        roots = np.sqrt(np.outer(np.diff(model.starts, append=model.horizon), self.weight)).reshape(-1, 1)
        return (roots * model.sums[: model.planned])[roots[:, 0] > 0]


@dataclass(frozen=True, eq=False)
class Terminal:
    """The least cost beyond the horizon is the squared length of `root` @ the terminal state."""

    root: Array

    def rows(self, model: StageModel, rule: int = 0) -> Array:
        levels, tail, inputs = model.at_horizon()
        return self.root @ terminal_state(levels, tail, inputs, 0 * levels[0])
