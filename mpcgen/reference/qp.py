"""The controller's QP."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import linalg

from ..formulation.ranks import PASSES, STIFFER, VIOLENT, calming_of
from ..problem import Problem
from ..spec.checks import Array
from ..spec.signals import ALWAYS
from .predictors import Forecast
from .solver import Rows, minimise
from .watched import Watched


@dataclass(frozen=True, eq=False)
class Bounds:
    """Limits on the moves and on their running sums, each (moves, inputs), and the others.

    `range` is the way from the inputs to their own limits.
    """

    move: Array
    low: Array
    high: Array
    range: tuple[Array, Array]
    watched: Watched

    def rows(self) -> tuple[Array, Array, Array]:
        """The input limits as low <= matrix @ moves <= high."""
        # The first move is also the first sum, and a repeated row would only make the problem degenerate.
        low = np.vstack([np.maximum(-self.move[:1], self.low[:1]), -self.move[1:], self.low[1:]])
        high = np.vstack([np.minimum(self.move[:1], self.high[:1]), self.move[1:], self.high[1:]])
        return _moves_and_sums(*self.low.shape).copy(), low.ravel(), high.ravel()


@lru_cache(maxsize=1)
def _moves_and_sums(moves: int, inputs: int) -> Array:
    sums = np.kron(np.tril(np.ones((moves, moves))), np.eye(inputs))
    return np.vstack([np.eye(moves * inputs), sums[inputs:]])


@dataclass(frozen=True, eq=False)
class Goal:
    """`setpoint` and its `weight` are (N, outputs). `pull` is each input's distance to its rest.

    `tariff` is (N, inputs and then outputs). `bill_size` is what it would cost to take each priced signal
    across its span. A nonlinear cost includes it, which keeps that positive.
    """

    setpoint: Array
    weight: Array
    input_weight: Array
    pull: Array
    tariff: Array | None = None
    bill_size: float = 0.0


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
    moves = holding_ranks(problem, forecast, goal, bounds)
    if moves is None and bounds.watched.ranked.any():
        return _rank_by_rank(problem, forecast, goal, bounds)
    return moves


def holding_ranks(problem: Problem, forecast: Forecast, goal: Goal, bounds: Bounds) -> Array | None:
    """The best plan that keeps every ranked limit wherever a move reaches it, or None if no calm one does."""
    watched = bounds.watched
    weight = np.where(watched.ranked, np.inf, watched.weight)
    moves = _solve(forecast, bounds, *least_squares(problem, forecast, goal), weight)
    if moves is None or not watched.ranked.any():
        return moves
    spans = np.resize(problem.input_span, len(forecast.move_weight))
    planned, wanted = (
        np.abs(each[: len(spans)] / spans).max() for each in (moves, unlimited_moves(problem, forecast, goal))
    )
    return None if planned > VIOLENT * (1 + wanted) or runs_away(problem, forecast, goal, moves) else moves


def _rank_by_rank(problem: Problem, forecast: Forecast, goal: Goal, bounds: Bounds) -> Array | None:
    """A sequence of QPs. Each widens its rank's limits to what it has reached, for later ones to hold."""
    root, aim = least_squares(problem, forecast, goal)
    moves, rank, tariffs = np.zeros(len(root)), bounds.watched.rank, problem.tuning.tariffs
    for stage, stiffness in sorted(calming_of(problem).stiffness.items()):
        watched, centre = bounds.watched, root @ moves if tariffs and tariffs.is_unchecked else aim
        for index in range(PASSES):
            penalty = stiffness * STIFFER ** max(index - 1, 0) * watched.weight * (rank == stage)
            weight = np.where(rank < stage, np.inf, penalty)
            if stage == ALWAYS:  # not even a growing mode comes before the inputs' limits
                metric = np.diag(np.linalg.norm(root, axis=0))
                found = _solve(replace(forecast, link=None), bounds, metric, metric @ moves, weight)
            else:
                found = _solve(forecast, bounds, root, centre, weight, moves)
            if found is None:
                return None
            step, moves, centre = np.sum((root @ (found - moves)) ** 2), found, root @ found
            values = watched.values(forecast.free + forecast.matrix @ moves, moves)
            is_left = watched.is_live & watched.crossed(values, 1e-12, watched.span)
            left = np.sum(penalty * is_left * watched.beyond(values) ** 2)
            # By convexity, a plan that meets the rank would cost at least left^2 / step to reach.
            if not left or (index and left**2 > calming_of(problem).far_off * step):
                break
        values[:, rank != stage] = np.nan
        # Very many rows meet in that plan. A little room, different for each, keeps solvers from cycling.
        size = 1e-14 * (np.abs(values) + np.abs(forecast.free) @ np.abs(watched.on_outputs) + watched.span)
        room = size * np.random.default_rng(0).uniform(1, 2, values.shape)
        widened = replace(
            watched, low=np.fmin(watched.low, values - room), high=np.fmax(watched.high, values + room)
        )
        bounds = replace(bounds, watched=widened)
    return _solve(forecast, bounds, root, aim, np.where(watched.ranked, np.inf, watched.weight), moves)


