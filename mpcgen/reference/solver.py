"""Least squares within limits. DAQP finds the solution, and orthogonal factors then check and correct it.

DAQP works on a Gram matrix, which squares the condition number. Under extreme weights it has returned plans
that were infeasible, and has called feasible problems infeasible.
"""

from dataclasses import dataclass

import daqp
import numpy as np
from scipy import linalg

from ..spec.checks import Array

ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Rows:
    """low <= matrix @ x <= high. A row may be violated at the cost of weight x violation^2."""

    matrix: Array
    low: Array
    high: Array
    weight: Array

    @property
    def hard(self) -> Array:
        return np.isinf(self.weight)

    def beyond(self, x: Array) -> Array:
        values = self.matrix @ x
        return values - np.clip(values, self.low, self.high)


def minimise(root: Array, aim: Array, rows: Rows, start: Array | None = None) -> Array | None:
    """The x with the least |root @ x - aim|^2 and penalties, or None where the hard rows conflict.

    A `start` that meets those rows serves where they leave too little room for DAQP to find a point.
    """
    unlimited = linalg.solve_triangular(root, aim)
    if not rows.beyond(unlimited).any():
        return unlimited
    # With w = root @ (x - unlimited) and a slack for each soft row, the cost is the square of a length.
    inverse, at = linalg.solve_triangular(root, np.eye(len(root))), rows.matrix @ unlimited
    slack = np.diag(rows.weight**-0.5)[:, ~rows.hard]
    found = least_distance(np.hstack([rows.matrix @ inverse, slack]), rows.low - at, rows.high - at)
    if found is not None:
        x = _descend(root, aim, rows, unlimited + inverse @ found[0][: len(root)], found[1])
        if x is not None:
            return x
    if start is not None and (x := _descend(root, aim, rows, start, np.zeros(len(at)))) is not None:
        return x
    start = _feasible_point(rows, np.linalg.norm(root, axis=0))
    return None if start is None else _descend(root, aim, rows, start, np.zeros(len(at)))


def least_distance(matrix: Array, low: Array, high: Array) -> tuple[Array, Array] | None:
    """The shortest w with low <= matrix @ w <= high, and the side (1, -1 or 0) at which each row holds it."""
    sides, norms = np.zeros(len(matrix)), np.linalg.norm(matrix, axis=1)
    miss = np.maximum(low, -high)
    if np.all(miss <= 0):
        return np.zeros(matrix.shape[1]), sides
    if np.any(miss[norms == 0] > 0):
        return None
    rows = (norms > 0) & np.isfinite(miss)
    norms = norms[rows]
    unit = (miss[rows] / norms).max()
    for tolerance in (1e-12, 1e-10, 1e-8):
        w, _, flag, info = daqp.solve(
            np.eye(matrix.shape[1]),
            np.zeros(matrix.shape[1]),
            np.ascontiguousarray(matrix[rows] / norms[:, None]),
            np.clip(high[rows] / norms, -1e30 * unit, 1e30 * unit) / unit,
            np.clip(low[rows] / norms, -1e30 * unit, 1e30 * unit) / unit,
            primal_tol=tolerance,
            sing_tol=tolerance / 100,
            iter_limit=100_000,
            cycle_tol=100,
        )
        if flag > 0:
            sides[rows] = np.sign(info["lam"])
            return np.asarray(w) * unit, sides
    return None


def _feasible_point(rows: Rows, curvature: Array) -> Array | None:
    """The point nearest to zero that meets the hard rows. That problem is free of the weights."""
    hard = rows.hard
    found = least_distance(rows.matrix[hard] / curvature, rows.low[hard], rows.high[hard])
    return None if found is None else found[0] / curvature


def _descend(root: Array, aim: Array, rows: Rows, x: Array, sides: Array) -> Array | None:
    """The primal active-set method, from a point and a guess at its sides. None where those mislead it."""
    hard, scale = rows.hard, np.linalg.norm(root, axis=0)
    root, matrix, x = root / scale, rows.matrix / scale, x * scale
    rows, norms = Rows(matrix, rows.low, rows.high, rows.weight), np.linalg.norm(matrix, axis=1)
    slack = np.where(hard, 0.0, rows.beyond(x))
    sides, spared, freed = np.where(slack != 0, np.sign(slack), sides), np.zeros(len(hard), dtype=bool), -1
    visited = set()
    for _ in range(20 * len(sides) + 100):
        goal, pull = _on_sides(root, aim, rows, x, sides)
        bound = np.where(sides > 0, rows.high, rows.low)
        goal_slack = np.where(hard | (sides == 0), 0.0, matrix @ goal - bound)
        now, then = matrix @ x - slack, matrix @ goal - goal_slack
        noise = 100 * ROUNDING * norms * max(np.abs(goal).max(), np.abs(x).max())
        miss = np.maximum(then - rows.high, rows.low - then) - noise
        blocking = np.flatnonzero((sides == 0) & (miss > 0))
        if len(blocking):
            upper = then[blocking] > rows.high[blocking]
            room = np.where(upper, (rows.high - now)[blocking], (now - rows.low)[blocking]).clip(0)
            lengths = room / (room + miss[blocking] + noise[blocking])
            first, length = lengths.argmin(), lengths.min()
            x, slack = x + length * (goal - x), slack + length * (goal_slack - slack)
            sides[blocking[first]] = 1 if upper[first] else -1
            # A row that comes straight back was freed by the rounding of its multiplier.
            spared[blocking[first]] = blocking[first] == freed
            continue
        if np.any(miss > 1000 * noise):
            return None
        if np.abs(goal - x).max() > 1e-9 * np.abs(x).max():
            spared[:] = False
        x, slack = goal, goal_slack
        outwards = np.where(spared, 0.0, sides * pull * norms)
        # Each such point costs less than the last, so only rounding can lead back to one.
        if outwards.min() >= 0 or (visit := (sides.tobytes(), spared.tobytes())) in visited:
            return x / scale
        visited.add(visit)
        freed = int(outwards.argmin())
        sides[freed] = 0
    return None


def _on_sides(root: Array, aim: Array, rows: Rows, x: Array, sides: Array) -> tuple[Array, Array]:
    """The best point with the hard rows at their sides and the soft ones drawn there, and the multipliers."""
    bound, held, drawn = (
        np.where(sides > 0, rows.high, rows.low),
        rows.hard & (sides != 0),
        ~rows.hard & (sides != 0),
    )
    stiffness, norms = np.sqrt(rows.weight[drawn]), np.linalg.norm(rows.matrix[held], axis=1)
    a = np.vstack([stiffness[:, None] * rows.matrix[drawn], root])
    b = np.append(stiffness * bound[drawn], aim)
    left, values, right = np.linalg.svd(rows.matrix[held] / norms[:, None])
    rank = np.count_nonzero(values > 1e-13)
    undo, free = right[:rank].T / values[:rank] @ left[:, :rank].T / norms, right[rank:].T
    q, r = np.linalg.qr(a @ free)
    for _ in range(3):  # the later passes remove the rounding, which large weights magnify in the multipliers
        x = x + undo @ (bound[held] - rows.matrix[held] @ x)
        residual = a @ x - b
        along = q.T @ residual
        x, residual = x - free @ np.linalg.solve(r, along), residual - q @ along
    pull = np.zeros(len(sides))
    pull[drawn], pull[held] = stiffness * residual[: len(stiffness)], -undo.T @ (a.T @ residual)
    return x, pull
