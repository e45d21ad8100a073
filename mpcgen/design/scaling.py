"""The formulation in the units that the C works in, with its sizes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..formulation.limits import LimitBlock
from ..formulation.stages import StageModel
from ..formulation.whole import Formulation, cost_condition
from ..problem import Problem
from ..spec.checks import Array
from .platform import Platform, Span


@dataclass(frozen=True, eq=False)
class Posed:
    """All that a solver is designed from: the formulation, its scales and the platform.

    A scaled move is du / input_scale, and a scaled output y / output_scale. Disturbances are not scaled.
    The scales make the Hessian's diagonal and the largest step responses about 1, whatever the user's units.
    They are powers of two, so that scaling rounds nothing.
    """

    formulation: Formulation
    platform: Platform
    input_scale: Array
    output_scale: Array
    cost_scale: float

    @property
    def model(self) -> StageModel:
        return self.formulation.model

    @property
    def inputs(self) -> int:
        return self.model.inputs

    @property
    def outputs(self) -> int:
        return self.model.outputs

    @property
    def unknowns(self) -> int:
        return self.model.unknowns

    @property
    def unknown_scale(self) -> Array:
        return np.resize(self.input_scale, self.unknowns)

    @property
    def starts(self) -> Array:
        """The sample at which each move is made. Those that stand for growing modes come after the plan."""
        model = self.model
        return np.append(model.starts, [sum(model.blocks)] * (model.moves - len(model.blocks))).astype(int)

    @property
    def horizon(self) -> Span:
        return self.platform.span(self.model.horizon)

    @property
    def width(self) -> Span:
        return self.platform.span(self.unknowns)

    @property
    def rests(self) -> bool:
        """Whether any input is drawn to a resting value, or can be."""
        return bool(self.formulation.rests.weight.any()) or self.formulation.tunable

    @cached_property
    def bounds(self) -> list[LimitBlock]:
        """The limits on one input, or on its moves."""
        return [block for block in self.formulation.limits if block.is_bound]

    @cached_property
    def limits(self) -> list[LimitBlock]:
        """The others, as the C numbers them: those on one output, and then those on sums."""
        others = (block for block in self.formulation.limits if not block.is_bound)
        return sorted(others, key=lambda block: block.only("output") is None)

    @property
    def scheduled(self) -> bool:
        return any(block.scheduled for block in self.limits)

    @property
    def ranks(self) -> list[int]:
        """Those that the limits have, in their order."""
        return sorted({block.rank for block in self.limits if block.rank is not None})

    @property
    def ranked(self) -> bool:
        return bool(self.ranks)

    @property
    def is_far_off(self) -> bool:
        """Whether tariffs put the best plan without limits far off."""
        return bool(self.formulation.tariffs and self.formulation.tariffs.is_unchecked)

    @property
    def skips_dual(self) -> bool:
        """The dual method's warm start needs the limits' weights to stay. And from a plan that is far off,
        it has too few digits left for float32, or to hold a rank.
        """
        lacks_digits = self.is_far_off and (self.platform.single or self.ranked)
        return bool(self.formulation.limits) and (self.reweighs or lacks_digits)

    @property
    def bill_apart(self) -> bool:
        """Whether `unlimited` leaves the tariffs out, for the primal method to add. Levels need them in."""
        return self.skips_dual and not self.formulation.levels

    @property
    def reweighs(self) -> bool:
        """Whether any limit's weight is scaled at run time, along with the tariffs."""
        return any(block.follows_tariffs for block in self.limits)

    def bounds_on(self, kind: str) -> tuple[Array, Array]:
        """The least and the most of each "input" or "move", in the user's units."""
        low, high = np.full(self.inputs, -np.inf), np.full(self.inputs, np.inf)
        for block in self.bounds:
            if (j := block.only(kind)) is not None:
                low[j], high[j] = block.low, block.high
        return low, high

    @property
    def weight(self) -> Array:
        """Of shape (outputs, N)."""
        return (self.formulation.errors.weight * self.output_scale**2 * self.cost_scale).T

    @property
    def move_weight(self) -> Array:
        """Of shape (rules, unknowns)."""
        weights = self.formulation.moves.weight * self.input_scale**2 * self.cost_scale
        return weights.reshape(len(weights), -1)

    def cost(self, rule: int = 0) -> "Cost":
        matrix = self.model.matrix(rule) * self.unknown_scale / self.output_scale[:, None]
        root = self.formulation.root(rule) * self.unknown_scale * np.sqrt(self.cost_scale)
        return Cost(matrix.transpose(1, 0, 2), root, self.model.link * self.unknown_scale)

    def first_move_gains(self, cost: "Cost") -> Array:
        """The first move without limits per unit of each predicted error, of shape (inputs, outputs, N)."""
        first = cost.directions(np.eye(self.inputs, self.unknowns))
        return np.einsum("ju,opu,op->jop", first, cost.matrix, self.weight)


