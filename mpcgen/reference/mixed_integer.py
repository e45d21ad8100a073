"""A plan on the levels as a mixed-integer QP, for DAQP's branch and bound."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import daqp
import numpy as np
from scipy import linalg

from ..formulation.levels import Levels
from ..problem import Problem
from ..spec.checks import Array
from .predictors import Forecast
from .qp import Bounds

SOFT, BINARY, SOLVED, OUT_OF_TIME = 8, 16, 1, -7
# DAQP has no bound on its nodes, but one on its seconds.
PATIENCE = 0.5
LIFT = 0.1


@dataclass(frozen=True, eq=False)
class MixedInteger:
    """min x'Hx / 2 + f'x with low <= [x; A x] <= high, where the moves are `to_moves` @ x + `offset`.

    An input with levels has a binary for each gap that it has crossed. A row with a `softness` may be
    violated, at a cost of violation^2 / (2 softness). Ranked limits have none. Each unknown of a
    move has its input as its `owner`, and takes that across a `gap` from a way `below`.
    """

    hessian: Array
    linear: Array
    matrix: Array
    low: Array
    high: Array
    softness: Array
    is_binary: Array
    to_moves: Array
    offset: Array
    owner: Array
    below: Array
    gap: Array

    def unknowns(self, moves: Array) -> Array:
        """The x of these moves."""
        ways = np.cumsum(moves.reshape(-1, self.owner.max() + 1), axis=0)[:, self.owner]
        x = ((ways - self.below) / self.gap).ravel()
        return np.where(self.is_binary, x > 0.5, x)

    def solve(self) -> tuple[Array | None, int]:
        """The best moves that it has found, and how it ended."""
        sense = (SOFT * (self.softness > 0)).astype(np.intc)
        sense[: len(self.linear)] = BINARY * self.is_binary
        # Tariffs leave so little curvature that stiff limits would seem to conflict. See `pose` for the lift.
        lift = self.is_binary * max(LIFT * np.median(np.abs(self.linear)) - 1, 0)
        model, cost = daqp.Model(), (self.hessian + np.diag(lift), self.linear - lift / 2)
        if (flag := model.setup(*cost, self.matrix, self.high, self.low, sense)[0]) < 0:
            return None, flag
        model.settings = {"time_limit": PATIENCE}
        model.soft_weights(self.softness, self.softness)
        x, _, flag, _ = model.solve()
        return self.to_moves @ x + self.offset if flag > 0 else None, flag


def pose(
    problem: Problem,
    blocks: list[Levels],
    u: Array,
    cost: tuple[Array, Array],
    forecast: Forecast,
    bounds: Bounds,
) -> MixedInteger:
    """`cost` is a root and its aim. In `u`, an input that is at a level has just that value."""
    starts, watched, (root, aim) = problem.tuning.starts, bounds.watched, cost
    gaps, base = [np.array([span]) for span in problem.input_span], 0 * u
    for block in blocks:
        gaps[block.signal], base[block.signal] = np.diff(block.values), block.values[0] - u[block.signal]
    owner = np.repeat(np.arange(len(u)), [len(each) for each in gaps])
    gap, is_binary = np.concatenate(gaps), np.isin(owner, [block.signal for block in blocks])
    below = np.concatenate([np.cumsum(each) - each for each in gaps]) + base[owner]
    changes = np.eye(len(starts)) - np.eye(len(starts), k=-1)
    to_moves = np.kron(changes, linalg.block_diag(*gaps))
    offset = np.pad(base, (0, len(to_moves) - len(u)))
    rows = [(to_moves[v], *(side * move - offset[v] for side in (-1, 1))) for v, move in _limited(bounds)]
    for block in blocks:
        own = np.eye(to_moves.shape[1]).reshape(len(starts), len(owner), -1)[:, owner == block.signal]
        rows += _switching_rows(block, own, u[block.signal], starts)
    slopes = watched.slopes(forecast.matrix)
    values = watched.values(forecast.free + forecast.matrix @ offset, offset)
    is_open = watched.is_live & slopes.any(axis=2) & (np.isfinite(watched.low) | np.isfinite(watched.high))
    softness = np.append(np.zeros(len(rows)), (is_open * ~watched.ranked / watched.weight)[is_open])
    rows += zip(
        slopes[is_open] @ to_moves,
        (watched.low - values)[is_open],
        (watched.high - values)[is_open],
        strict=True,
    )
    factor = root @ to_moves
    # A binary equals its square, so this changes no plan's cost. It makes that of several gaps definite.
    is_shared = np.tile(np.bincount(owner)[owner] > 1, len(starts))
    lift = is_shared * (linalg.svdvals(root)[-1] * gap.min()) ** 2 / 10
    hessian, linear = factor.T @ factor + np.diag(lift), factor.T @ (root @ offset - aim) - lift / 2
    unit = np.diag(hessian).max()
    sides = [(side[:, owner] - below) / gap for side in (bounds.low, bounds.high)]
    low, high = (np.where(is_binary, side > 0.5, side).ravel() for side in sides)
    return MixedInteger(
        hessian / unit,
        linear / unit,
        np.array([row[0] for row in rows]).reshape(len(rows), len(linear)),
        np.append(low, [row[1] for row in rows]).clip(-1e30, 1e30),
        np.append(high, [row[2] for row in rows]).clip(-1e30, 1e30),
        np.append(0 * linear, softness * unit),
        np.tile(is_binary, len(starts)),
        to_moves,
        offset,
        owner,
        below,
        gap,
    )


def _limited(bounds: Bounds) -> Iterator[tuple[int, float]]:
    return ((v, move) for v, move in enumerate(bounds.move.ravel()) if np.isfinite(move))


def _switching_rows(
    block: Levels, bits: Array, now: float, starts: Array
) -> Iterator[tuple[Array, float, float]]:
    """`bits` picks each binary at each move. They cross the gaps in order, and keep the dwell."""
    for m, gap in np.ndindex(len(bits), len(block.values) - 2):
        yield bits[m, gap] - bits[m, gap + 1], 0.0, np.inf
    flips, crossed = np.diff(bits, axis=0, prepend=0), now >= block.values[1:]
    for m, later in itertools.combinations(range(len(starts)), 2):
        if starts[later] - starts[m] >= block.dwell:
            continue
        has_to_switch = m == 0 and now not in block.values
        for gap, other in np.ndindex(len(crossed), len(crossed)):
            before = float(m == 0 and crossed[gap])
            if gap == other:
                yield (
                    bits[later, gap] - flips[m, gap],
                    *((0.0, 0.0) if has_to_switch else (-before, 1 - before)),
                )
            else:
                yield from (
                    (flips[m, gap] + side * flips[later, other], before - 1, before + 1) for side in (-1, 1)
                )
