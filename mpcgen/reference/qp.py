"""The controller's QP, solved by DAQP."""

from dataclasses import dataclass

import daqp
import numpy as np
from scipy import linalg

from ..models.problem import Problem
from ..spec.checks import Array
from .predictors import Forecast


@dataclass(frozen=True, eq=False)
class Bounds:
    """Limits on the moves and on their running sums, each (moves, inputs), and on the outputs."""

    move: Array
    low: Array
    high: Array
    output_low: Array
    output_high: Array
    allowance: Array

    def rows(self) -> tuple[Array, Array, Array]:
        """The input limits as low <= matrix @ moves <= high."""
        moves, inputs = self.low.shape
        sums = np.kron(np.tril(np.ones((moves, moves))), np.eye(inputs))
        # The first move is also the first sum, and a repeated row would only make the problem degenerate.
        low = np.vstack([np.maximum(-self.move[:1], self.low[:1]), -self.move[1:], self.low[1:]])
        high = np.vstack([np.minimum(self.move[:1], self.high[:1]), self.move[1:], self.high[1:]])
        return np.vstack([np.eye(moves * inputs), sums[inputs:]]), low.ravel(), high.ravel()

    def violation(self, prediction: Array) -> Array:
        return np.maximum(np.maximum(prediction - self.output_high, self.output_low - prediction), 0.0)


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
    """The exact minimiser, or None where DAQP fails."""
    root, aim = _least_squares(problem, forecast, setpoint)
    hard = np.array([output.hard for output in problem.spec.outputs])
    moves = _solve(problem, forecast, bounds, root, aim, hard) if hard.any() else None
    return _solve(problem, forecast, bounds, root, aim, hard & False) if moves is None else moves


def _solve(
    problem: Problem, forecast: Forecast, bounds: Bounds, root: Array, aim: Array, hard: Array
) -> Array | None:
    # With w = R (moves - unlimited) the cost is |w|^2, which spares DAQP the Hessian's conditioning.
    inverse = linalg.solve_triangular(root, np.eye(len(root)))
    unlimited = inverse @ aim
    fixed, fixed_low, fixed_high = bounds.rows()
    fixed_size = np.tile(problem.input_span, len(fixed) // len(problem.input_span))
    moves, watched = unlimited, np.zeros(forecast.free.shape, dtype=bool)
    # An output row joins the problem once a solution has violated it.
    while True:
        samples, outputs = np.nonzero(watched)
        matrix = np.vstack([fixed, forecast.matrix[samples, outputs]])
        low = np.concatenate([fixed_low, bounds.output_low[outputs] - forecast.free[watched]])
        high = np.concatenate([fixed_high, bounds.output_high[outputs] - forecast.free[watched]])
        soft = np.flatnonzero(~hard[outputs])
        slack = np.zeros((len(matrix), len(soft)))
        slack[len(fixed) + soft, np.arange(len(soft))] = problem.tuning.limit_weight[outputs[soft]] ** -0.5
        size = np.concatenate([fixed_size, problem.output_span[outputs]])
        at = matrix @ unlimited
        nearest = least_distance(np.hstack([matrix @ inverse, slack]), low - at, high - at, size)
        if nearest is None:
            return None
        moves = unlimited + inverse @ nearest[: len(root)]
        allowed = np.where(hard, bounds.allowance, 0.0)
        violated = bounds.violation(forecast.free + forecast.matrix @ moves) > allowed
        if not (violated & ~watched).any():
            return moves
        watched |= violated


def least_distance(matrix: Array, low: Array, high: Array, size: Array) -> Array | None:
    """The shortest w with low <= matrix @ w <= high. `size` is what counts as large for each row."""
    if np.all((low <= 0) & (high >= 0)):
        return np.zeros(matrix.shape[1])
    norms = np.linalg.norm(matrix, axis=1)
    if np.any((norms == 0) & ((low > 1e-9 * size) | (high < -1e-9 * size))):
        return None
    rows = (norms > 0) & (np.isfinite(low) | np.isfinite(high))
    if not rows.any():
        return np.zeros(matrix.shape[1])
    norms, unit = norms[rows], (size[rows] / norms[rows]).min()
    for tolerance in (1e-12, 1e-10, 1e-8):
        w, _, flag, _ = daqp.solve(
            np.eye(matrix.shape[1]),
            np.zeros(matrix.shape[1]),
            np.ascontiguousarray(matrix[rows] / norms[:, None]),
            np.clip(high[rows] / norms / unit, -1e30, 1e30),
            np.clip(low[rows] / norms / unit, -1e30, 1e30),
            primal_tol=tolerance,
            sing_tol=tolerance / 100,
            iter_limit=100_000,
            cycle_tol=100,
        )
        if flag > 0:
            return np.asarray(w) * unit
    return None
