"""The free response and dynamic matrix of each linear algorithm, as the textbooks write them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..defaults.tuning import Tuning
from ..estimators.anchor import find_anchor
from ..estimators.kalman import design_filter
from ..estimators.motion import linear_start, state_origin
from ..estimators.observer import model_by_rows
from ..models.equations.traced import Point
from ..models.linear.sampled import Motion, Sampled, row_model, views
from ..models.linear.settling import settling_maps
from ..problem import Problem
from ..spec.checks import Array


@dataclass(frozen=True, eq=False)
class Forecast:
    """yhat = free + matrix @ unknowns, of shape (N, outputs), and the weight on each move.

    The unknowns are the moves, and then any that an unstable model adds. Each `link` has rows, with their
    right-hand sides in the last column, that the unknowns must meet. `terminal` has such rows of the cost.
    """

    free: Array
    matrix: Array
    move_weight: Array
    link: Array | None = None
    terminal: Array | None = None


def foreseen(steps: Array, coming: Array, count: int) -> Array:
    """What the changes in `coming`, at k+1, k+2 and on, add at k+1..k+count. `steps` has direct terms."""
    result = np.zeros((count, *steps.shape[1:-1]))
    for age, change in enumerate(coming[:count]):
        result[age:] += steps[: count - age] @ change
    return result


def dynamic_matrix(steps: Array, tuning: Tuning, inputs: int) -> Array:
    """M from one model's S_0..S_N, of shape (N, outputs, moves x inputs)."""
    age = np.maximum(np.arange(1, tuning.prediction + 1)[:, None] - tuning.starts, 0)
    return steps[age, :, :inputs].transpose(0, 2, 1, 3).reshape(tuning.prediction, steps.shape[1], -1)


class LinearPredictor:
    """Holds what the three linear algorithms share. `changes[j]` is dv(k-j).

    Each sample, `expect` takes the last move and returns the outputs that it should have led to. Then
    `observe` takes the measurements, and the share of each error that is an innovation. `free` looks ahead.
    """

    model: Sampled

    def __init__(self, problem: Problem, memory: int) -> None:
        self.problem, self.memory = problem, memory
        self.inputs, self.horizon = len(problem.spec.inputs), problem.tuning.prediction
        self.direct = problem.models[0].direct[:, self.inputs :]

    def reset(self, rest: Point) -> None:
        self.y = rest.y
        self.changes = np.zeros((self.memory, len(rest.v)))

    def free(self, count: int) -> Array:
        raise NotImplementedError

    def outlook(self) -> tuple[Array, Array]:
        """The free response after 1..K samples, and the state whose C A^i are its rises after that."""
        raise NotImplementedError

    @cached_property
    def matrix(self) -> Array:
        return dynamic_matrix(self.problem.steps(self.horizon)[0], self.problem.tuning, self.inputs)

    def foreseen(self, coming: Array, count: int) -> Array:
        return foreseen(self.problem.steps(count)[0, :, :, self.inputs :] + self.direct, coming, count)

    def forecast(self, coming: Array) -> Forecast:
        free = self.free(self.horizon) + (self.foreseen(coming, self.horizon) if len(coming) else 0)
        return Forecast(free, self.matrix, self.problem.tuning.move_weight[0].ravel())

    def settled(self, coming: Array) -> tuple[Array, Array, Array]:
        """Where the outputs rest, the gains from the inputs, and which outputs ramp. Those give slopes."""
        ramps, rest = settling_maps(self.model)
        levels, state = self.outlook()
        gain = ~ramps[:, None] * (self.model.head.sum(axis=0) + self.model.direct) + rest @ self.model.B
        level = ~ramps * levels[-1] + rest @ state + gain[:, self.inputs :] @ coming.sum(axis=0)
        return level, gain[:, : self.inputs], ramps

    def remember(self, y: Array, dz: Array) -> None:
        self.y = y
        self.changes = np.vstack([np.concatenate([np.zeros(self.inputs), dz]), self.changes[:-1]])


