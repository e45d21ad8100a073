"""Lays a scenario out sample by sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.equations import Point
from ..models.problem import Problem
from ..models.process import static_gain
from ..spec.checks import Array
from ..spec.scenario import Scenario, expand
from ..spec.signals import joined


@dataclass(frozen=True, eq=False)
class Schedules:
    """`loads` has a column for each of u, z and y. `noise` and `delays` have one for each of z and y."""

    setpoint: Array
    z: Array
    loads: Array
    noise: Array
    delays: Array


def lay_out(problem: Problem, scenario: Scenario, rest: Point) -> Schedules:
    spec, samples = problem.spec, scenario.samples

    def columns(field: str, signals: Any, initial: Any, length: int = samples) -> Array:
        given: Mapping[str, Any] = getattr(scenario, field)
        result = np.zeros((length, len(signals)))
        for index, (signal, value) in enumerate(zip(signals, initial, strict=True)):
            result[:, index] = expand(
                f"Scenario {field}[{signal.name!r}]", given.get(signal.name), length, value
            )
        return result

    measured = joined(spec.disturbances, spec.outputs)
    everything = (*spec.inputs, *measured)
    deviations = [scenario.noise.get(signal.name, 0.0) for signal in measured]
    return Schedules(
        setpoint=columns("setpoints", spec.outputs, rest.y),
        z=columns("disturbances", spec.disturbances, rest.z),
        loads=columns("loads", everything, np.zeros(len(everything))),
        noise=np.random.default_rng(scenario.seed).standard_normal((samples, len(measured))) * deviations,
        delays=np.array([scenario.delays.get(signal.name, 0) for signal in measured]),
    )


def default_scenario(problem: Problem) -> Scenario:
    """Steps each set-point in turn, then each disturbance, by amounts that the inputs can follow."""
    spec, nominal, tuning = problem.spec, problem.nominal, problem.tuning
    inputs = len(spec.inputs)
    length = min(max(2 * tuning.prediction, tuning.model + tuning.prediction // 2, 40), 1000)
    # A large plant steps its signals in groups, so that the run stays short.
    slots = min(len(spec.outputs), 4)
    model = problem.process.linear
    gain = problem.effect if model.lasting else static_gain(model)[0]
    relative = gain[:, :inputs] * problem.input_span / problem.output_span[:, None]
    effort = np.abs(np.linalg.pinv(relative, rcond=1e-6)).sum(axis=1).max()
    size = min(0.2, 0.25 / max(effort, 1e-9)) * problem.output_span
    setpoints = {}
    for index, (signal, y) in enumerate(zip(spec.outputs, nominal.y, strict=True)):
        down = signal.max is not None and y + size[index] > signal.max
        setpoints[signal.name] = {5 + index % slots * length: y + (-1 if down else 1) * size[index]}
    disturbances = {}
    for index, load in enumerate(spec.disturbances):
        reach = (problem.effect[:, inputs + index] / size).max() * len(spec.disturbances)
        disturbances[load.name] = {5 + slots * length: nominal.z[index] + (0.5 / reach if reach else 0.0)}
    return Scenario(
        samples=5 + (slots + bool(disturbances)) * length,
        setpoints={} if spec.economics else setpoints,
        disturbances=disturbances,
    )
