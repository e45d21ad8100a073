"""The rows of a stage. Each signal that the cost or a limit reads is one: outputs, sums, inputs and moves."""

from functools import cached_property

import numpy as np

from ....formulation.ranks import calming_of
from ....spec.checks import Array
from ....spec.signals import ALWAYS
from ...rows.series import Series
from ...scaling import Cost, Posed

# In the line search, a held row is so many times as stiff as the cost is along it.
SEARCH_STIFFNESS = 300.0
# In a Newton step, it is so many times as stiff as the cost and all soft limits together.
NEWTON_STIFFNESS = {"float64": 1e5, "float32": 1e2}


class StageRows:
    """Arrays have one entry for each row. Softness and give are the violation that a unit force buys."""

    def __init__(self, posed: Posed) -> None:
        self.posed, self.series = posed, Series(posed)
        self.first_input = posed.outputs + len(self.series.sums)
        self.first_move = self.first_input + posed.inputs
        self.count = self.first_move + posed.inputs
        self.width = max(posed.platform.rounded(self.count), posed.platform.span(self.first_input).padded)

    def padded(self, values: Array, filler: float = 0.0) -> Array:
        padding = np.full((*values.shape[:-1], self.width - self.count), filler)
        return np.concatenate([values, padding], axis=-1)

    @cached_property
    def weight(self) -> Array:
        """Of each row's square at each stage."""
        posed, model = self.posed, self.posed.model
        weight = np.zeros((model.horizon, self.count))
        weight[:, : posed.outputs] = posed.weight.T
        rests = posed.formulation.rests.weight * posed.input_scale**2 * posed.cost_scale
        weight[:, self.first_input : self.first_move] = rests
        weight[model.starts, self.first_move :] = posed.move_weight[0].reshape(-1, posed.inputs)
        return weight

    @cached_property
    def kinds(self) -> tuple[Array, Array]:
        """The distinct weights of a stage, and which each stage has."""
        weights, kinds = np.unique(self.weight, axis=0, return_inverse=True)
        return weights, kinds.ravel()

    def of_limits(self, values: Array) -> Array:
        """From one entry for each limit."""
        result = np.zeros(self.count)
        result[self.series.of_limit] = values
        return result

    @cached_property
    def is_soft(self) -> Array:
        return self.of_limits(np.array([block.rank is None for block in self.posed.limits])) > 0

    @property
    def softness(self) -> Array:
        return self.of_limits(1 / self.series.weight) * self.is_soft

    @property
    def conceding_softness(self) -> Array:
        """While the joint limits on inputs are met as far as they can be."""
        stiffness = calming_of(self.posed.formulation).stiffness[ALWAYS]
        softness, joint = self.of_limits(1 / (stiffness * self.series.weight)), self.is_joint
        return softness * joint * max(1, (10 * self._least_joint_give[joint] / softness[joint]).max())

    @property
    def is_joint(self) -> Array:
        """Whether a row is a joint limit on inputs, which is always held."""
        return self.of_limits(np.array([block.rank == ALWAYS for block in self.posed.limits])) > 0

    @property
    def _least_joint_give(self) -> Array:
        """The stiffness of such a row has to cancel in the factors, and must leave the cost some digits."""
        return self.compliance * self.is_joint * (10 * self.posed.platform.epsilon)

    @cached_property
    def _normals(self) -> Array:
        """Each row at each stage, per unit of each unknown of the condensed problem."""
        inputs = self.posed.model.input_matrix()
        moves = np.diff(inputs, axis=0, prepend=0)
        return np.concatenate([self.series.matrix(self._cost), *(x.swapaxes(0, 1) for x in (inputs, moves))])

    @cached_property
    def _cost(self) -> Cost:
        return self.posed.cost()

    @cached_property
    def compliance(self) -> Array:
        """How far each row typically gives way to a unit force, where no limit is active."""
        each = np.einsum("rpv,rpv->rp", self._normals, self._cost.directions(self._normals))
        reached = [row[row > 1e-12 * row.max()] for row in each]
        return np.array([np.median(row) if len(row) else 0.0 for row in reached])

    @cached_property
    def curvature(self) -> Array:
        """Along the first move of each input, were every soft limit crossed throughout."""
        inputs = self.posed.inputs
        squares = np.square(self._normals[self.is_soft, :, :inputs]).sum(axis=1)
        return (
            np.square(self._cost.root[:, :inputs]).sum(axis=0) + (1 / self.softness[self.is_soft]) @ squares
        )

    @cached_property
    def least_give(self) -> Array:
        """What stands for an exactly held row in a Newton step. Its multiplier takes up the rest."""
        inputs = self.posed.inputs
        first = np.square(self._normals[:, 0, :inputs]) @ (1 / self.curvature)
        give = first / NEWTON_STIFFNESS[self.posed.platform.precision]
        give[: self.first_input][~self.is_joint[: self.first_input]] = 1.0  # one without limits is never held
        return np.where(self.is_soft, 0.0, np.maximum(give, self._least_joint_give))

    @property
    def search_softness(self) -> Array:
        return self.compliance / SEARCH_STIFFNESS
