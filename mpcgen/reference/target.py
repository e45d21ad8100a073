"""The steady-state target (SSTO): a QP for each stage of its limits, and HiGHS for the cost."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..problem import Problem
from ..spec.checks import Array
from ..spec.signals import ALWAYS, rank_of
from .limits import Limits
from .solver import Rows, minimise


@dataclass(frozen=True, eq=False)
class Target:
    u: Array
    y: Array


@dataclass(frozen=True, eq=False)
class Rests:
    """A linear model's steady states: y = level + gain @ w, wherever balance @ w = need.

    w has each input's change as a part of its span, and then whatever else is free. The outputs in `levels`
    can rest anywhere, and another moves with one that is `shared`. Scaled slopes below `flat` are rounding,
    and a price below `tie` makes no difference.
    """

    level: Array
    gain: Array
    balance: Array
    need: Array
    levels: Array
    shared: Array
    flat: float = 1e-11
    tie: float = 1e-9


class Demand(NamedTuple):
    """low <= factors @ (u, y) <= high, where that can be met. A violation costs `weight` times its square.

    A joint limit's is that `sum` of the problem.
    """

    name: str
    factors: Array
    low: float
    high: float
    span: float
    weight: float
    rank: float
    sum: int | None = None


# The ranks of the limits that have none, and of the set-points in `hold`.
UNRANKED, HELD = 1e300, np.inf


def demands(problem: Problem, limits: Limits, z: Array, held: Array, weight: Array) -> list[Demand]:
    """What a steady state should meet. `held` has the set-points, and `weight` the outputs' weights."""
    spec, inputs, found = problem.spec, len(problem.spec.inputs), []
    low, high = limits.inside_margins()
    for o, output in enumerate(spec.outputs):
        own, span = np.eye(inputs + len(low))[inputs + o], problem.output_span[o]
        if np.isfinite([low[o], high[o]]).any():
            rank = rank_of(output) or UNRANKED
            found.append(
                Demand(output.name, own, low[o], high[o], span, problem.tuning.limit_weight[o], rank)
            )
        if problem.held[o] and weight[:, o].any():
            found.append(Demand(output.name, own, held[o], held[o], span, weight[:, o].max(), HELD))
    for index, each in enumerate(problem.sums):
        least, most = limits.sum_min[index], limits.sum_max[index]
        factors, taken = np.append(each.on_inputs, each.on_outputs), each.on_disturbances @ z
        name, rank = spec.limits[each.limit].name, UNRANKED if each.rank is None else each.rank
        found.append(Demand(name, factors, least - taken, most - taken, each.span, each.weight, rank, index))
    return found


def in_sums(problem: Problem) -> Array:
    """Which outputs a joint limit watches."""
    return np.any([0 * problem.output_span, *(each.on_outputs for each in problem.sums)], axis=0)


def linear_rests(problem: Problem, level: Array, gain: Array, ramps: Array, last: Array) -> Rests:
    """From y = level + gain du. A ramp's row is its slope, and its level is counted from `last`."""
    gain = np.pad(gain * problem.input_span, ((0, 0), (0, int(ramps.sum()))))
    size = np.abs(gain[ramps]).max(axis=1, initial=1e-300)
    balance = gain[ramps] / size[:, None]
    gain[ramps] = 0
    gain[ramps, len(problem.input_span) :] = np.diag(problem.output_span[ramps])
    return Rests(np.where(ramps, last, level), gain, balance, -level[ramps] / size, ramps, ramps & False)


def best_target(
    problem: Problem,
    limits: Limits,
    wanted: list[Demand],
    prices: tuple[Array, Array],
    u: Array,
    rests: Rests,
    last: Array,
) -> Target | None:
    """The best of the steady states, or None where the cost falls without end.

    A level that moves nothing else is placed before the cost. It leaves its `last` only for a price.
    """
    moves, span = np.eye(len(u), rests.gain.shape[1]), problem.input_span
    origin, slopes = np.append(u, rests.level), np.vstack([moves * span[:, None], rests.gain])
    alone = rests.levels & ~rests.shared & ~in_sums(problem)
    low, high = limits.inside_margins()
    cheapest = np.where(prices[1] > 0, low, np.where(prices[1] < 0, high, np.nan))
    aims = (np.where(np.isfinite(cheapest) & alone, cheapest, last) - rests.level) / problem.output_span

    def stages(*ranks: float) -> Iterator[Rows]:
        for rank in ranks:
            own = [each for each in wanted if each.rank == rank]
            _, factors, least, most, size, weight, *_ = map(np.array, zip(*own, strict=True))
            at, matrix = factors @ origin, factors @ slopes / size[:, None]
            yield Rows(matrix, (least - at) / size, (most - at) / size, weight * size**2)

    def levels(chosen: Array) -> Rows:
        return _equations((rests.gain / problem.output_span[:, None])[chosen], aims[chosen])

    ranks = sorted({each.rank for each in wanted})
    limits = limits.for_target(u)
    search = _Search(moves, (limits.input_min - u) / span, (limits.input_max - u) / span, rests.flat)
    price = np.append(prices[0], prices[1] * ~alone)
    found = (
        all(map(search.meet, stages(*(rank for rank in ranks if rank == ALWAYS))))
        and search.meet(_equations(rests.balance, rests.need))
        and all(map(search.meet, stages(*(rank for rank in ranks if rank != ALWAYS))))
        and search.meet(levels(alone))
        and search.spend(price @ slopes / ((np.abs(price) @ np.abs(slopes)).max() or 1.0), rests.tie)
        and search.meet(_equations(moves, 0 * u))
        and search.meet(levels(rests.levels))
    )
    return Target(*np.split(origin + slopes @ search.w, [len(u)])) if found else None


