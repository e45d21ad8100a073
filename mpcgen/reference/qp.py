"""The controller's QP."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg

from ..problem import Problem
from ..spec.checks import Array
from .predictors import Forecast
from .solver import Rows, minimise


@dataclass(frozen=True, eq=False)
class Bounds:
    """Limits on the moves and on their running sums, each (moves, inputs), and on the outputs, (N, outputs).

    `resolution` is the relative spacing of the numbers in which the outputs are measured. `range` is the
    way from the inputs to their own limits.
    """

    move: Array
    low: Array
    high: Array
    output_low: Array
    output_high: Array
    nominal: Array
    resolution: float
    range: tuple[Array, Array]

    def rows(self) -> tuple[Array, Array, Array]:
        """The input limits as low <= matrix @ moves <= high."""
        # The first move is also the first sum, and a repeated row would only make the problem degenerate.
        low = np.vstack([np.maximum(-self.move[:1], self.low[:1]), -self.move[1:], self.low[1:]])
        high = np.vstack([np.minimum(self.move[:1], self.high[:1]), self.move[1:], self.high[1:]])
        return _moves_and_sums(*self.low.shape).copy(), low.ravel(), high.ravel()

    def crossed(self, prediction: Array, share: Array | float, motion: Array) -> Array:
        """Where outputs pass a limit by more than its rounding, and a share of its distance from nominal.

        `motion` is the size of what each predicted output was summed from.
        """
        limit = np.clip(prediction, self.output_low, self.output_high)
        rounding = self.resolution * (2 * np.abs(limit) + 16 * motion)
        return np.abs(prediction - limit) > share * np.abs(limit - self.nominal) + rounding


@lru_cache(maxsize=1)
def _moves_and_sums(moves: int, inputs: int) -> Array:
    sums = np.kron(np.tril(np.ones((moves, moves))), np.eye(inputs))
    return np.vstack([np.eye(moves * inputs), sums[inputs:]])


@dataclass(frozen=True, eq=False)
class Goal:
    """`setpoint` and its `weight` are (N, outputs). `pull` is each input's distance to its rest.

    `tariff` is (N, inputs and then outputs).
    """

    setpoint: Array
    weight: Array
    input_weight: Array
    pull: Array
    tariff: Array | None = None


def bill_gradient(problem: Problem, matrix: Array, tariff: Array) -> Array:
    """Per unit of each unknown, of which `matrix` has the outputs' responses."""
    on_inputs, on_outputs = np.split(tariff, [len(problem.spec.inputs)], axis=1)
    gradient = np.einsum("po,pov->v", on_outputs, matrix)
    by_move = np.ravel([on_inputs[start:].sum(axis=0) for start in problem.tuning.starts])
    gradient[: len(by_move)] += by_move
    return np.asarray(gradient)


def least_squares(problem: Problem, forecast: Forecast, goal: Goal) -> tuple[Array, Array]:
    """R and c, for which the cost without limits is |R unknowns - c|^2 and a constant."""
    root, tuning = np.sqrt(goal.weight), problem.tuning
    moves, unknowns = len(forecast.move_weight), forecast.matrix.shape[2]
    errors = root[:, :, None] * np.dstack([forecast.matrix, goal.setpoint - forecast.free])
    rows = [*errors, np.eye(moves, unknowns + 1) * np.sqrt(forecast.move_weight)[:, None]]
    if goal.input_weight.any():
        made = np.kron(tuning.starts <= np.arange(tuning.prediction)[:, None], np.eye(len(goal.pull)))
        inputs = np.column_stack([made @ np.eye(moves, unknowns), np.resize(goal.pull, len(made))])
        rows.append(np.resize(np.sqrt(goal.input_weight), len(made))[:, None] * inputs)
    if forecast.terminal is not None:
        rows.append(forecast.terminal)
    stacked = np.vstack(rows)
    if forecast.link is not None:  # it will be met, so as a cost it only gives its unknowns a scale
        stacked = np.vstack([stacked, _unit_link(forecast, stacked)])
    factor = np.asarray(np.linalg.qr(stacked, mode="r"))
    root, aim = factor[:unknowns, :unknowns], factor[:unknowns, unknowns]
    if goal.tariff is not None:
        gradient = bill_gradient(problem, forecast.matrix, goal.tariff)
        aim = aim - linalg.solve_triangular(root, gradient / 2, trans="T")
    return root, aim