def excess_bill(
    problem: Problem, forecast: Forecast, goal: Goal, bounds: Bounds, best: Array, first: Array
) -> float:
    """What the best plan that makes these `first` moves costs beyond the `best`, in bills of one sample.

    To pass a ranked limit by a further part of its span counts as that part.
    """
    low, high, watched = bounds.low.copy(), bounds.high.copy(), bounds.watched
    low[0] = high[0] = np.clip(
        first, np.maximum(low[0], -bounds.move[0]), np.minimum(high[0], bounds.move[0])
    )
    own = limited_moves(problem, forecast, goal, replace(bounds, low=low, high=high))
    if own is None or not goal.bill_size:
        return np.inf
    root, aim = least_squares(problem, forecast, goal)
    before, after = (
        np.abs(watched.beyond(watched.values(forecast.free + forecast.matrix @ x, x))) for x in (best, own)
    )
    excess = root @ (own - best) @ (root @ (own + best) - 2 * aim)
    excess += np.sum((after**2 - before**2) * watched.weight * ~watched.ranked)
    passed = (after.max(axis=0) - before.max(axis=0)) * watched.ranked / watched.span
    outside = np.abs(first - low[0]) / problem.input_span
    return float(max(excess * len(forecast.free) / goal.bill_size, passed.max(), outside.max()))


def runs_away(problem: Problem, forecast: Forecast, goal: Goal, unknowns: Array) -> bool:
    """Whether the plan fails to stop a growing mode."""
    if forecast.link is None:
        return False
    root, aim = least_squares(problem, forecast, goal)
    missed = np.abs(_link_rows(forecast, root).beyond(unknowns)).max()
    return bool(missed > 1e-6 * (np.linalg.norm(aim) + np.linalg.norm(root @ unknowns)))


def crossed_limits(
    problem: Problem, forecast: Forecast, goal: Goal, watched: Watched, values: Array
) -> Array:
    """Whether these values cross each limit."""
    if not watched.beyond(values).any():
        return np.zeros(values.shape[1], dtype=bool)
    pushed = _motion(forecast, watched, unlimited_moves(problem, forecast, goal))
    is_more = np.abs(watched.beyond(values)) > 1e-10 * watched.span * watched.ranked  # than a stage leaves
    return np.asarray((watched.crossed(values, 1e-7, pushed) & is_more).any(axis=0))


def _motion(forecast: Forecast, watched: Watched, moves: Array) -> Array:
    """How far what each limit watches is carried by its past, and by each of the moves."""
    past = np.ptp(forecast.free, axis=0) @ np.abs(watched.on_outputs)
    return past + (np.abs(watched.slopes(forecast.matrix)) @ np.abs(moves)).max(axis=0)


def _solve(
    forecast: Forecast, bounds: Bounds, root: Array, aim: Array, weight: Array, start: Array | None = None
) -> Array | None:
    """A limit of infinite `weight` is held, and one of none is left out. Any `start` keeps those held."""
    fixed, fixed_low, fixed_high = bounds.rows()
    fixed, link, watched = (
        fixed @ np.eye(fixed.shape[1], len(root)),
        _link_rows(forecast, root),
        bounds.watched,
    )
    free, matrix = watched.values(forecast.free, np.zeros(len(root))), watched.slopes(forecast.matrix)
    is_open, joined = watched.is_live & matrix.any(axis=2) & (weight > 0), np.zeros(free.shape, dtype=bool)
    pushed = _motion(forecast, watched, linalg.solve_triangular(root, aim))
    # A measurement's rounding alone must not make a ranked limit infeasible.
    share = max(1e-12, 8 * watched.resolution)
    # A limit's row joins the problem once a solution has violated it.
    while True:
        rows = Rows(
            np.vstack([fixed, link.matrix, matrix[joined]]),
            np.concatenate([fixed_low, link.low, (watched.low - free)[joined]]),
            np.concatenate([fixed_high, link.high, (watched.high - free)[joined]]),
            np.concatenate([np.full(len(fixed), np.inf), link.weight, weight[np.nonzero(joined)[1]]]),
        )
        moves = minimise(root, aim, rows, start)
        if moves is None:
            return None
        values = free + matrix @ moves
        is_lenient = np.isinf(weight) & (start is None)
        violated = is_open & np.where(
            is_lenient, watched.crossed(values, share, pushed), watched.beyond(values) != 0
        )
        if not (violated & ~joined).any():
            return moves
        joined |= violated