class DmcPredictor(LinearPredictor):
    def __init__(self, problem: Problem) -> None:
        depth = problem.tuning.model
        super().__init__(problem, depth + 1)
        self.steps = problem.steps(depth + max(depth + 1, self.horizon))[0]
        self.slope = self.steps[depth + 1] - self.steps[depth]
        self.filter = problem.ramps * np.array([output.drift_filter for output in problem.spec.outputs])

    def reset(self, rest: Point) -> None:
        super().reset(rest)
        self.trend = np.zeros(len(rest.y))
        nominal = self.problem.nominal
        gain = self.steps[self.problem.tuning.model] + self.problem.models[0].direct
        # Nothing but the caller knows the level of an unmeasured ramp.
        known = self.problem.measured | self.problem.ramps
        self.y = np.where(known, rest.y, nominal.y + gain @ (rest.v - nominal.v))

    def ahead(self, p: int) -> Array:
        rise = self.steps[p : p + self.memory] - self.steps[: self.memory]
        return self.y + np.einsum("jov,jv->o", rise, self.changes) + p * self.trend

    def expect(self, move: Array) -> Array:
        self.changes[0, : self.inputs] = move
        self.expected = self.ahead(1)
        return self.expected

    def observe(self, y: Array, dz: Array, share: Array) -> None:
        self.trend = self.trend + self.filter * share * (y - self.expected - self.direct @ dz)
        # From D samples on, all changes act alike, so the last row gathers them.
        self.changes[-2] += self.changes[-1]
        self.remember(y, dz)

    def free(self, count: int) -> Array:
        return np.array([self.ahead(p) for p in range(1, count + 1)])

    def settled(self, coming: Array) -> tuple[Array, Array, Array]:
        """free(k+D) and S_D. For a ramp, its slope and the slope that each input adds."""
        depth, ramps = self.problem.tuning.model, self.problem.ramps
        slope = self.ahead(depth + 1) - self.ahead(depth) + self.slope[:, self.inputs :] @ coming.sum(axis=0)
        level = np.where(ramps, slope, self.ahead(depth) + self.foreseen(coming, depth)[-1])
        return level, np.where(ramps[:, None], self.slope, self.steps[depth])[:, : self.inputs], ramps


class GpcPredictor(LinearPredictor):
    """A(q) dy = B(q) dv + T(q) e for each output, run forward with the future e at zero."""

    def __init__(self, problem: Problem) -> None:
        model = problem.models[0]
        rows = [row_model(model, output) for output in range(len(problem.spec.outputs))]
        noise = np.array(problem.spec.noise_filter or [1.0])
        super().__init__(problem, len(model.head) + max(len(row.A) for row in rows) + len(noise))
        self.model, self.rows, self.lag = model_by_rows(model), rows, max(len(model.head), len(noise))
        self.t = np.pad(noise / noise[0], (0, self.memory + 1 - len(noise)))
        self.a = np.zeros((self.memory + 1, len(rows)))
        self.b = np.zeros((self.memory, *model.direct.shape))
        for output, row in enumerate(rows):
            a, order = np.atleast_1d(np.poly(np.linalg.eigvals(row.A))).real, len(model.head) + len(row.A)
            self.a[: len(a), output] = a
            pulses = model.pulses(order + 1)[:, output]
            self.b[:order, output] = np.transpose([np.convolve(a, each)[:order] for each in pulses.T])

    def reset(self, rest: Point) -> None:
        super().reset(rest)
        self.rises, self.innovations = np.zeros((2, self.memory, len(rest.y)))

    def next_rise(self, rises: Array, changes: Array, innovations: Array) -> Array:
        return (
            np.einsum("jov,jv->o", self.b, changes)
            + self.t[1:] @ innovations
            - (self.a[1:] * rises).sum(axis=0)
        )

    def expect(self, move: Array) -> Array:
        self.changes[0, : self.inputs] = move
        self.expected = self.y + self.next_rise(self.rises, self.changes, self.innovations)
        return self.expected

    def observe(self, y: Array, dz: Array, share: Array) -> None:
        innovation = share * (y - self.expected - self.direct @ dz)
        self.rises = _pushed(self.rises, self.expected - self.y + innovation)
        self.innovations = _pushed(self.innovations, innovation)
        self.remember(y, dz)

    def outlook(self) -> tuple[Array, Array]:
        levels = self.free(self.lag + max(len(row.A) for row in self.rows))
        rises = np.diff(levels[self.lag - 1 :], axis=0).T
        states = [
            np.linalg.solve(views(row.C[0], row.A, len(row.A)), own[: len(row.A)])
            for row, own in zip(self.rows, rises, strict=True)
        ]
        return levels[: self.lag], np.concatenate(states)

    def free(self, count: int) -> Array:
        rises, changes, innovations, future = self.rises, self.changes, self.innovations, []
        for _ in range(count):
            future.append(self.next_rise(rises, changes, innovations))
            rises, changes, innovations = (
                _pushed(rises, future[-1]),
                _pushed(changes, 0),
                _pushed(innovations, 0),
            )
        return self.y + np.cumsum(future, axis=0)


