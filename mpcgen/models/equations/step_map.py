"""The one form that "nmpc" gives every model: a map from one sample's state to the next one's."""

from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np
from scipy import linalg

from ...spec.checks import Array
from ...spec.linear import StateSpace
from ..linear.sampling import hold, split_delay
from .traced import Equations, Point

# A column of the model, and how many samples back it is read. -1 is the coming sample's disturbance.
Tap = tuple[int, int]
# A state that nothing moves by this part of its size in a sample has a balance that counts for less.
LEAST_RATE = 1e-3


@dataclass(frozen=True, eq=False)
class StepMap:
    """next state = F(point), where a point is the state and then the taps, counted from their nominal values.

    Output o is its nominal value plus entry `readings[o]` of the state, `lags[o]` samples earlier. `rest` is
    the state at the nominal point, or near it, and `slopes` is F's Jacobian there, or at a typical point.
    """

    taps: tuple[Tap, ...]
    readings: tuple[int, ...]
    lags: tuple[int, ...]
    rest: Array
    slopes: Array

    @property
    def states(self) -> int:
        return len(self.rest)

    @property
    def columns(self) -> list[int]:
        return [column for column, _ in self.taps]

    @property
    def depth(self) -> int:
        """How many earlier samples of the columns an estimate needs."""
        return max(max(lag for _, lag in self.taps), 0) + 1

    def moving(self, inputs: int) -> int:
        """The entries of the point up to the last that an input can move."""
        return (
            self.states + 1 + max((t for t, column in enumerate(self.columns) if column < inputs), default=0)
        )

    def spread(self, inputs: int) -> Array:
        """From the inputs to their taps."""
        return 1.0 * (np.array(self.columns)[:, None] == np.arange(inputs))


@dataclass(frozen=True)
class Timing:
    """Each output is read when its part, `stops`, of a sample has passed, and shows `lags` samples later.

    With `foresees`, what is read at a sample's end feels the next sample's disturbances.
    """

    stops: tuple[float, ...]
    lags: tuple[int, ...]
    foresees: bool

    def taps(self, inputs: int, columns: int) -> list[Tap]:
        return [(j, 0) for j in range(columns)] + [(j, -1) for j in range(inputs, columns) if self.foresees]


def timing_of(plant: Equations) -> Timing:
    def feels(output: int, signals: casadi.SX) -> bool:
        own, implied = plant.outputs[output], plant.x[plant.states :, 0]
        through = implied.numel() and casadi.depends_on(own, implied)
        return bool(signals.numel()) and casadi.depends_on(
            casadi.vertcat(own, plant.algebraic) if through else own, signals
        )

    stops, lags = [], []
    for output, delay in enumerate(plant.delays):
        whole, early = split_delay(delay / plant.spec.sample_time)
        # A direct term behind a whole delay shows the values from the start of a sample.
        within = early or (whole and feels(output, casadi.vertcat(plant.u, plant.z)))
        stops.append(early if within else 1.0)
        lags.append(whole - bool(within))
    return Timing(tuple(stops), tuple(lags), any(feels(output, plant.z) for output in range(len(stops))))


def linear_step(system: StateSpace, timing: Timing, inputs: int, sample_time: float) -> tuple[Array, Array]:
    """The slopes of the next x and the next outputs, and those of the readings, on x and on the taps."""
    states, columns = system.B.shape
    width = states + len(timing.taps(inputs, columns))

    def after(part: float) -> Array:
        pair = (system.A, system.B) if system.discrete else hold(system.A, system.B, part * sample_time)
        return np.hstack(pair) @ np.eye(states + columns, width)

    held = np.eye(columns, width, states)
    ending = np.vstack([held[:inputs], np.eye(columns, width, width - columns)[inputs:]])
    outputs = system.C @ after(1) + system.D @ ending
    readings = [
        outputs[o]
        if stop == 1
        else system.C[o] @ (after(stop) if stop else np.eye(states, width)) + system.D[o] @ held
        for o, stop in enumerate(timing.stops)
    ]
    return np.vstack([after(1), outputs]), np.array(readings)


@dataclass(frozen=True, eq=False)
class OdeMap(StepMap):
    """The state is the Ode's differential states, and then a reading of each output."""

    plant: Equations
    timing: Timing
    nominal: Point


def ode_map(plant: Equations, nominal: Point, typical: Point | None = None) -> OdeMap:
    assert nominal.x is not None
    timing, inputs, states, outputs = timing_of(plant), len(nominal.u), plant.states, len(nominal.y)
    system = plant.linearise(typical or nominal, "the nominal point")
    moved, readings = linear_step(system, timing, inputs, plant.spec.sample_time)
    return OdeMap(
        taps=tuple(timing.taps(inputs, len(nominal.v))),
        readings=tuple(range(states, states + outputs)),
        lags=timing.lags,
        rest=np.append(nominal.x[:states], np.zeros(outputs)),
        slopes=np.insert(np.vstack([moved[:states], readings]), [states] * outputs, 0, axis=1),
        plant=plant,
        timing=timing,
        nominal=nominal,
    )


def resting_states(model: StepMap) -> int:
    """How many of the first states decide a steady state. An Ode's readings only follow."""
    return model.plant.states if isinstance(model, OdeMap) else model.states


class Levels(NamedTuple):
    """One output for each integrator that shows is `free` to rest at any level, and is `shared` where another
    output moves with it. `idle` marks the slopes of each state's rise on an integrator that are zero at rest.
    """

    free: Array
    shared: Array
    idle: Array


def free_levels(model: StepMap, size: Array) -> Levels:
    size, outputs = size[: model.states], np.arange(len(model.readings))
    rises = model.slopes[:, : model.states] * size / size[:, None] - np.eye(len(size))
    _, values, right = linalg.svd(rises)
    ways = right[values < 1e-8]
    idle = (np.abs(rises) < 1e-8) & (np.abs(ways) > 1e-6).any(axis=0)
    if not len(ways):
        return Levels(outputs < 0, outputs < 0, idle)
    _, triangle, order = linalg.qr(ways[:, list(model.readings)], pivoting=True)
    count = np.count_nonzero(np.abs(np.diag(triangle)) > 1e-6)
    others = np.abs(np.linalg.solve(triangle[:count, :count], triangle[:count, count:])) > 1e-6
    return Levels(np.isin(outputs, order[:count]), np.isin(outputs, order[:count][others.any(axis=1)]), idle)


def state_responses(a: Array, b: Array, samples: int) -> Array:
    """How far steps in the columns of b carry each state, in so many samples or two times of growth."""
    radius = np.abs(np.linalg.eigvals(a)).max(initial=0.0)
    state, largest = np.zeros_like(b), np.zeros(len(b))
    for _ in range(min(samples, int(2 + 2 / np.log(radius))) if radius > 1 + 1e-5 else samples):
        state = a @ state + b
        largest = np.maximum(largest, np.abs(state).max(axis=1))
    return largest
