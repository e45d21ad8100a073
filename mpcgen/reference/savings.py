"""Moves below min_move, which are saved up."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..formulation.savings import NO_MOVE, WARIER, Savings
from ..spec.checks import Array
from .limits import Limits
from .prices import order, rank_gaps
from .qp import Bounds

# The best moves within some bounds, and the price of their violations.
Solve = Callable[[Bounds], tuple[Array, Array]]


class Saver:
    """Where savings come within the `doubt` of each input's min_move, it moves if the `hint` has."""

    def __init__(self, savings: Savings, limits: Limits) -> None:
        self.savings, self.limits, self.saves = savings, limits, savings.min_move > 0
        self.saved, self.leak, self.last_way = 0 * savings.min_move, savings.least_leak, 0 * savings.min_move
        self.hint = self.doubt = 0 * savings.min_move

    def _least(self, u: Array, way: Array) -> Array:
        limits, own = self.limits, self.savings.min_move
        room = np.where(way > 0, limits.input_max - u, u - limits.input_min)
        return room.clip(0, np.minimum(own + 2 * np.finfo(float).eps * (np.abs(u) + own), limits.max_move))

    def first_moves(self, u: Array, wanted: Array) -> Array:
        """Those that are made, where a plan asks for these."""
        savings, outside = self.savings, self.limits.outside(u)
        saved = (1 - self.leak) * self.saved + wanted
        inward = np.clip(u, self.limits.input_min, self.limits.input_max) - u
        way = np.where(np.where(outside, inward, saved) > 0, 1.0, -1.0)
        least, own_least = self._least(u, way), self._least(u, wanted)
        short = own_least - np.abs(wanted) + self.doubt * (self.hint == 0)
        is_whole = (own_least > 0) & (wanted != 0) & (short <= NO_MOVE * savings.min_move)
        is_due = outside | (way * saved >= least + np.where(self.hint == 0, self.doubt, -self.doubt))
        is_made = is_due & ~is_whole & (least > 0)
        leak = self.leak * np.where(way * self.last_way < 0, WARIER, 1 / WARIER)
        leak = np.where(is_made, leak.clip(savings.least_leak, savings.most_leak), self.leak)
        self.leak = np.where(is_whole, savings.least_leak, leak)
        self.last_way = np.where(is_made, way, self.last_way * ~is_whole)
        self.saved = np.where(is_whole | is_due, 0.0, saved)
        whole = np.sign(wanted) * np.maximum(np.abs(wanted), own_least)
        return np.where(is_whole | ~self.saves, whole, way * least * is_due)

    def plan(self, u: Array, bounds: Bounds, solve: Solve) -> Array:
        """The savings' verdict stands, unless it adds to a rank's violations. Then all is made, or none."""
        moves, mark = solve(bounds)
        wanted = moves[: len(u)]
        made = self.first_moves(u, wanted)
        if np.array_equal(made, wanted):
            return moves
        is_bold = np.abs(wanted) > NO_MOVE * self.savings.min_move
        attempts = (
            (made, made == wanted),
            (np.where(is_bold, wanted, made), is_bold | (made == wanted)),
            (made * self.limits.outside(u), False),
        )
        best, least = None, mark
        for move, is_open in attempts:
            pinned = self._pinned(bounds, np.sign(move) * self._least(u, move), is_open)
            moves, price = solve(pinned)
            moves = np.append(np.clip(moves[: len(u)], pinned.low[0], pinned.high[0]), moves[len(u) :])
            if order(rank_gaps(bounds.watched, price, mark, False)) <= 0:
                best = moves
                break
            if best is None or order(rank_gaps(bounds.watched, price, least, False)) < 0:
                best, least = moves, price
        assert best is not None
        self.saved = self.saved * (best[: len(u)] == 0)
        return best

    def _pinned(self, bounds: Bounds, move: Array, is_open: Array | bool) -> Bounds:
        """Each first move is this one or, where it `is_open`, goes further."""
        ends = (
            np.where(~self.saves | (is_open & (side * move > 0)), side * np.inf, move) for side in (-1, 1)
        )
        reach = np.maximum(bounds.low[0], -bounds.move[0]), np.minimum(bounds.high[0], bounds.move[0])
        low, high = (np.clip(end, *reach) for end in ends)
        return replace(bounds, low=np.vstack([low, bounds.low[1:]]), high=np.vstack([high, bounds.high[1:]]))