class KalmanPredictor(LinearPredictor):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, 1)
        self.model, self.filter, self.anchor = problem.models[0], design_filter(problem), find_anchor(problem)

    def reset(self, rest: Point) -> None:
        nominal = self.problem.nominal
        motion = linear_start(self.problem).motion @ (rest.y - nominal.y)
        y = rest.y - self.model.C @ motion
        balance = self.anchor.start @ np.append(y - nominal.y, rest.v - nominal.v)
        # With a load for every output, any point can be at rest, and counting from it keeps more digits.
        is_free = not len(self.anchor.miss)
        self._start(rest.v, motion, balance, Point(rest.u, y, rest.z) if is_free else None)
        self.still = bool(motion.any())

    def reset_moving(self, point: Point, x: Array | None) -> None:
        start, nominal = linear_start(self.problem), self.problem.nominal
        if x is None:
            state = start.from_outputs @ np.append(point.v - nominal.v, point.y - nominal.y)
        else:
            state = start.from_user @ np.append(x - state_origin(self.problem), point.v - nominal.v)
        self._start(point.v, state, np.zeros(len(self.filter.A)), None)
        self.still = True

    def _start(self, v: Array, motion: Array, balance: Array, rest: Point | None) -> None:
        """The estimate is `balance`, plus `motion` in its states. It counts from any `rest` of the former."""
        self.rest, self.origin = rest or self.problem.nominal, balance * bool(rest)
        estimate = balance - self.origin + np.pad(motion, (0, len(balance) - len(motion)))
        self.offset, self.motion = v - self.rest.v, Motion(self.model)
        self.motion.past[:] = self.offset
        self.motion.state, self.loads = np.split(estimate, [len(self.model.A)])
        self.y = self.rest.y + self.filter.C @ estimate + self.model.through @ self.offset

    @property
    def state(self) -> Array:
        model, last = self.model, self.motion.past[0] + self.rest.v - self.problem.nominal.v
        own = model.to_user @ (self.motion.state + self.origin[: len(model.A)]) + model.user_direct @ last
        return state_origin(self.problem) + own

    @property
    def disturbance_loads(self) -> Array:
        return self.filter.on_disturbances @ (self.loads + self.origin[len(self.model.A) :])

    def output_after_one_sample(self, motion: Motion) -> Array:
        states = len(motion.state)
        motion.advance(self.offset)
        motion.state += self.filter.A[:states, states:] @ self.loads
        level = self.rest.y + self.model.direct @ self.offset
        return level + motion.output() + self.filter.C[:, states:] @ self.loads

    def hold(self) -> Array:
        """In the place of `expect`, where no time has passed since the start."""
        self.expected = self.y
        return self.expected

    def expect(self, move: Array) -> Array:
        self.offset[: self.inputs] += move
        self.expected = self.output_after_one_sample(self.motion)
        return self.expected

    def observe(self, y: Array, dz: Array, share: Array) -> None:
        error = y - self.expected - self.direct @ dz
        shift = self.anchor.start[:, : len(y)] @ ((1 - share) * error)
        states, loads = np.split(self.filter.gain @ (share * error) + shift, [len(self.motion.state)])
        self.motion.state += states
        self.loads = self.loads + loads
        self.offset[self.inputs :] += dz

    def _copy(self) -> Motion:
        future = Motion(self.model)
        future.state, future.past = self.motion.state, self.motion.past
        return future

    def free(self, count: int) -> Array:
        future = self._copy()
        return np.array([self.output_after_one_sample(future) for _ in range(count)])

    def outlook(self) -> tuple[Array, Array]:
        future = self._copy()
        levels = [self.output_after_one_sample(future) for _ in range(len(self.model.head) + 1)]
        before = future.state
        self.output_after_one_sample(future)
        return np.array(levels), future.state - before


def _pushed(history: Array, newest: Array | float) -> Array:
    result = np.empty_like(history)
    result[0], result[1:] = newest, history[:-1]
    return result
