"""Measures what float32 does to a controller's moves, and warns where rounding spoils them."""

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.yardstick import NMPC_TOLERANCE, TOLERANCE, Yardstick
from ..design.controller import Design, design_controller
from ..emit.package import render_package
from ..problem import Problem
from ..protocol import Controller
from ..simulation.closed_loop import run_loop, to_both
from ..simulation.schedules import demanding_scenario
from ..spec.checks import Array
from ..spec.errors import SpecError
from ..spec.limits import ranks_by_name
from ..spec.scenario import Scenario
from ..spec.signals import joined
from ..spec.status import Status
from ..toolchain.loading import load_scratch

# The spec's own scenario is replayed for this many samples at most.
LONGEST = 1000


def precision_warnings(design: Design, controller: Controller) -> list[str]:
    """`controller` is the compiled design."""
    if not design.platform.single:
        return []
    if design.meter:  # what a budget cuts is no fault of float32
        free = design_controller(design.problem, design.platform)
        controller = load_scratch(render_package(free), quick=True).Controller()
    error, name = float32_error(design, controller)
    allowed = NMPC_TOLERANCE if design.problem.nmpc or _has_ties(design.problem) else TOLERANCE["float32"]
    if error <= allowed:
        return []
    cause, remedy = _likely_cause(design.problem)
    return [
        f"float32 is not enough here: in a trial run beside float64, {name!r} was off by {error:.1g} of its "
        f"working range (allowed {allowed:g}). The likely cause is that {cause}; use precision "
        f"float64, or {remedy}."
    ]


def float32_error(design: Design, controller: Controller) -> tuple[float, str]:
    """The largest difference from float64, as a part of an input's working range, and that input's name."""
    problem = design.problem
    exact = replace(problem, solver="qp") if problem.solver == "explicit" else problem
    twin = design_controller(exact, replace(design.platform, precision="float64"))
    double = load_scratch(render_package(twin), quick=True).Controller()
    errors = np.zeros(len(problem.spec.inputs))
    for scenario in _trials(problem):
        pair = _Twins(problem, copy.copy(controller), copy.copy(double))
        # A run ends early where the plant runs away, or leaves the range in which its equations hold.
        with contextlib.suppress(SpecError, OverflowError):
            run_loop(problem, scenario, pair)
        errors = np.maximum(errors, pair.errors())
    return float(errors.max()), problem.spec.inputs[int(errors.argmax())].name


def _has_ties(problem: Problem) -> bool:
    """Under tariffs alone, rounding now and then chooses between plans of equal bill. So the mean counts."""
    return bool(problem.tuning.tariffs and problem.tuning.tariffs.is_unchecked)


def _trials(problem: Problem) -> Iterator[Scenario]:
    if (own := problem.spec.scenario) is not None:
        yield replace(own, samples=min(own.samples, LONGEST))
    yield demanding_scenario(problem)


class _Twins:
    """The float32 controller runs the plant. Its float64 twin sees the same samples, and tracks its inputs.

    The twin's outputs are rounded as deviations: no sensor is finer than that, but an offset's cost shows.
    """

    def __init__(self, problem: Problem, single: Controller, double: Controller) -> None:
        self.problem, self.single, self.double = problem, single, double
        self.reset(problem.nominal.u, problem.nominal.y, problem.nominal.z)

    def __getattr__(self, setter: str) -> Any:
        if not setter.startswith("set_"):
            raise AttributeError(setter)
        return to_both(setter, self.single, self.double)

    def reset(self, u: Array, y: Array, z: Array, **motion: Any) -> None:
        self.single.reset(u, y, z, **motion)
        self.double.reset(u, y, z, **motion)
        self.yardstick, self.differences = Yardstick(self.problem, "float32", u), [np.zeros(len(u))]
        self.start, self.asked = y, np.zeros(len(y))

    def step(self, y: Array, setpoint: Array, z: Any = None) -> Array:
        self.asked = np.maximum(self.asked, np.abs(np.atleast_2d(setpoint) - self.start).max(axis=0))
        if np.any(np.abs(y - self.start) > 30 * (self.asked + self.problem.output_span)):
            raise OverflowError
        chooses = self.problem.has_target and not self.asked.any()
        wanted, fine = None if chooses else setpoint, self.start + (y - self.start).astype(np.float32)
        u, exact = self.single.step(y, wanted, z), self.double.step(fine, wanted, z)
        self.yardstick.add(y, setpoint, u)
        # A twin that was cut short is no measure.
        # Nor is an explicit law outside its box.
        status = self.double.status | (self.single.status if self.problem.solver == "explicit" else 0)
        if not status & Status.NOT_CONVERGED and not self._parts_ways(u - exact):
            self.differences.append(np.abs(u - exact))
        self.double.track(u)
        return u

    def _parts_ways(self, difference: Array) -> bool:
        """Whether rounding has chosen between plans on the levels that tie, or when to make a saved move."""
        inputs = self.problem.spec.inputs
        least, gap = np.array([signal.min_move for signal in inputs]), np.abs(difference)
        if np.any((gap > 0.5 * least) & (gap < 2.5 * least)):
            return True
        switched = [j for j, signal in enumerate(inputs) if signal.levels]
        return bool(switched) and not np.allclose(
            self.single.plan[:, switched], self.double.plan[:, switched], rtol=1e-6, atol=0
        )

    def errors(self) -> Array:
        summary = np.mean if _has_ties(self.problem) else np.max
        return summary(self.differences, axis=0) / self.yardstick.working_range


def _likely_cause(problem: Problem) -> tuple[str, str]:
    spec = problem.spec
    levels, spans = np.append(problem.nominal.u, problem.nominal.y), (problem.input_span, problem.output_span)
    for signal, level, span in zip(
        joined(spec.inputs, spec.outputs), levels, np.concatenate(spans), strict=True
    ):
        if abs(level) > 30 * span:
            cause = f"{signal.name!r} lies near {level:g} but ranges over only {span:.3g}"
            return cause, "count it from its nominal value"
    if hard := [name for name, rank in ranks_by_name(spec).items() if rank]:
        return f"holding the hard limits of {hard} inverts the plant", "make them soft"
    if problem.algorithm == "gpc" and spec.noise_filter is None:
        return "GPC magnifies the rounding of the measurements", "give a noise_filter"
    if problem.models[0].unstable:
        return (
            "the model's response grows over the horizon",
            "shorten prediction_horizon, or raise move_weight",
        )
    return "the tuning magnifies rounding", "raise move_weight, lower limit_weight or shorten control_horizon"
