"""The box over which an explicit law is solved: a few signals, each with the range that it can be in."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...estimators.kalman import disturbance_spans
from ...problem import Problem
from ...spec.checks import Array
from ...spec.scenario import Scenario, expand
from .held import Held

# Ranges are widened by these parts of their width, on each side.
MARGIN, INPUT_MARGIN = 0.25, 0.1
# An output that never settles may be sent so many times as far as the inputs take it within the horizon.
JOURNEY = 10
# The part of an output's range by which a measurement may surprise the filter.
SURPRISE = 0.05
# A smaller part of a row is rounding. A side of the box needs a larger part that no other side has.
ROUNDING, DISTINCT = 1e-9, 0.03


@dataclass(frozen=True, eq=False)
class Side:
    """`nominal` + `row` @ the held vector lies from `low` to `high`."""

    name: str
    row: Array
    low: float
    high: float
    nominal: float = 0.0

    @property
    def half(self) -> float:
        return (self.high - self.low) / 2


@dataclass(frozen=True, eq=False)
class Box:
    """A point has each side's signal, from its nominal value and in halves of its range.

    `lift` @ point is a held vector that the QP cannot tell from any other with that point.
    """

    sides: list[Side]
    lift: Array

    @property
    def rows(self) -> Array:
        return np.array([side.row / side.half for side in self.sides])

    @property
    def low(self) -> Array:
        return np.array([(side.low - side.nominal) / side.half for side in self.sides])

    @property
    def high(self) -> Array:
        return self.low + 2


def box_of(held: Held, seen: Array) -> Box:
    """With as few sides as give the rows that are `seen`. Plain signals come first, and blends fill it up."""
    known = [side for side in _signals(held) if side.half > 0]
    # In these coordinates each signal's range is at least 1 either way.
    table = np.array([side.row / side.half for side in known])
    _, sizes, right = np.linalg.svd(table @ held.reachable, full_matrices=False)
    is_shown = sizes > ROUNDING * sizes[0]
    even = held.reachable @ right[is_shown].T / sizes[is_shown]
    left = table @ even
    wanted, sides = _row_space(seen @ even), []
    open_ways = wanted
    for side, row in zip(known, left, strict=True):
        size = np.linalg.norm(row)
        is_seen = np.linalg.norm(row - row @ wanted.T @ wanted) < 100 * ROUNDING * size
        if is_seen and size > 1e-5 and np.linalg.norm(new := open_ways @ row) > DISTINCT * size:
            sides.append(side)
            open_ways = np.linalg.svd(new[None])[2][1:] @ open_ways
    centres = np.array([(side.low - side.nominal) / side.half + 1 for side in known])
    for number, shares in enumerate(open_ways @ left.T, 1):
        centre, half = shares @ centres, np.abs(shares).sum()
        sides.append(Side(f"blend {number} of the state", shares @ table, centre - half, centre + half))
    lift = even @ wanted.T
    return Box(sides, lift @ np.linalg.inv(Box(sides, lift).rows @ lift))


def _row_space(rows: Array) -> Array:
    norms = np.linalg.norm(rows, axis=1)
    real = norms > 1e-13 * norms.max()
    _, sizes, right = np.linalg.svd(rows[real] / norms[real, None], full_matrices=False)
    return right[sizes > ROUNDING]


def _signals(held: Held) -> Iterator[Side]:
    """Every signal that could be a side, the plainest first."""
    scaled, rows, memory = held.predictor.scaled, held.rows, held.predictor.memory
    problem, spec, scale = scaled.problem, scaled.problem.spec, scaled.output_scale[:, None]
    u, nominal = _input_ranges(problem), problem.nominal
    y = _output_ranges(problem, u)
    z = _disturbance_ranges(problem, u, y)
    width = y[1] - y[0]

    def each(text: str, signals: Any, rows: Array, ranges: Any, nominal: Any = 0.0) -> Iterator[Side]:
        for signal, row, *numbers in zip(signals, rows, *np.broadcast_arrays(*ranges, nominal), strict=True):
            yield Side(text.format(signal.name), row, *map(float, numbers))

    setpoints, pulls = rows["y"] + scale * rows["error"], scaled.input_scale[:, None] * rows["pull"]
    yield from each("{}", spec.inputs, rows["u"], _with_margin(problem, u), nominal.u)
    yield from each("{}", spec.outputs, rows["y"], y, nominal.y)
    yield from each("{}", spec.disturbances, rows["z"], z, nominal.z)
    for limit, row in zip(held.changing, rows["limit"], strict=True):
        yield Side(f"{limit.side} of {limit.name}", row, limit.low, limit.high, limit.value)
    # What the inputs do first shows after the dead time.
    dead, order = np.minimum(scaled.model.dead_samples, memory), len(rows["tail"]) + 1
    rises = scale[:, :, None] * held.rises(memory + order + 1)
    ahead = np.array([own[first : first + order + 1] for own, first in zip(rises, dead, strict=True)])
    surprises = SURPRISE * width + np.abs(np.diff(_output_loads(problem), axis=0)).max(axis=0)
    motions = _motions(held, np.concatenate([u[1] - u[0], z[1] - z[0], surprises[problem.measured]]))

    def reach(rows: Array) -> tuple[Array, Array]:
        most = np.abs(motions @ rows.T).max(axis=0).sum(axis=0)
        return -most, most

    first = reach(np.diff(ahead, axis=1)[:, 0])[1]
    near = y + [-first, first]
    yield from each("{} ahead", spec.outputs, rows["y"] + ahead[:, 0], near, nominal.y)
    yield from each("set-point of {}", spec.outputs, setpoints, y, nominal.y)
    yield from each("error of {}", spec.outputs, scale * rows["error"], (-width, width))
    errors = scale * rows["error"] - ahead[:, 0]
    yield from each("error of {} ahead", spec.outputs, errors, (-width - first, width + first))
    yield from each("lag of the set-point of {}", spec.outputs, scale * rows["lag"], (-width, width))
    rests = np.minimum(u[0], problem.rest), np.maximum(u[1], problem.rest)
    yield from each("rest of {}", spec.inputs, rows["u"] + pulls, rests, nominal.u)
    yield from each("way to the rest of {}", spec.inputs, pulls, (rests[0] - u[1], rests[1] - u[0]))
    for count in range(1, order + 1):
        change = np.diff(ahead, count, axis=1)[:, 0]
        text = "rise of {}" if count == 1 else f"difference {count} of {{}}"
        yield from each(text, spec.outputs, change, reach(change))
    for p, change in enumerate(np.diff(rises[:, :memory], axis=1, prepend=0).swapaxes(0, 1)):
        yield from each(f"rise of {{}} in sample {p + 1}", spec.outputs, change, reach(change))


def _motions(held: Held, sizes: Array) -> Array:
    """The free responses at each sample after steps of those sizes, of shape (samples, steps, size)."""
    predictor, problem = held.predictor, held.predictor.scaled.problem
    samples = min(4 * problem.tuning.prediction, 3 * problem.models[0].growth_time)
    motions = [sizes[:, None] * held.pushes]
    for _ in range(int(samples) + predictor.memory + predictor.states):
        motions.append(motions[-1] @ held.shift.T)
    return np.array(motions)


def _extremes(problem: Problem, signals: Any, side: str) -> Array:
    """The least and the most that this limit of each signal ever is."""
    pairs = zip(signals, problem.limits(signals, side), strict=True)
    return np.array([problem.changing_limits.get((signal.name, side), (own, own)) for signal, own in pairs]).T


def _widest_limits(problem: Problem, signals: Any) -> Array:
    return np.array([_extremes(problem, signals, "min")[0], _extremes(problem, signals, "max")[1]])


def _input_ranges(problem: Problem) -> Array:
    """A side without a limit is as far off as the input may be expected to travel."""
    low, high = _widest_limits(problem, problem.spec.inputs)
    centre = np.clip(problem.nominal.u, low, high)
    outputs = _widened(problem, "setpoints", problem.spec.outputs, problem.nominal.y, 0.0)
    gains = problem.effect[:, : len(low)].clip(1e-300)
    needed = np.where(gains > 1e-300, np.ptp(outputs, axis=0)[:, None] / gains, 0.0).max(axis=0)
    far = np.where(np.isfinite(problem.input_range), np.inf, JOURNEY * np.maximum(problem.input_span, needed))
    return np.array([np.maximum(low, centre - far), np.minimum(high, centre + far)])


def _with_margin(problem: Problem, ranges: Array) -> Array:
    """From further out, one move could not bring an input back into its range."""
    moves = _extremes(problem, problem.spec.inputs, "max_move")[0]
    margin = np.minimum(INPUT_MARGIN * np.maximum(ranges[1] - ranges[0], problem.input_span), moves / 2)
    return ranges + [-margin, margin]


def _disturbance_ranges(problem: Problem, inputs: Array, outputs: Array) -> Array:
    """As far as the inputs could keep each output in its range at rest; else as strong as an input."""
    model, spans = problem.models[0], disturbance_spans(problem)
    on_inputs, own = np.split(np.abs(model.gain + model.direct), [inputs.shape[1]], axis=1)
    room = (np.ptp(outputs, axis=0) + on_inputs @ np.ptp(inputs, axis=0)) / 2
    if not model.lasting:
        spans = 1 / np.maximum((own / room[:, None]).max(axis=0), 1 / (JOURNEY * spans))
    return _widened(problem, "disturbances", problem.spec.disturbances, problem.nominal.z, spans)


def _output_ranges(problem: Problem, inputs: Array) -> Array:
    """Their limits, or else as far as the inputs can take them."""
    model, spec, nominal, count = problem.models[0], problem.spec, problem.nominal, inputs.shape[1]
    drifts = np.abs(model.modes(lasting=True)[2]).any(axis=1)
    steps = np.concatenate([problem.steps(problem.reach)[0], model.gain[None]])[:, :, :count]
    ends = steps * (inputs - nominal.u)[:, None, None] * np.where(drifts, JOURNEY, 1)[:, None]
    reach = nominal.y + [ends.min(axis=0).sum(axis=2).min(axis=0), ends.max(axis=0).sum(axis=2).max(axis=0)]
    limits = _widest_limits(problem, spec.outputs)
    is_near = np.abs(limits - nominal.y) <= JOURNEY * np.ptp(reach, axis=0)
    asked = _widened(problem, "setpoints", spec.outputs, nominal.y, 0.0)
    low, high = np.sort(np.where(is_near, limits, reach), axis=0)
    margin = MARGIN * np.where(high > low, high - low, problem.output_span)
    loads = _output_loads(problem)
    least, most = (
        np.minimum(asked[0], low + loads.min(axis=0)),
        np.maximum(asked[1], high + loads.max(axis=0)),
    )
    return np.array(
        [np.minimum(low - margin, least - margin / 4), np.maximum(high + margin, most + margin / 4)]
    )


def _output_loads(problem: Problem) -> Array:
    """What the spec's scenario adds to each output: a row of zeros, and then one for each sample."""
    scenario = problem.spec.scenario or Scenario(samples=1)
    loads = [
        expand(f"Scenario loads[{signal.name!r}]", scenario.loads.get(signal.name), scenario.samples, 0.0)
        for signal in problem.spec.outputs
    ]
    return np.pad(np.transpose(loads), ((1, 0), (0, 0)))


def _widened(problem: Problem, field: str, signals: Any, nominal: Array, half: Any) -> Array:
    """`half` either way from nominal, and whatever the spec's scenario starts from and asks for."""
    ranges, scenario = np.array([nominal - half, nominal + half]), problem.spec.scenario
    if scenario is None:
        return ranges
    starts = scenario.start if isinstance(scenario.start, Mapping) else {}
    for j, signal in enumerate(signals):
        start = starts.get(signal.name, nominal[j])
        schedule = getattr(scenario, field).get(signal.name)
        values = expand(f"Scenario {field}[{signal.name!r}]", schedule, scenario.samples, start)
        room = 0.05 * np.ptp(values)
        ranges[:, j] = (
            min(ranges[0, j], start, values.min() - room),
            max(ranges[1, j], start, values.max() + room),
        )
    return ranges
