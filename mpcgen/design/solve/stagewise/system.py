"""A stage of a linear model's plan."""

from functools import cached_property

import numpy as np
from scipy import linalg

from ....formulation.banded import banded_basis, diagonals
from ....spec.checks import Array
from ...rows.series import Series
from ...scaling import Posed
from .stage import Stage

# Rounding grows with the square of the basis's skew. Each precision can take this much.
MOST_SKEW = {"float64": 300.0, "float32": 3.0}
# An output without a weight counts with this part of a full one.
LEAST_WEIGHT = 1e-3


class System(Stage):
    """The states count from their present values.

    `into` gives x from the `plain` states: the model's, and then the inputs within the dead time.
    """

    def __init__(self, posed: Posed) -> None:
        self.posed, self.model, self.series = posed, posed.model.growth.model, Series(posed)
        a, b, c = self.plain
        c = c / posed.output_scale[:, None]
        root = self._cost_root(a, b, c)
        self.into, self.A = banded_basis(a, b, root, MOST_SKEW[posed.platform.precision])
        self.B, outputs = self.into @ b, np.linalg.solve(self.into.T, c.T).T
        sums = np.hstack([self.series.output_gain @ outputs, self.series.input_gain])
        reads = np.vstack([np.pad(outputs, ((0, 0), (0, posed.inputs))), sums])
        super().__init__(posed, reads, diagonals(self.A)[1], diagonals(self.A.T)[1])
        self._root = np.linalg.solve(self.into.T, root.T).T

    @property
    def _on_inputs(self) -> Array:
        posed = self.posed
        rests = posed.formulation.rests.weight * posed.input_scale**2 * posed.cost_scale
        return np.sqrt(
            rests + posed.move_weight[0, : posed.inputs] + (LEAST_WEIGHT / posed.model.horizon) ** 2
        )

    def _cost_root(self, a: Array, b: Array, c: Array) -> Array:
        """R, with R'R much like the cost to go. Rounding does least harm in states that all cost the same."""
        posed, order, on_inputs = self.posed, len(a), self._on_inputs
        on_outputs = np.sqrt(posed.weight.max(axis=1) + LEAST_WEIGHT / posed.model.horizon)[:, None] * c
        root = np.zeros((order, order))
        for _ in range(min(max(posed.model.horizon, order), 200)):
            later = np.vstack([root, on_outputs]) @ np.hstack([b, a])
            rows = np.vstack([later, on_inputs[:, None] * np.eye(posed.inputs, posed.inputs + order)])
            root = np.asarray(np.linalg.qr(rows, mode="r"))[posed.inputs :, posed.inputs :]
        return np.asarray(np.linalg.qr(np.vstack([root, on_outputs]), mode="r"))

    @property
    def cancellation(self) -> float:
        """How many times B'PB its terms are. The pivots lose that factor in accuracy."""
        terms = np.square(np.abs(self._root) @ np.abs(self.B)).sum(axis=0)
        return float((terms / (np.square(self._root @ self.B).sum(axis=0) + self._on_inputs**2)).max())

    @cached_property
    def plain(self) -> tuple[Array, Array, Array]:
        """A, B and C, with scaled inputs. The outputs and the model's states are in their own units."""
        model, inputs, scale = self.model, self.posed.inputs, self.posed.input_scale
        order, waiting = len(model.A), len(model.head) * inputs
        drive = model.B[:, :inputs] * scale
        c = np.hstack([model.C, *(model.head[:, :, :inputs] * scale)])
        if not waiting:
            return model.A, drive, c
        a = linalg.block_diag(model.A, np.eye(waiting, k=-inputs))
        a[:order, -inputs:] = drive
        return a, np.eye(order + waiting, inputs, -order), c

    @property
    def of_model(self) -> Array:
        """From the model's states to x."""
        return self.into[:, : len(self.model.A)]

    @property
    def foreseen(self) -> Array:
        """What a disturbance adds to each series, from one stage before its sample to the dead time's end."""
        model, posed, series = self.model, self.posed, self.series
        pulses = np.array([model.direct, *model.head, 0 * model.direct])[:, :, posed.inputs :]
        outputs = pulses / posed.output_scale[:, None]
        gains = np.concatenate([outputs, series.output_gain @ outputs], axis=1)
        gains[1, posed.outputs :] += series.disturbance_gain
        return gains