@dataclass(frozen=True, eq=False)
class Scaled(Posed):
    """With the whole problem, for the stages around the solver."""

    problem: Problem

    @property
    def column_scale(self) -> Array:
        return np.append(self.input_scale, np.ones(len(self.problem.spec.disturbances)))

    def steps(self, count: int) -> Array:
        """S_0..S_count, of shape (rules, count + 1, outputs, columns)."""
        return self.problem.steps(count) * self.column_scale / self.output_scale[:, None]


@dataclass(frozen=True, eq=False)
class Cost:
    """One linear model's dynamic matrix, of shape (outputs, N, unknowns), and R with R'R the Hessian.

    Every plan keeps `link` @ unknowns at the present size of any growing modes.
    """

    matrix: Array
    root: Array
    link: Array

    @cached_property
    def condition(self) -> float:
        return cost_condition(self.root)

    @cached_property
    def _along_link(self) -> tuple[Array, Array]:
        """The changes of plan that keep the link, and the root of their Hessian."""
        sizes = np.linalg.norm(self.root, axis=0)
        basis = linalg.qr((self.link / sizes).T)[0][:, len(self.link) :] / sizes[:, None]
        return basis, np.asarray(np.linalg.qr(self.root @ basis, mode="r"))

    def directions(self, rows: Array) -> Array:
        """Each row times the inverse Hessian."""
        flat = rows.reshape(-1, len(self.root)).T
        if not len(self.link):
            return linalg.cho_solve((self.root, False), flat).T.reshape(rows.shape)
        basis, root = self._along_link
        return (basis @ linalg.cho_solve((root, False), basis.T @ flat)).T.reshape(rows.shape)

    def stopping_plans(self) -> Array:
        """The cheapest plan for a unit size of each growing mode."""
        sizes = np.linalg.norm(self.root, axis=0)
        plans = np.linalg.pinv(self.link / sizes).T / sizes
        return plans - self.directions(plans @ self.root.T @ self.root)


def scale(problem: Problem, formulation: Formulation, platform: Platform) -> Scaled:
    tuning, model, inputs = problem.tuning, formulation.model, formulation.model.inputs
    if model.modes:
        steps = model.steps(1, tuning.prediction)[None]
        effect = np.abs(steps).max(axis=(0, 1))
    else:
        steps, effect = problem.steps(tuning.prediction)[:, 1:, :, :inputs], problem.effect[:, :inputs]
    curvature = np.einsum("po,rpoj->rj", tuning.weight, steps**2) + tuning.move_weight[:, 0]
    curvature += tuning.prediction * problem.input_weight
    if formulation.terminal:
        curvature += (formulation.terminal.rows(model)[:, :inputs] ** 2).sum(axis=0)
    natural = np.exp(-0.5 * np.log(curvature).mean(axis=0))
    size = power_of_two(np.exp(np.log(problem.input_span / natural).mean()))
    input_scale = power_of_two(natural * size)
    reach = (effect * input_scale).max(axis=1)
    output_scale = power_of_two(np.where(reach > 0, reach, problem.output_span))
    return Scaled(formulation, platform, input_scale, output_scale, float(size**-2), problem)


def power_of_two(values: Array) -> Array:
    return np.exp2(np.round(np.log2(values)))