def _unit_link(forecast: Forecast, rows: Array) -> Array:
    """With each row about as strong as those of the cost."""
    assert forecast.link is not None
    moves = len(forecast.move_weight)
    strength = np.linalg.norm(forecast.link[:, :moves] / np.linalg.norm(rows[:, :moves], axis=0), axis=1)
    return forecast.link / strength[:, None]


def _link_rows(forecast: Forecast, root: Array) -> Rows:
    """So stiff that they give way only where the limits cannot stop a growing mode."""
    link = np.zeros((0, len(root) + 1)) if forecast.link is None else _unit_link(forecast, root)
    return Rows(link[:, :-1], link[:, -1], link[:, -1], np.full(len(link), 1e12))


def unlimited_moves(problem: Problem, forecast: Forecast, goal: Goal) -> Array:
    root, aim = least_squares(problem, forecast, goal)
    moves = minimise(root, aim, _link_rows(forecast, root))
    assert moves is not None
    return moves


def limited_moves(problem: Problem, forecast: Forecast, goal: Goal, bounds: Bounds) -> Array | None:
    """The exact minimiser, or None where the solver fails."""
    root, aim = least_squares(problem, forecast, goal)
    hard = np.array([output.hard for output in problem.spec.outputs])
    moves = _solve(problem, forecast, bounds, root, aim, hard) if hard.any() else None
    if moves is None or runs_away(problem, forecast, goal, moves):
        return _solve(problem, forecast, bounds, root, aim, hard & False)
    return moves


def can_hold(problem: Problem, forecast: Forecast, goal: Goal, bounds: Bounds) -> bool:
    """Whether any plan keeps the hard limits."""
    hard = np.array([output.hard for output in problem.spec.outputs])
    return _solve(problem, forecast, bounds, *least_squares(problem, forecast, goal), hard) is not None


def runs_away(problem: Problem, forecast: Forecast, goal: Goal, unknowns: Array) -> bool:
    """Whether the plan fails to stop a growing mode."""
    if forecast.link is None:
        return False
    root, aim = least_squares(problem, forecast, goal)
    missed = np.abs(_link_rows(forecast, root).beyond(unknowns)).max()
    return bool(missed > 1e-6 * (np.linalg.norm(aim) + np.linalg.norm(root @ unknowns)))


def crosses_limit(
    problem: Problem, forecast: Forecast, goal: Goal, bounds: Bounds, prediction: Array
) -> bool:
    if np.all((prediction >= bounds.output_low) & (prediction <= bounds.output_high)):
        return False
    pushed = _motion(forecast, unlimited_moves(problem, forecast, goal))
    return bool(bounds.crossed(prediction, 1e-7, pushed).any())


def _motion(forecast: Forecast, moves: Array) -> Array:
    """How far each output is carried by its past, and by each of the moves."""
    return np.ptp(forecast.free, axis=0) + (np.abs(forecast.matrix) @ np.abs(moves)).max(axis=0)


def _solve(
    problem: Problem, forecast: Forecast, bounds: Bounds, root: Array, aim: Array, hard: Array
) -> Array | None:
    fixed, fixed_low, fixed_high = bounds.rows()
    fixed, link = fixed @ np.eye(fixed.shape[1], len(root)), _link_rows(forecast, root)
    weight = np.where(hard, np.inf, problem.tuning.limit_weight)
    watched = np.zeros(forecast.free.shape, dtype=bool)
    pushed = _motion(forecast, linalg.solve_triangular(root, aim))
    # An output row joins the problem once a solution has violated it.
    while True:
        outputs = np.nonzero(watched)[1]
        rows = Rows(
            np.vstack([fixed, link.matrix, forecast.matrix[watched]]),
            np.concatenate([fixed_low, link.low, (bounds.output_low - forecast.free)[watched]]),
            np.concatenate([fixed_high, link.high, (bounds.output_high - forecast.free)[watched]]),
            np.concatenate([np.full(len(fixed), np.inf), link.weight, weight[outputs]]),
        )
        moves = minimise(root, aim, rows)
        if moves is None:
            return None
        prediction = forecast.free + forecast.matrix @ moves
        outside = (prediction < bounds.output_low) | (prediction > bounds.output_high)
        # A measurement's rounding alone must not make a hard limit infeasible.
        violated = np.where(
            hard, bounds.crossed(prediction, max(1e-9, 16 * bounds.resolution), pushed), outside
        )
        if not (violated & ~watched).any():
            return moves
        watched |= violated
