"""The controller's QP."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..models.problem import Problem
from ..spec.checks import Array
from .predictors import Forecast
from .solver import Rows, minimise


@dataclass(frozen=True, eq=False)
class Bounds:
    """Limits on the moves and on their running sums, each (moves, inputs), and on the outputs.

    `resolution` is the relative spacing of the numbers in which the outputs are measured.
    """

    move: Array
    low: Array
    high: Array
    output_low: Array
    output_high: Array
    nominal: Array
    resolution: float

    def rows(self) -> tuple[Array, Array, Array]:
        """The input limits as low <= matrix @ moves <= high."""
        moves, inputs = self.low.shape
        sums = np.kron(np.tril(np.ones((moves, moves))), np.eye(inputs))
        # The first move is also the first sum, and a repeated row would only make the problem degenerate.
        low = np.vstack([np.maximum(-self.move[:1], self.low[:1]), -self.move[1:], self.low[1:]])
        high = np.vstack([np.minimum(self.move[:1], self.high[:1]), self.move[1:], self.high[1:]])
        return np.vstack([np.eye(moves * inputs), sums[inputs:]]), low.ravel(), high.ravel()

    def crossed(self, prediction: Array, share: Array | float, motion: Array) -> Array:
        """Where outputs pass a limit by more than its rounding, and a share of its distance from nominal.

        `motion` is the size of what each predicted output was summed from.
        """
        limit = np.clip(prediction, self.output_low, self.output_high)
        rounding = self.resolution * (2 * np.abs(limit) + 16 * motion)
        return np.abs(prediction - limit) > share * np.abs(limit - self.nominal) + rounding


def _least_squares(problem: Problem, forecast: Forecast, setpoint: Array) -> tuple[Array, Array]:
    """R and c, for which the cost without limits is |R moves - c|^2 and a constant."""
    root = np.sqrt(problem.tuning.weight)
    moves = len(forecast.move_weight)
    errors = np.column_stack(
        [(root[:, :, None] * forecast.matrix).reshape(-1, moves), (root * (setpoint - forecast.free)).ravel()]
    )
    effort = np.eye(moves, moves + 1) * np.sqrt(forecast.move_weight)[:, None]
    factor = np.asarray(np.linalg.qr(np.vstack([errors, effort]), mode="r"))
    return factor[:moves, :moves], factor[:moves, moves]


def unlimited_moves(problem: Problem, forecast: Forecast, setpoint: Array) -> Array:
    return linalg.solve_triangular(*_least_squares(problem, forecast, setpoint))


def limited_moves(problem: Problem, forecast: Forecast, setpoint: Array, bounds: Bounds) -> Array | None:
    """The exact minimiser, or None where the solver fails."""
    root, aim = _least_squares(problem, forecast, setpoint)
    hard = np.array([output.hard for output in problem.spec.outputs])
    moves = _solve(problem, forecast, bounds, root, aim, hard) if hard.any() else None
    return _solve(problem, forecast, bounds, root, aim, hard & False) if moves is None else moves


def crosses_limit(
    problem: Problem, forecast: Forecast, setpoint: Array, bounds: Bounds, prediction: Array
) -> bool:
    if np.all((prediction >= bounds.output_low) & (prediction <= bounds.output_high)):
        return False
    pushed = _motion(forecast, unlimited_moves(problem, forecast, setpoint))
    return bool(bounds.crossed(prediction, 1e-7, pushed).any())


def _motion(forecast: Forecast, moves: Array) -> Array:
    """How far each output is carried by its past, and by each of the moves."""
    return np.ptp(forecast.free, axis=0) + (np.abs(forecast.matrix) @ np.abs(moves)).max(axis=0)


def _solve(
    problem: Problem, forecast: Forecast, bounds: Bounds, root: Array, aim: Array, hard: Array
) -> Array | None:
    fixed, fixed_low, fixed_high = bounds.rows()
    weight = np.where(hard, np.inf, problem.tuning.limit_weight)
    watched = np.zeros(forecast.free.shape, dtype=bool)
    pushed = _motion(forecast, linalg.solve_triangular(root, aim))
    # An output row joins the problem once a solution has violated it.
    while True:
        outputs = np.nonzero(watched)[1]
        rows = Rows(
            np.vstack([fixed, forecast.matrix[watched]]),
            np.append(fixed_low, (bounds.output_low - forecast.free)[watched]),
            np.append(fixed_high, (bounds.output_high - forecast.free)[watched]),
            np.append(np.full(len(fixed), np.inf), weight[outputs]),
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
