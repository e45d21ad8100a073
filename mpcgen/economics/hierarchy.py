"""The economic layers on top of a controller."""

import os
from typing import Any

import numpy as np

from ..models.equations.steady import steady_state
from ..models.equations.traced import Point
from ..models.process import static_gain
from ..protocol import Controller
from ..reference.controller import Reference
from ..reference.limits import Limits
from ..reference.samples import faults, usable
from ..reference.target import best_target, demands, linear_rests
from ..reference.weights import Weights
from ..resolve import resolve
from ..spec.checks import Array
from ..spec.errors import SpecError
from ..spec.loading import as_spec
from ..spec.signals import joined
from ..spec.spec import Spec
from ..spec.status import Status
from .optimum import Optimiser, held_setpoints


class Hierarchy:
    """Runs a controller at the set-points that the spec's economics choose. Call `step` once per sample.

    Where an optimiser finds no answer, the next layer down or the last set-point serves.

    Args:
        spec: A Spec with economics, or the path of such a spec file.
        controller: A generated Controller. Default: a Reference.

    Attributes:
        target: The set-point of the last step.
        status: The controller's Status, with NOT_CONVERGED where an optimiser failed.
        failure: Why it did.

    Example:
        >>> spec = Spec(
        ...     name="boiler",
        ...     sample_time=1,
        ...     model=TransferFunction([2], [8, 1]),
        ...     inputs=[Input("fuel", min=0, max=10)],
        ...     outputs=[Output("steam", max=15, margin=1)],
        ...     economics=Economics(lambda u, y, z: 3 * u[0] - 2 * y[0]),
        ... )
        >>> hierarchy = Hierarchy(spec)
        >>> fuel = hierarchy.step(y=[0])
        >>> print(hierarchy.target.round(3))
        [14.]
    """

    def __init__(self, spec: Spec | str | os.PathLike[str], controller: Controller | None = None) -> None:
        spec = as_spec(spec)
        self._problem = problem = resolve(spec)
        self._process = problem.plant
        self._optimiser = Optimiser(problem, self._process)
        assert spec.economics is not None
        self._economics, self._limits = spec.economics, Limits(problem)
        self._weights = Weights(problem)
        self._prices = self._optimiser.cost.prices(problem.nominal)
        self._near = self._process.nominal
        linear_plant = self._process.equations is None and self._process.rule_base is None
        self._is_linear = linear_plant and self._optimiser.cost.is_linear
        self._linear_cost_serves = True
        self.controller: Controller = Reference(spec) if controller is None else controller
        self._restart(self.controller.plan[0], self.controller.prediction[0], problem.nominal.z)

    def reset(self, u: Any, y: Any, z: Any = None, x: Any = None, at_rest: bool = True) -> None:
        """Restarts at the inputs `u`, outputs `y` and disturbances `z`; in motion with `x`, or not `at_rest`.

        The next step searches for the best steady state afresh.
        """
        motion: dict[str, Any] = {} if x is None and at_rest else {"x": x, "at_rest": at_rest}
        self.controller.reset(u, y, z, **motion)
        self._restart(self.controller.plan[0], self.controller.prediction[0], _finite(z, self._z))

    def _restart(self, u: Array, y: Array, z: Array) -> None:
        self._u, self.target, self._z, self._sample = u, y, z, 0
        self._held = y[None]
        self.status, self.failure = Status(self.controller.status), ""

    def track(self, u: Any) -> None:
        """Says which inputs `u` really reached the plant since the last step."""
        self.controller.track(u)
        self._u = _finite(u, self._u)

    def set_limits(
        self, name: str, *, min: Any = None, max: Any = None, max_move: float | None = None
    ) -> None:
        """Changes `min`, `max` or `max_move` of the signal `name`, in every layer."""
        self.controller.set_limits(name, min=min, max=max, max_move=max_move)
        self._limits.change(name, min=min, max=max, max_move=max_move)

    def set_rest(self, name: str, value: float) -> None:
        """Changes the resting `value` of the input `name`, until the next target takes its place."""
        self.controller.set_rest(name, value)

    def set_tariff(self, name: str, value: Any) -> None:
        """Changes the tariff of the signal `name` to `value`, in the controller."""
        self.controller.set_tariff(name, value)

    def set_weights(self, name: str, **weights: float | None) -> None:
        """Changes the `weights` of the signal `name` in a tunable controller."""
        self.controller.set_weights(name, **weights)
        if weights.get("weight") is not None:
            self._weights = self._weights.changed(name, weight=float(weights["weight"] or 0))

    def _rest_at(self, u: Array) -> None:
        spec = self._problem.spec
        for signal, value in zip(spec.inputs, u, strict=True):
            if signal.weight or spec.tunable:
                self.controller.set_rest(signal.name, value)

    def step(self, y: Any, z: Any = None, setpoint: Any = None) -> Array:
        """Takes the outputs `y` and disturbances `z`, chooses the set-point, and returns the inputs.

        Of `setpoint` it reads only the entries of the outputs in `hold`. Without one, they keep their last.
        """
        before, bad = self._held[-1], Status.OK if setpoint is None else self._take_held(setpoint)
        measured = np.ravel(z)[: len(self._z)] if self._problem.spec.forecast and z is not None else z
        self._z, self.failure = _finite(measured, self._z), ""
        if self._problem.estimated.any():
            self._z = np.where(self._problem.estimated, self.controller.disturbances, self._z)
        has_layer = self._economics.target is not None and self._linear_cost_serves
        is_stale = not has_layer and (self._held[-1] != before).any()
        optimised = (is_stale or self._sample % self._economics.period == 0) and self._optimise()
        # Only the controller's own target knows the loads, without which no set-point would be held exactly.
        holds = self._problem.has_target and bool(self._problem.held.any())
        follows = (holds or not optimised) and self._linear_cost_serves
        if follows and self._economics.target == "plant":
            self._follow_plant()
        in_controller = follows and self._economics.target == "controller"
        if holds and not in_controller:
            self.controller.set_prices(None, None)
        try:
            self._u = self.controller.step(y, self._setpoint(in_controller), z)
        finally:
            if holds and not in_controller:
                self.controller.set_prices(*self._prices)
        if in_controller:
            self.target = self.controller.target
        self.status = (
            Status(self.controller.status) | bad | (Status.NOT_CONVERGED if self.failure else Status.OK)
        )
        self._sample += 1
        return self._u.copy()

    def _take_held(self, setpoint: Any) -> Status:
        problem = self._problem
        rows = np.where(problem.held, held_setpoints(problem, setpoint), self._held[-1])
        self._held = np.where(usable(rows, problem.spec.outputs), rows, self._held[: len(rows)])
        return faults(rows, problem.spec.outputs)

    def _setpoint(self, in_controller: bool) -> Array | None:
        """What the controller gets. A held output that can reach its last set-point follows all of them."""
        if not self._problem.held.any():
            return None if in_controller else self.target
        reaches = in_controller | (np.abs(self.target - self._held[-1]) <= 1e-9 * self._problem.output_span)
        rows = np.where(self._problem.held & reaches, self._held, self.target)
        return rows if len(rows) > 1 else rows[0]

    def _optimise(self) -> bool:
        near = Point(self._u, self.target, self._z)
        try:
            point, is_corner, self.failure = self._optimiser.solve(
                self._z, self._limits.for_target(self._u), self._held[-1], self._weights.output, near
            )
            self._prices = self._optimiser.cost.prices(point)
        except SpecError as error:
            self.failure = str(error)
            return False
        self._linear_cost_serves = self._is_linear or is_corner
        # An integrating output can rest anywhere, so it leaves its set-point only for a price.
        idle = self._optimiser.lone_levels & (self._prices[1] == 0)
        self.target = np.where(idle, np.clip(self.target, *self._limits.inside_margins()), point.y)
        self._rest_at(point.u)
        if self._economics.target == "controller":
            self.controller.set_prices(*self._prices)
        return True

    def _follow_plant(self) -> None:
        try:
            rests = linear_rests(self._problem, *self._static_model(), self.target)
        except SpecError as error:
            self.failure = str(error)
            return
        wanted = demands(self._problem, self._limits, self._z, self._held[-1], self._weights.output)
        target = best_target(self._problem, self._limits, wanted, self._prices, self._u, rests, self.target)
        if target is None:
            self.failure = "the linear cost falls without end; give the inputs a min and a max."
        else:
            self.target = target.y
            self._rest_at(target.u)

    def _static_model(self) -> tuple[Array, Array, Array]:
        """The plant's outputs at rest under the present u and z, their gains, and which of them ramp."""
        process, spec, inputs = self._process, self._problem.spec, len(self._u)
        v = np.concatenate([self._u, self._z])
        names = [signal.name for signal in joined(spec.inputs, spec.disturbances)]

        def held(values: Array) -> dict[str, float]:
            return dict(zip(names, values.tolist(), strict=True))

        if process.equations is not None:
            self._near = point = steady_state(process.equations, held(v), self._near)
            gain, ramps = static_gain(process.equations.sample(point, "the present input"))
            return np.where(ramps, 0.0, point.y), gain[:, :inputs], ramps
        if process.rule_base is not None:
            nudges = 1e-5 * np.eye(inputs, len(v)) * self._problem.input_span[:, None]
            y, *nudged = (process.rest_of_rules(held(values)).y for values in (v, *(v + nudges)))
            return y, (np.array(nudged) - y).T / nudges.sum(axis=1), np.zeros(len(y), dtype=bool)
        gain, ramps = static_gain(process.linear)
        return (
            np.where(ramps, 0.0, process.nominal.y) + gain @ (v - process.nominal.v),
            gain[:, :inputs],
            ramps,
        )


def _finite(values: Any, last: Array) -> Array:
    values = last if values is None else np.atleast_1d(np.array(values, dtype=float))
    if values.shape != last.shape:
        raise ValueError(f"got {values.tolist()}; give {len(last)} value(s).")
    return np.where(np.isfinite(values), values, last)
