"""Lays a scenario out sample by sample."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..models.equations.traced import Point
from ..models.process import static_gain
from ..models.spans import nearest_limits
from ..problem import Problem
from ..spec.checks import Array
from ..spec.scenario import Scenario, expand
from ..spec.signals import ALWAYS, joined


@dataclass(frozen=True, eq=False)
class Schedules:
    """`loads` has a column for each of u, z and y. `noise` and `delays` have one for each of z and y."""

    setpoint: Array
    z: Array
    loads: Array
    noise: Array
    delays: Array
    intervals: Array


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
        intervals=np.array([scenario.intervals.get(signal.name, 1) for signal in spec.outputs]),
    )


def frozen_after(scenario: Scenario, samples: int, hold: int) -> Scenario:
    """Its first `samples`, and then `hold` more in which nothing changes."""

    def frozen(schedule: Any) -> Any:
        if callable(schedule):
            return lambda k: schedule(min(k, samples - 1))
        if isinstance(schedule, Mapping):
            return {sample: value for sample, value in schedule.items() if sample < samples}
        return schedule[:samples]

    def each(schedules: Mapping[str, Any]) -> dict[str, Any]:
        return {name: frozen(schedule) for name, schedule in schedules.items()}

    return replace(
        scenario,
        samples=samples + hold,
        setpoints=each(scenario.setpoints),
        disturbances=each(scenario.disturbances),
        loads=each(scenario.loads),
        settings={name: each(own) for name, own in scenario.settings.items()},
    )


def _step_sizes(problem: Problem) -> Array:
    """Changes of the set-points that the inputs can follow."""
    inputs = len(problem.spec.inputs)
    model = problem.process.linear
    gain = problem.effect if model.lasting else static_gain(model)[0]
    relative = gain[:, :inputs] * problem.input_span / problem.output_span[:, None]
    inverse, nominal = np.linalg.pinv(relative, rcond=1e-6), problem.nominal
    share = min(0.2, 0.25 / max(np.abs(inverse).sum(axis=1).max(), 1e-9))
    for each in (each for each in problem.sums if each.rank == ALWAYS):
        uses, now = each.on_inputs * problem.input_span @ inverse, each.value(nominal.u, nominal.y, nominal.z)
        for room, use in ((each.high - now, uses.clip(0).sum()), (now - each.low, (-uses).clip(0).sum())):
            if 1e-9 * each.span < room < 2 * share * use:
                share = 0.5 * room / use
    sizes = share * problem.output_span
    if model.growth_time < problem.tuning.prediction:
        # Beyond what the inputs do in one time constant of an unstable mode, they cannot hold it.
        soon = model.steps(len(model.head) + int(model.growth_time) + 1)[:, :, :inputs]
        reach = (np.abs(soon) * problem.input_span).max(axis=(0, 2))
        sizes = np.where(reach > 0, np.minimum(sizes, 0.1 * reach), sizes)
    return sizes


def _disturbance_sizes(problem: Problem, sizes: Array) -> Array:
    """Changes of the disturbances that together move the outputs by half of `sizes`."""
    effect = problem.effect[:, len(problem.spec.inputs) :]
    reach = (effect / sizes[:, None]).max(axis=0) * effect.shape[1]
    return np.divide(0.5, reach, out=np.zeros(len(reach)), where=reach > 0)


def slowest_reports(problem: Problem) -> dict[str, int]:
    return {output.name: output.max_gap + 1 for output in problem.spec.outputs if output.max_gap}


def _retracing_scenario(problem: Problem, leaps: bool = False) -> Scenario:
    """Where nothing rests, set-points that the plant can follow are those of a run that it has made.

    With `leaps`, they step ahead of that run, a quarter of it at a time.
    """
    assert problem.process.excursion is not None
    trajectory = problem.process.excursion.trajectory
    samples = min(round(len(trajectory.points) * trajectory.stride), 1000)
    times, y = (
        np.arange(len(trajectory.points) + 1) * trajectory.stride,
        [problem.nominal.y, *trajectory.rows("y")],
    )
    at = np.ceil(4 * np.arange(1, samples + 1) / samples) * samples / 4 if leaps else np.arange(samples)
    setpoints = {
        signal.name: np.interp(at, times, column)
        for signal, column in zip(problem.spec.outputs, np.transpose(y), strict=True)
    }
    own = problem.spec.scenario
    return Scenario(
        samples=samples, setpoints=setpoints, intervals=slowest_reports(problem), state=own and own.state
    )


def default_scenario(problem: Problem) -> Scenario:
    """Steps each set-point in turn, then each disturbance, by amounts that the inputs can follow."""
    spec, nominal, tuning = problem.spec, problem.nominal, problem.tuning
    if not problem.process.steady:
        return _retracing_scenario(problem)
    length = min(max(2 * tuning.prediction, tuning.model + tuning.prediction // 2, 40), 1000)
    # A large plant steps its signals in groups, so that the run stays short.
    slots = min(len(spec.outputs), 4)
    size = _step_sizes(problem)
    setpoints = {}
    for index, (signal, y) in enumerate(zip(spec.outputs, nominal.y, strict=True)):
        down = signal.max is not None and y + size[index] > signal.max
        setpoints[signal.name] = {5 + index % slots * length: y + (-1 if down else 1) * size[index]}
    if spec.economics:
        setpoints = {name: setpoints[name] for name in spec.economics.hold}
    changed = zip(spec.disturbances, nominal.z + _disturbance_sizes(problem, size), strict=True)
    disturbances = {signal.name: {5 + slots * length: value} for signal, value in changed}
    return Scenario(
        samples=5 + (slots + bool(disturbances)) * length,
        setpoints=setpoints,
        disturbances=disturbances,
        intervals=slowest_reports(problem),
    )


def demanding_scenario(problem: Problem) -> Scenario:
    """A short run that steps everything, saturates the inputs, and crosses the nearer limits."""
    if not problem.process.steady:
        return _retracing_scenario(problem, leaps=True)
    spec, nominal, random = problem.spec, problem.nominal, np.random.default_rng(0)
    length = min(max(problem.tuning.prediction, 30), 60) + len(problem.models[0].head)
    sizes = _step_sizes(problem)
    if problem.has_rules:
        # Far from its rules, a nonlinear prediction can magnify any noise, whatever the precision.
        spread = np.ptp([rule.point.y for rule in problem.rule_base.rules], axis=0)
        sizes = np.where(spread > 1e-6 * sizes, np.minimum(sizes, spread / 10), sizes)
    elif problem.nmpc:
        sizes = sizes / 2
    elif problem.models[0].unstable:  # its span grows with the horizon, and is no guide
        soon = problem.steps(len(problem.models[0].head) + 5)[0, :, :, : len(spec.inputs)]
        sizes = np.minimum(sizes, (np.abs(soon) * problem.input_span).max(axis=(0, 2), initial=1e-300) / 2)
    else:
        sizes = 5 * sizes
    sizes = np.minimum(sizes, nearest_limits(spec.outputs, nominal.y))
    setpoints = {}
    for signal, y, size in zip(spec.outputs, nominal.y, sizes, strict=True):
        ends = [limit for limit in (signal.max, signal.min) if limit is not None]
        beyond = [end + 0.2 * (end - y) for end in ends if abs(end - y) < 5 * size]
        up, down = (*beyond, y + size, y - size)[:2]
        levels = [y + 0.2 * size * random.choice([-1, 1]), up, down, y + size * random.uniform(-1, 1)]
        setpoints[signal.name] = {index * length: level for index, level in enumerate(levels)}
    changed = zip(spec.disturbances, nominal.z + _disturbance_sizes(problem, sizes), strict=True)
    return Scenario(
        samples=5 * length,
        intervals=slowest_reports(problem),
        setpoints=setpoints,
        disturbances={signal.name: {length // 2: value} for signal, value in changed},
        loads={
            signal.name: {3 * length // 2: 0.5 * size, 4 * length: 0}
            for signal, size in zip(spec.outputs, sizes, strict=True)
        },
    )