def _equations(matrix: Array, values: Array) -> Rows:
    return Rows(matrix, values, values, np.ones(len(values)))


def _unborne(along: Array, rows: Rows, beyond: Array, at: Array, tight: list[Array]) -> float:
    """What the tight rows do not bear of the violations' push, as a part of the sizes that went into it."""
    push = -(rows.weight * beyond) @ along
    if not push.any():
        return 0.0
    left = optimize.nnls(np.vstack([*tight, 0 * push]).T, push)[1]
    return left / ((rows.weight * (beyond != 0) * (1 + np.abs(at))) @ np.abs(along).sum(axis=1))


class _Search:
    """The points that are best so far: `w`, and those along `face` from it that pass no row any further."""

    def __init__(self, moves: Array, low: Array, high: Array, flat: float) -> None:
        self.matrix, self.low, self.high, self.flat = moves, low, high, flat
        self.w, self.face = np.clip(0, low, high) @ moves, np.eye(moves.shape[1])
        self._lock(moves[low == high])

    def _lock(self, rows: Array) -> None:
        if len(rows) and self.face.size:
            _, values, right = linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True).clip(1) @ self.face)
            self.face = self.face @ right[np.count_nonzero(values > self.flat) :].T

    def _along(self, matrix: Array) -> Array:
        along = matrix @ self.face
        return (
            along * (np.linalg.norm(along, axis=1) > self.flat * np.abs(matrix).max(axis=1).clip(1))[:, None]
        )

    def _room(self) -> tuple[Array, Array, Array]:
        along, at = self._along(self.matrix), self.matrix @ self.w
        rows = along.any(axis=1)
        return along[rows], np.minimum(self.low - at, 0)[rows], np.maximum(self.high - at, 0)[rows]

    def meet(self, rows: Rows) -> bool:
        """The violations alone leave the point open, so each QP also draws it faintly to the last one."""
        along = self._along(rows.matrix) if len(rows.low) else np.zeros((0, 0))
        own, size, pull = along.any(axis=1), self.face.shape[1], 1e-4
        for _ in range(30):
            before, at = rows.beyond(self.w), rows.matrix @ self.w
            matrix, low, high = self._room()
            unborne = _unborne(along, rows, before, at, [matrix[high < 1e-12], -matrix[low > -1e-12]])
            if unborne < 4e-15:
                break
            # The solver takes its rounding from the size of the point, so the present one is no origin.
            matrix, here = np.vstack([matrix, along[own]]), np.full(size, np.pi)
            posed = Rows(
                matrix,
                np.append(low, (rows.low - at)[own]) + matrix @ here,
                np.append(high, (rows.high - at)[own]) + matrix @ here,
                np.append(np.full(len(low), np.inf), rows.weight[own] / rows.weight[own].min()),
            )
            if (there := minimise(pull * np.eye(size), pull * here, posed, here)) is None:
                if (pull := 10 * pull) > 1:
                    return False
                continue
            self.w = self.w + self.face @ (there - here)
            if np.abs(rows.beyond(self.w) - before).max() < 1e-12 * (1 + np.abs(at).max()):
                break
        # All the best points have the same violations.
        self._lock(rows.matrix[(rows.low == rows.high) | (np.abs(rows.beyond(self.w)) > 1e-6)])
        self.matrix = np.vstack([self.matrix, rows.matrix])
        self.low, self.high = np.append(self.low, rows.low), np.append(self.high, rows.high)
        return True

    def spend(self, cost: Array, tie: float) -> bool:
        if np.abs(cost @ self.face).max(initial=0) <= tie:
            return True
        along, low, high = self._room()
        matrix, bound = np.vstack([along, -along]), np.append(high, -low)
        matrix, bound = matrix[np.isfinite(bound)], bound[np.isfinite(bound)]
        options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": max(tie / 10, 1e-10)}
        result = optimize.linprog(
            cost @ self.face, matrix, bound, bounds=(None, None), options=options | {"presolve": False}
        )
        if result.status != 0:
            return False
        self.w = self.w + self.face @ result.x
        # The cheapest points are exactly those that keep the rows with a multiplier tight.
        self._lock(matrix[np.abs(result.ineqlin.marginals) > tie] @ self.face.T)
        return True
