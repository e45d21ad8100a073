"""The plants that simulations run against."""

from collections import deque
from typing import Protocol

import casadi
import numpy as np

from ..models.equations import Equations, Point
from ..models.process import Process
from ..models.rule_base import RuleBase, point_near
from ..models.sampled import Motion, Sampled
from ..models.sampling import split_delay
from ..spec.checks import Array
from ..spec.errors import SpecError


class Plant(Protocol):
    def measure(self, z: Array) -> Array:
        """y(k), with the last input still acting."""

    def advance(self, u: Array, z: Array) -> None:
        """Holds u and z for one sample."""


def start_plant(process: Process, rest: Point) -> tuple[Plant, Point]:
    """The plant at rest, and the point where it is: an Ode can rest only at a true steady state."""
    if process.equations is not None:
        if rest.x is None:
            rest = point_near(process.equations, Point(rest.u, rest.y, rest.z, process.nominal.x))
        return OdePlant(process.equations, rest), rest
    if process.rule_base is not None:
        return FuzzyPlant(process.rule_base, rest), rest
    return LinearPlant(process.linear, rest), rest


class LinearPlant:
    def __init__(self, model: Sampled, rest: Point) -> None:
        self.motion, self.rest = Motion(model), rest
        self.direct = model.direct[:, len(rest.u) :]

    def measure(self, z: Array) -> Array:
        return self.rest.y + self.motion.output() + self.direct @ (z - self.rest.z)

    def advance(self, u: Array, z: Array) -> None:
        self.motion.advance(np.concatenate([u, z]) - self.rest.v)


class FuzzyPlant:
    """Every local model runs all the time. y(k+1) is their blend by the weights at k."""

    def __init__(self, base: RuleBase, rest: Point) -> None:
        self.base, self.u, self.y = base, rest.u, rest.y
        self.weights = base.weights_at_rest(rest)
        self.history = np.tile(np.concatenate([rest.v, rest.y]), (base.depth, 1))
        offset = rest.y - base.static_outputs(rest)
        self.parts = []
        for rule in base.rules:
            level = rule.point.y + (rule.model.gain + rule.model.direct) @ (rest.v - rule.point.v)
            self.parts.append(LinearPlant(rule.model, Point(rest.u, level + offset, rest.z)))

    def measure(self, z: Array) -> Array:
        self.y = self.weights @ np.array([part.measure(z) for part in self.parts])
        return self.y

    def advance(self, u: Array, z: Array) -> None:
        self.history = np.vstack([np.concatenate([self.u, z, self.y]), self.history[:-1]])
        weights = self.base.weights(self.history)
        self.u, self.weights = u, self.weights if weights is None else weights
        for part in self.parts:
            part.advance(u, z)


class OdePlant:
    """Integrated by SUNDIALS' implicit methods, which cope with stiff plants."""

    def __init__(self, plant: Equations, rest: Point) -> None:
        assert rest.x is not None
        self.plant, self.x, self.u, self.sample = plant, rest.x, rest.u, 0
        self.states, period = plant.rates.numel(), plant.spec.sample_time
        # Scaled, so that one absolute tolerance suits every state.
        self.scale = np.maximum(np.abs(rest.x), np.abs(plant.guess))
        self.scale[self.scale == 0] = 1.0
        scaled = casadi.SX.sym("scaled", len(rest.x))
        balance = casadi.substitute(plant.balance, plant.x, scaled * self.scale)
        dae = {"p": casadi.vertcat(plant.u, plant.z), "x": scaled[: self.states]}
        dae["ode"] = balance[: self.states] / self.scale[: self.states]
        if plant.algebraic.numel():
            dae |= {"z": scaled[self.states :], "alg": balance[self.states :]}
        # A delay that is no whole number of samples reads the output part-way through one.
        self.delays = [split_delay(delay / period) for delay in plant.delays]
        self.stops = sorted({early for _, early in self.delays if early} | {1.0})
        options = {"reltol": 1e-10, "abstol": 1e-12, "max_num_steps": 100_000}
        options |= {"disable_internal_warnings": True, "show_eval_warnings": False}
        method, times = "idas" if "alg" in dae else "cvodes", [stop * period for stop in self.stops]
        self.integrate = casadi.integrator("plant", method, dae, 0.0, times, options)
        self.outputs = casadi.Function("outputs", [plant.x, plant.u, plant.z], [plant.outputs])
        self.feels_z = bool(plant.z.numel() and casadi.depends_on(plant.algebraic, plant.z))
        self.pipes = [deque([y] * whole) for y, (whole, _) in zip(rest.y, self.delays, strict=True)]

    def _now(self, u: Array, z: Array) -> Array:
        return self.outputs(self._consistent(u, z) if self.feels_z else self.x, u, z).full().ravel()

    def _consistent(self, u: Array, z: Array) -> Array:
        """The state, with its algebraic part solved for new values of u and z."""
        x, part = self.x.copy(), slice(self.states, len(self.x))
        for _ in range(20):
            values, jacobian = self.plant.evaluate(np.concatenate([x, u, z]))
            step = np.linalg.solve(jacobian[part, part], values[part])
            x[part] -= step
            if np.all(np.abs(step) <= 1e-10 * self.scale[part]):
                break
        return x

    def measure(self, z: Array) -> Array:
        return np.array(
            [pipe[0] if pipe else y for pipe, y in zip(self.pipes, self._now(self.u, z), strict=True)]
        )

    def advance(self, u: Array, z: Array) -> None:
        start = self.x / self.scale
        try:
            result = self.integrate(
                x0=start[: self.states], z0=start[self.states :], p=np.concatenate([u, z])
            )
        except RuntimeError:
            raise SpecError(
                f"the plant's equations could not be integrated at sample {self.sample}, from x = "
                f"{self.x.tolist()} with u = {u.tolist()}; add limits that keep the plant where they hold."
            ) from None
        path = (
            np.vstack([result["xf"].full(), result["zf"].full().reshape(-1, len(self.stops))]).T * self.scale
        )
        for output, (whole, early) in enumerate(self.delays):
            if whole:
                y = self.outputs(path[self.stops.index(early)], u, z) if early else self._now(u, z)
                self.pipes[output].append(float(y[output]))
                self.pipes[output].popleft()
        self.x, self.u, self.sample = path[-1], u, self.sample + 1
