"""The best plan on the levels, by enumeration or else by DAQP's branch and bound.

That holds ranked limits or fails. Where it fails, a plain search branches on the sequence of QPs for ranks.
"""

from dataclasses import replace

import numpy as np

from ..formulation.levels import level_blocks
from ..problem import Problem
from ..spec.checks import Array
from . import mixed_integer, qp
from .limits import Limits
from .predictors import Forecast
from .prices import order, rank_gaps, violations

# So many plans are priced at once, and a step solves so many QPs at most.
MOST_PLANS, MOST_QPS = 20_000, 200

# Each such input's value, and the sample from which it may switch.
State = tuple[tuple[float, int], ...]


class LevelSearch:
    """A depth is one move of one input with levels, in the order of time. A path has a value for each.

    Given the `hint` of another controller's plan, it goes on with those levels, and notes their `excess`.
    """

    def __init__(self, problem: Problem, limits: Limits, u: Array) -> None:
        self.problem, self.limits, self.blocks = problem, limits, list(level_blocks(problem))
        self.inputs, self.starts = [block.signal for block in self.blocks], problem.tuning.starts
        self.depth, self.is_alone = len(self.inputs) * len(self.starts), len(self.inputs) == len(u)
        self.state: State = tuple((self._place(s, u[j]), 0) for s, j in enumerate(self.inputs))
        self.best = np.tile(u[self.inputs], len(self.starts))
        self._known: dict[tuple[int, State], Array] = {}
        self._counts: dict[tuple[int, State], int] = {}
        self._ranges, self.excess = b"", 0.0
        self.is_complete = True
        self.hint: Array | None = None

    def _place(self, s: int, value: float) -> float:
        """The level at which a value is, or else the value."""
        block = self.blocks[s]
        nearest = block.values[np.abs(block.values - value).argmin()]
        return float(nearest if abs(nearest - value) <= block.band else value)

    def _watch(self, u: Array) -> None:
        """Counts the time since each real switch."""
        state = []
        for s, (block, (before, wait)) in enumerate(zip(self.blocks, self.state, strict=True)):
            now = self._place(s, u[block.signal])
            state.append((now, max((wait if now == before else block.dwell) - 1, 0) * (now in block.values)))
        self.state = tuple(state)

    def _choices(self, d: int, state: State) -> Array:
        """The dwell wins over max_move, and that over the range."""
        m, s = divmod(d, len(self.inputs))
        (value, free_from), j, open_, limits = state[s], self.inputs[s], self.blocks[s].values, self.limits
        if self.starts[m] < free_from:
            return np.array([value])
        rounding = 4 * np.finfo(float).eps * np.abs(open_).max()
        move = limits.max_move[j]
        for low, high in ((value - move, value + move), (limits.input_min[j], limits.input_max[j])):
            outside = np.abs(open_ - open_.clip(low, high))
            open_ = open_[outside <= rounding] if outside.min() <= rounding else open_[[outside.argmin()]]
        return open_

    def _after(self, d: int, state: State, level: float) -> State:
        m, s = divmod(d, len(self.inputs))
        free_from = state[s][1] if level == state[s][0] else self.starts[m] + self.blocks[s].dwell
        return (
            *state[:s],
            (float(level), int(free_from * (free_from > self.starts[m] + 1))),
            *state[s + 1 :],
        )

    def _follow(self, guide: Array) -> Array:
        """The path that is open and nearest to the guide."""
        path, state = np.zeros(self.depth), self.state
        for d in range(self.depth):
            choices = self._choices(d, state)
            path[d] = choices[np.abs(choices - guide[d]).argmin()]
            state = self._after(d, state, path[d])
        return path

    def _count(self, d: int, state: State) -> int:
        """The ways to go on from this depth, up to just over MOST_PLANS."""
        if d < self.depth and (d, state) not in self._counts:
            count = 0
            for level in self._choices(d, state):
                count += self._count(d + 1, self._after(d, state, level)) if count <= MOST_PLANS else 0
            self._counts[d, state] = count
        return self._counts.get((d, state), 1)

    def _endings(self, d: int, state: State) -> Array:
        """Each of them."""
        if d < self.depth and (d, state) not in self._known:
            rests = {v: self._endings(d + 1, self._after(d, state, v)) for v in self._choices(d, state)}
            self._known[d, state] = np.vstack([np.insert(rest, 0, v, axis=1) for v, rest in rests.items()])
        return self._known.get((d, state), np.zeros((1, 0)))

    def search(self, u: Array, forecast: Forecast, goal: qp.Goal, bounds: qp.Bounds) -> None:
        """Takes a new sample, and finds its `best` path."""
        ranges = np.array([self.limits.input_min, self.limits.input_max, self.limits.max_move]).tobytes()
        if ranges != self._ranges or len(self._counts) > MOST_PLANS:
            self._known, self._counts, self._ranges = {}, {}, ranges
        self._watch(u)
        self._u, self._forecast, self._goal, self._bounds = u, forecast, goal, bounds
        self._root, self._aim = qp.least_squares(self.problem, forecast, goal)
        following = np.searchsorted(self.starts, self.starts + 1, side="right") - 1
        self.best = self._follow(self.best.reshape(len(self.starts), -1)[following].ravel())
        self._qps = 0
        self._moves = self.moves_on(self.best, bounds)
        self._price = self._prices(self._moves)
        if (self.is_alone and self._count(0, self.state) <= MOST_PLANS) or not self._ask_daqp():
            self.is_complete = True
            self._branch(np.zeros(0), self.state)
        if self.hint is not None:
            self.excess = self._adopt(self.hint)

    def posed(self) -> mixed_integer.MixedInteger:
        """This sample's problem, with every ranked limit held."""
        low, high, move = self._bounds.low.copy(), self._bounds.high.copy(), self._bounds.move.copy()
        at = self._u.copy()
        at[self.inputs] = [value for value, _ in self.state]
        for side, end in ((low, 0), (high, -1)):
            furthest = self._follow(np.tile([block.values[end] for block in self.blocks], len(self.starts)))
            side[:, self.inputs] = furthest.reshape(len(side), -1) - at[self.inputs]
        move[:, self.inputs] *= 1 + 1e-9
        move[0, self.inputs] = np.inf
        # The moves count from where the inputs really are, which may be a little off their levels.
        slip, forecast = np.pad(at - self._u, (0, len(self._aim) - len(at))), self._forecast
        watched = replace(self._bounds.watched, base=self._bounds.watched.values(0 * forecast.free, slip))
        return mixed_integer.pose(
            self.problem,
            self.blocks,
            at,
            (self._root, self._aim - self._root @ slip),
            replace(forecast, free=forecast.free + forecast.matrix @ slip),
            replace(self._bounds, low=low, high=high, move=move, watched=watched),
        )

    def _ask_daqp(self) -> bool:
        """Returns False where it has failed, as it does where the ranks cannot be held."""
        moves, ending = self.posed().solve()
        if moves is not None:
            ways = np.cumsum(moves.reshape(len(self.starts), -1), axis=0)[:, self.inputs]
            self._offer(self._follow((ways + np.array(self.state)[:, 0]).ravel()))
        self.is_complete = ending == mixed_integer.SOLVED
        return moves is not None or ending == mixed_integer.OUT_OF_TIME

    def _prices(self, moves: Array) -> Array:
        """Of one plan, or of each row."""
        watched, forecast = self._bounds.watched, self._forecast
        free, slopes = watched.values(forecast.free, 0 * self._aim), watched.slopes(forecast.matrix)
        prices = violations(watched, free + np.tensordot(moves, slopes, (-1, -1)))
        way = moves @ self._root.T
        prices[..., -1] += (way * (way - 2 * self._aim)).sum(axis=-1)
        return prices

    def _gaps(self, prices: Array, others: Array) -> Array:
        ranks = rank_gaps(self._bounds.watched, prices, others, self.is_alone)
        return np.concatenate([ranks, (prices - others)[..., -1:]], axis=-1)

    def _moves_of(self, paths: Array) -> Array:
        """Where every input has levels."""
        return (
            paths
            - np.concatenate([np.resize(self._u, (*paths.shape[:-1], len(self._u))), paths], -1)[
                ..., : self.depth
            ]
        )

    def bound_to(self, path: Array, bounds: qp.Bounds) -> qp.Bounds:
        """The bounds of the moves that start on this path, and then lie anywhere between the levels."""
        low, high, move = bounds.low.copy(), bounds.high.copy(), bounds.move.copy()
        for side, end in ((low, 0), (high, -1)):
            values = np.tile([block.values[end] for block in self.blocks], len(self.starts))
            values[: len(path)] = path
            side[:, self.inputs] = values.reshape(len(side), -1) - self._u[self.inputs]
        move[:, self.inputs] = np.inf
        return replace(bounds, low=low, high=high, move=move)

    def _relaxed(self, path: Array, bounds: qp.Bounds, keeps_ranks: bool = False) -> Array | None:
        self._qps += 1
        within = self.bound_to(path, bounds)
        return (qp.holding_ranks if keeps_ranks else qp.limited_moves)(
            self.problem, self._forecast, self._goal, within
        )

    def moves_on(self, path: Array, bounds: qp.Bounds) -> Array:
        """With the best moves of the other inputs."""
        found = None if self.is_alone else self._relaxed(path, bounds)
        moves = (0 * self._aim if found is None else found).reshape(len(self.starts), -1)
        moves[:, self.inputs] = np.diff(path.reshape(len(moves), -1), axis=0, prepend=[self._u[self.inputs]])
        return moves.ravel()

    def _branch(self, path: Array, state: State) -> None:
        d = len(path)
        if self.is_alone and self._count(d, state) <= (MOST_PLANS // 10 if d else MOST_PLANS):
            endings, self._qps = self._endings(d, state), self._qps + 1
            paths = np.hstack([np.tile(path, (len(endings), 1)), endings])
            prices = self._prices(self._moves_of(paths))
            for stage in range(prices.shape[1]):
                ties = self._gaps(prices, prices[prices[:, stage].argmin()])[:, stage] == 0
                paths, prices = paths[ties], prices[ties]
            return self._offer(paths[0])
        choices = self._choices(d, state) if d < self.depth else np.zeros(0)
        if len(choices) != 1:
            if self._qps > MOST_QPS:
                self.is_complete = False
                return None
            keeps_ranks = not self._gaps(self._price, 0 * self._price)[:-1].any()
            if (moves := self._relaxed(path, self._bounds, keeps_ranks)) is None:
                if keeps_ranks and self._bounds.watched.ranked.any():
                    return None
            else:
                bound = self._prices(moves)
                ranks = rank_gaps(self._bounds.watched, bound, self._price, False)
                if order(np.append(ranks, bound[-1] - self._price[-1])) >= 0:
                    return None
                values = (self._u + np.cumsum(moves.reshape(-1, len(self._u)), axis=0))[:, self.inputs]
                choices = choices[np.abs(choices - values.ravel()[d % self.depth]).argsort()]
        if d == self.depth:
            self._offer(path)
        for level in choices:
            self._branch(np.append(path, level), self._after(d, state, level))
        return None

    def _offer(self, path: Array) -> None:
        moves = self.moves_on(path, self._bounds)
        if order(self._gaps(price := self._prices(moves), self._price)) < 0:
            self.best, self._moves, self._price = path, moves, price

    def _adopt(self, plan: Array) -> float:
        """Takes over another plan's levels. Returns what they cost beyond the best, as a part of `_size`.

        That is infinite where they are not open, or pass a ranked limit further.
        """
        given = plan[self.starts][:, self.inputs]
        self.best = self._follow(given.ravel())
        if not np.allclose(self.best, given.ravel(), rtol=2 * self.limits.resolution, atol=0):
            return np.inf
        price = self._prices(self.moves_on(self.best, self._bounds))
        if ranks := order(rank_gaps(self._bounds.watched, price, self._price, False)):
            return np.inf if ranks > 0 else 0.0
        return max(float(price[-1] - self._price[-1]), 0.0) / self._size()

    def _size(self) -> float:
        """The most that holding one input a whole range away from the best plan adds to the cost."""
        steps = np.eye(len(self._aim))[self.inputs] * self.problem.input_span[self.inputs, None]
        way = self._moves @ self._root.T - self._aim
        pushed = steps @ self._root.T
        return float(((pushed**2).sum(axis=1) + 2 * np.abs(pushed @ way)).max())
