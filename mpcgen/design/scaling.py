"""The problem in the units that the C works in, with its sizes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..models.problem import Problem, cost_condition, cost_root, dynamic_matrix
from ..spec.checks import Array
from .platform import Platform, Span


@dataclass(frozen=True, eq=False)
class Scaled:
    """A scaled move is du / input_scale, and a scaled output y / output_scale. Disturbances are not scaled.

    The scales make the Hessian's diagonal and the largest step responses about 1, whatever the user's units.
    They are powers of two, so that scaling rounds nothing.
    """

    problem: Problem
    platform: Platform
    input_scale: Array
    output_scale: Array
    cost_scale: float

    @property
    def inputs(self) -> int:
        return len(self.input_scale)

    @property
    def outputs(self) -> int:
        return len(self.output_scale)

    @property
    def unknowns(self) -> int:
        return self.inputs * len(self.problem.tuning.blocks)

    @property
    def horizon(self) -> Span:
        return self.platform.span(self.problem.tuning.prediction)

    @property
    def width(self) -> Span:
        return self.platform.span(self.unknowns)

    @property
    def column_scale(self) -> Array:
        return np.append(self.input_scale, np.ones(len(self.problem.spec.disturbances)))

    @cached_property
    def limited_inputs(self) -> Array:
        return np.array([(s.min, s.max, s.max_move) != (None, None, None) for s in self.problem.spec.inputs])

    @cached_property
    def limited_outputs(self) -> Array:
        """The outputs whose limits something in the C reads."""
        seen = self.problem.solver == "qp" or self.problem.has_target
        return np.array([seen and (s.min, s.max) != (None, None) for s in self.problem.spec.outputs])

    def steps(self, count: int) -> Array:
        """S_0..S_count, of shape (rules, count + 1, outputs, columns)."""
        return self.problem.steps(count) * self.column_scale / self.output_scale[:, None]

    @property
    def weight(self) -> Array:
        """Of shape (outputs, N)."""
        return (self.problem.tuning.weight * self.output_scale**2 * self.cost_scale).T

    @property
    def move_weight(self) -> Array:
        """Of shape (rules, unknowns)."""
        weights = self.problem.tuning.move_weight * self.input_scale**2 * self.cost_scale
        return weights.reshape(len(weights), -1)

    @property
    def limit_weight(self) -> Array:
        return self.problem.tuning.limit_weight * self.output_scale**2 * self.cost_scale

    def cost(self, rule: int = 0) -> "Cost":
        tuning = self.problem.tuning
        matrix = dynamic_matrix(self.steps(tuning.prediction)[rule], tuning, self.inputs).transpose(1, 0, 2)
        scale = np.tile(self.input_scale, len(tuning.blocks)) * np.sqrt(self.cost_scale)
        return Cost(matrix, cost_root(self.problem, rule) * scale)

    def first_move_gains(self, rule: int = 0) -> Array:
        """The first move without limits per unit of each predicted error, of shape (inputs, outputs, N)."""
        cost = self.cost(rule)
        first = cost.directions(np.eye(self.inputs, self.unknowns))
        return np.einsum("ju,opu,op->jop", first, cost.matrix, self.weight)


@dataclass(frozen=True, eq=False)
class Cost:
    """One linear model's dynamic matrix, of shape (outputs, N, unknowns), and R with R'R the Hessian."""

    matrix: Array
    root: Array

    @cached_property
    def condition(self) -> float:
        return cost_condition(self.root)

    def directions(self, rows: Array) -> Array:
        """Each row times the inverse Hessian."""
        flat = rows.reshape(-1, len(self.root)).T
        return linalg.cho_solve((self.root, False), flat).T.reshape(rows.shape)


def scale(problem: Problem, platform: Platform) -> Scaled:
    tuning, inputs = problem.tuning, len(problem.spec.inputs)
    steps = problem.steps(tuning.prediction)[:, 1:, :, :inputs]
    curvature = np.einsum("po,rpoj->rj", tuning.weight, steps**2) + tuning.move_weight[:, 0]
    natural = np.exp(-0.5 * np.log(curvature).mean(axis=0))
    size = _power_of_two(np.exp(np.log(problem.input_span / natural).mean()))
    input_scale = _power_of_two(natural * size)
    reach = (problem.effect[:, :inputs] * input_scale).max(axis=1)
    output_scale = _power_of_two(np.where(reach > 0, reach, problem.output_span))
    return Scaled(problem, platform, input_scale, output_scale, float(size**-2))


def _power_of_two(values: Array) -> Array:
    return np.exp2(np.round(np.log2(values)))
