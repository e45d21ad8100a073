"""The limits in force, which a user may change while the controller runs."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..formulation.stages import stage_model
from ..problem import Problem
from ..protocol import interface_of
from ..spec.checks import Array
from ..spec.signals import rank_of
from .qp import Bounds
from .watched import Watched


class Limits:
    """The output limits have a row for each predicted sample, and so may the `disturbances`."""

    def __init__(self, problem: Problem) -> None:
        self.spec, self.moves = problem.spec, len(problem.tuning.blocks)
        self.interface = interface_of(problem)
        self.in_force = dict(self.interface.limits)
        inputs, outputs = problem.spec.inputs, problem.spec.outputs
        self.input_min, self.input_max = problem.limits(inputs, "min"), problem.limits(inputs, "max")
        self.output_min, self.output_max = (
            np.tile(problem.limits(outputs, field), (problem.tuning.prediction, 1))
            for field in ("min", "max")
        )
        self.sums = problem.sums
        self.sum_min, self.sum_max = (
            np.array([getattr(s, side) for s in self.sums]) for side in ("low", "high")
        )
        self.max_move = problem.limits(inputs, "max_move")
        self.resolution, self.disturbances = float(np.finfo(float).eps), problem.nominal.z
        self._limited = _limited(problem)
        self._weight = self._limited.weight
        self.grace = np.minimum(1e-9 * problem.input_span, 1e-9)

    def change(self, name: str, **changes: Any) -> None:
        """Changes all the limits given, or raises ValueError and changes none."""
        self.in_force[name] = self.interface.check_limits(name, self.in_force, **changes)
        if name in self.interface.joint:
            own = [each.limit == self.interface.joint.index(name) for each in self.sums]
            self.sum_max[own] = high = self.in_force[name].get("max", np.inf)
            self.sum_min[own] = self.in_force[name].get(
                "min", -high if name in self.interface.circles else -np.inf
            )
            return
        if name in self.interface.inputs:
            index = self.interface.inputs.index(name)
            tables = {"min": self.input_min, "max": self.input_max, "max_move": self.max_move}
        else:
            index = self.interface.outputs.index(name)
            tables = {"min": self.output_min, "max": self.output_max}
        for field, value in self.in_force[name].items():
            tables[field][..., index] = value

    def for_target(self, u: Array) -> "Limits":
        """Under `hold`, an input that may not move from `u` has no other steady state."""
        if self.spec.economics is None or not self.spec.economics.hold:
            return self
        limits = copy(self)
        limits.input_min, limits.input_max = np.where(self.max_move > 0, [self.input_min, self.input_max], u)
        return limits

    def follow_tariffs(self, problem: Problem, factor: float) -> None:
        """Multiplies the weights that are in the tariffs' unit as those have been."""
        assert problem.tuning.tariffs is not None
        factors = np.clip(factor, *problem.tuning.tariffs.factor_range(self._weight, self._limited.span))
        self._limited = replace(
            self._limited, weight=self._weight * np.where(problem.follows_tariffs, factors, 1)
        )

    def bounds(self, u: Array) -> Bounds:
        """Where u lies outside its range, each bound gives way to what full moves can reach by then."""
        reach = np.arange(1, self.moves + 1)[:, None] * self.max_move
        low, high = np.minimum(self.input_min - u, reach), np.maximum(self.input_max - u, -reach)
        move = np.broadcast_to(self.max_move, reach.shape)
        return Bounds(move, low, high, (self.input_min - u, self.input_max - u), self._watched(u))

    def _watched(self, u: Array) -> Watched:
        base = np.zeros(self._limited.base.shape)
        for column, each in enumerate(self.sums, len(self.spec.outputs)):
            base[:, column] = u @ each.on_inputs + self.disturbances @ each.on_disturbances
        low, high = (
            np.hstack([own, np.tile(joint, (len(own), 1))])
            for own, joint in ((self.output_min, self.sum_min), (self.output_max, self.sum_max))
        )
        return replace(self._limited, base=base, low=low, high=high, resolution=self.resolution)

    def outside(self, u: Array) -> Array:
        rounding = 4 * self.resolution * np.abs(u) + self.grace
        return np.asarray((u < self.input_min - rounding) | (u > self.input_max + rounding))

    def clip(self, wanted: Array, u: Array) -> Array:
        """The nearest input that may follow u. The move limit wins over the range."""
        return np.clip(np.clip(wanted, self.input_min, self.input_max), u - self.max_move, u + self.max_move)

    def inside_margins(self) -> tuple[Array, Array]:
        """The last output limits, drawn in by their margins, but never past each other."""
        low, high = self.output_min[-1], self.output_max[-1]
        margin = np.minimum([s.margin for s in self.spec.outputs], (high - low) / 2)
        return low + margin, high - margin


def _limited(problem: Problem) -> Watched:
    """All that stays from sample to sample."""
    spec, tuning, sums, nominal = problem.spec, problem.tuning, problem.sums, problem.nominal
    on_outputs = np.column_stack([np.eye(len(spec.outputs)), *(each.on_outputs for each in sums)])
    on_inputs = np.vstack(
        [np.zeros((len(spec.outputs), len(spec.inputs))), *(each.on_inputs for each in sums)]
    )
    samples = np.arange(tuning.prediction)[:, None]
    on_moves = np.array([np.kron(is_made, on_inputs) for is_made in tuning.starts <= samples])
    is_live = (samples >= stage_model(problem).dead_samples) @ (on_outputs != 0) | on_inputs.any(axis=1)
    ranks = [*map(rank_of, spec.outputs), *(each.rank for each in sums)]
    zeros, span = np.zeros(is_live.shape), np.append(problem.output_span, [each.span for each in sums])
    return Watched(
        base=zeros,
        on_outputs=on_outputs,
        on_moves=on_moves,
        low=zeros,
        high=zeros,
        nominal=np.append(nominal.y, [each.value(nominal.u, nominal.y, nominal.z) for each in sums]),
        span=span,
        weight=np.append(tuning.limit_weight, [each.weight for each in sums]),
        rank=np.array([np.inf if rank is None else rank for rank in ranks]),
        is_live=is_live,
        resolution=0.0,
        most_motion=10 * span if tuning.tariffs else np.inf,
    )
