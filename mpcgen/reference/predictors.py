"""The free response and dynamic matrix of each linear algorithm, as the textbooks write them."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from ..models.equations import Point
from ..models.kalman import design_filter
from ..models.problem import Problem, dynamic_matrix
from ..models.sampled import Motion, row_model
from ..spec.checks import Array


@dataclass(frozen=True, eq=False)
class Forecast:
    """yhat = free + matrix @ moves, of shape (N, outputs), and the weight on each move."""

    free: Array
    matrix: Array
    move_weight: Array


class LinearPredictor:
    """Holds what the three linear algorithms share. `changes[j]` is dv(k-j).

    Each sample, `expect` takes the last move and returns the outputs that it should have led to. Then
    `observe` takes the measurements, and `forecast` looks ahead.
    """

    def __init__(self, problem: Problem, memory: int) -> None:
        self.problem, self.memory = problem, memory
        self.inputs, self.horizon = len(problem.spec.inputs), problem.tuning.prediction
        self.direct = problem.models[0].direct[:, self.inputs :]
        self.matrix = dynamic_matrix(problem.steps(self.horizon)[0], problem.tuning, self.inputs)

    def reset(self, rest: Point) -> None:
        self.y = rest.y
        self.changes = np.zeros((self.memory, len(rest.v)))

    def free(self) -> Array:
        raise NotImplementedError

    def forecast(self) -> Forecast:
        return Forecast(self.free(), self.matrix, self.problem.tuning.move_weight[0].ravel())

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

    def ahead(self, p: int) -> Array:
        rise = self.steps[p : p + self.memory] - self.steps[: self.memory]
        return self.y + np.einsum("jov,jv->o", rise, self.changes) + p * self.trend

    def expect(self, move: Array) -> Array:
        self.changes[0, : self.inputs] = move
        self.expected = self.ahead(1)
        return self.expected

    def observe(self, y: Array, dz: Array) -> None:
        self.trend = self.trend + self.filter * (y - self.expected - self.direct @ dz)
        # From D samples on, all changes act alike, so the last row gathers them.
        self.changes[-2] += self.changes[-1]
        self.remember(y, dz)

    def free(self) -> Array:
        return np.array([self.ahead(p) for p in range(1, self.horizon + 1)])

    def settled(self) -> tuple[Array, Array]:
        """free(k+D) and S_D. For a ramp, its slope and the slope that each input adds."""
        depth, ramps = self.problem.tuning.model, self.problem.ramps
        level = np.where(ramps, self.ahead(depth + 1) - self.ahead(depth), self.ahead(depth))
        return level, np.where(ramps[:, None], self.slope, self.steps[depth])[:, : self.inputs]


class GpcPredictor(LinearPredictor):
    """A(q) dy = B(q) dv + T(q) e for each output, run forward with the future e at zero."""

    def __init__(self, problem: Problem) -> None:
        model = problem.models[0]
        rows = [row_model(model, output) for output in range(len(problem.spec.outputs))]
        noise = np.array(problem.spec.noise_filter or [1.0])
        super().__init__(problem, len(model.head) + max(len(row.A) for row in rows) + len(noise))
        self.t = np.pad(noise / noise[0], (0, self.memory + 1 - len(noise)))
        self.a = np.zeros((self.memory + 1, len(rows)))
        self.b = np.zeros((self.memory, *model.direct.shape))
        for output, row in enumerate(rows):
            a, order = np.atleast_1d(np.poly(np.linalg.eigvals(row.A))).real, len(model.head) + len(row.A)
            self.a[: len(a), output] = a
            self.b[:order, output] = signal.lfilter(a, 1, model.pulses(order + 1)[:, output], axis=0)[:order]

    def reset(self, rest: Point) -> None:
        super().reset(rest)
        self.rises, self.surprises = np.zeros((2, self.memory, len(rest.y)))

    def next_rise(self, rises: Array, changes: Array, surprises: Array) -> Array:
        return (
            np.einsum("jov,jv->o", self.b, changes)
            + self.t[1:] @ surprises
            - (self.a[1:] * rises).sum(axis=0)
        )

    def expect(self, move: Array) -> Array:
        self.changes[0, : self.inputs] = move
        self.expected = self.y + self.next_rise(self.rises, self.changes, self.surprises)
        return self.expected

    def observe(self, y: Array, dz: Array) -> None:
        self.rises = _pushed(self.rises, y - self.y - self.direct @ dz)
        self.surprises = _pushed(self.surprises, y - self.expected - self.direct @ dz)
        self.remember(y, dz)

    def free(self) -> Array:
        rises, changes, surprises, future = self.rises, self.changes, self.surprises, []
        for _ in range(self.horizon):
            future.append(self.next_rise(rises, changes, surprises))
            rises, changes, surprises = _pushed(rises, future[-1]), _pushed(changes, 0), _pushed(surprises, 0)
        return self.y + np.cumsum(future, axis=0)


class KalmanPredictor(LinearPredictor):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, 1)
        self.model, self.filter = problem.models[0], design_filter(problem)

    def reset(self, rest: Point) -> None:
        self.rest, self.offset = rest, np.zeros(len(rest.v))
        self.motion, self.loads = Motion(self.model), np.zeros(len(rest.y))

    def output_after_one_sample(self, motion: Motion) -> Array:
        states = len(motion.state)
        motion.advance(self.offset)
        motion.state += self.filter.A[:states, states:] @ self.loads
        level = self.rest.y + self.model.direct @ self.offset
        return level + motion.output() + self.filter.C[:, states:] @ self.loads

    def expect(self, move: Array) -> Array:
        self.offset[: self.inputs] += move
        self.expected = self.output_after_one_sample(self.motion)
        return self.expected

    def observe(self, y: Array, dz: Array) -> None:
        states, loads = np.split(
            self.filter.gain @ (y - self.expected - self.direct @ dz), [len(self.motion.state)]
        )
        self.motion.state += states
        self.loads = self.loads + loads
        self.offset[self.inputs :] += dz

    def free(self) -> Array:
        future = Motion(self.model)
        future.state, future.past = self.motion.state, self.motion.past
        return np.array([self.output_after_one_sample(future) for _ in range(self.horizon)])


def _pushed(history: Array, newest: Array | float) -> Array:
    result = np.roll(history, 1, axis=0)
    result[0] = newest
    return result
