"""The QP as a function of a point of the box."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import daqp
import numpy as np
from scipy import linalg

from ....formulation.limits import LimitBlock
from ....spec.checks import Array
from ....spec.errors import SpecError
from ....spec.signals import ALWAYS
from ...predict.box import Box, box_of
from ...predict.held import Held
from ...rows.series import Series
from ...scaling import Cost, Posed
from ..terms import first_future, terms_of


@dataclass(frozen=True, eq=False)
class Programme:
    """The least |w|^2 + |slack|^2, with `low` <= `values` @ (point, 1) + `matrix` @ (w, slack) <= `high`.

    w is how far the plan is from the best one without limits, in the metric of the cost. Each soft row has a
    slack, and every row of `matrix` has length 1. The scaled first move is `law` @ (point, 1) + `give` @ w.
    `sides` has, for each row, 1 where it is held at or drawn to `high`, -1 for `low`, and else 0.
    `clips[j]` marks the bounds on input j's first move, to which `commit` clips it.
    `advance` @ (point, move) is the next point, where the plant does as the model says.
    """

    matrix: Array
    values: Array
    low: Array
    high: Array
    clips: Array
    law: Array
    give: Array
    corners: Array
    advance: Array

    @property
    def size(self) -> int:
        return self.corners.shape[1]

    @cached_property
    def gram(self) -> Array:
        return self.matrix @ self.matrix.T

    @cached_property
    def pushed(self) -> Array:
        """How the first move gives way to each row's multiplier."""
        return self.give @ self.matrix[:, : self.give.shape[1]].T

    @cached_property
    def has_dependent_rows(self) -> bool:
        return bool(np.linalg.matrix_rank(self.matrix, 1e-9) < len(self.matrix))

    @cached_property
    def ranges(self) -> tuple[Array, Array, Array]:
        """Each row's centre and reach. One with a single bound has that for a centre, and leans from it."""
        lean = 1.0 * np.isfinite(self.low) - np.isfinite(self.high)
        low, high = np.where(lean < 0, self.high, self.low), np.where(lean > 0, self.low, self.high)
        return (low + high) / 2, (high - low) / 2, lean

    def solve(self, point: Array) -> tuple[Array, Array] | None:
        """The first move and the sides, by DAQP. None where no plan keeps the hard rows."""
        whole, count = np.append(point, 1.0), self.matrix.shape[1]
        at, move = self.values @ whole, self.law @ whole
        low, high = self.low - at, self.high - at
        if (unit := max(low.max(initial=0.0), -high.min(initial=0.0))) <= 0:
            return move, np.zeros(len(at), np.int8)
        low, high = np.maximum(low / unit, -1e30), np.minimum(high / unit, 1e30)
        for tolerance in (1e-12, 1e-9):
            w, _, flag, info = daqp.solve(
                np.eye(count), np.zeros(count), self.matrix, high, low, primal_tol=tolerance, sing_tol=1e-13
            )
            if flag > 0:
                return move + unit * self.give @ w[: self.give.shape[1]], np.sign(info["lam"]).astype(np.int8)
        return None

    def solve_within(self, point: Array) -> tuple[Array, Array]:
        """At a point of the box, where there must be a solution."""
        if (found := self.solve(point)) is None:
            raise SpecError(
                "solver='explicit' does not support limits on the inputs that one move cannot always meet, "
                "such as max_move beside a Limit or a changing range, or a Limit with a disturbance; remove "
                "max_move, give that Limit a limit_weight, or use solver='qp'."
            )
        return found

    def on_sides(self, sides: Array) -> tuple[Array, Array]:
        """Per unit of (point, 1): the first move, and each held row's multiplier or other row's value."""
        held = np.flatnonzero(sides)
        excess = self.values[held]
        excess[:, -1] -= np.where(sides > 0, self.high, self.low)[held]
        pulls = np.linalg.solve(self.gram[held][:, held], excess)
        values = self.values - self.gram[:, held] @ pulls
        values[held] = pulls
        return self.law - self.pushed[:, held] @ pulls, values

    def samples(self, count: int, seed: int) -> Array:
        """Points all over the box: evenly, on its faces, and nearer to the nominal point in some signals."""
        random, (low, high) = np.random.default_rng(seed), self.corners
        points = random.uniform(low, high, (count, self.size))
        kind, chosen = np.arange(count)[:, None] % 4, random.random(points.shape) < 0.5
        points = np.where(
            (kind == 0) & chosen & (random.random(points.shape) < 0.5),
            np.where(points > low + 1, high, low),
            points,
        )
        centre, nearer = np.clip(0, low, high), 10 ** random.uniform(-2, 0, (count, 1))
        return np.where((kind == 1) & chosen, centre + nearer * (points - centre), points)


class _Rows(NamedTuple):
    """low <= on_plan @ unknowns + on_held @ the held vector <= high. A softness of 0 is hard."""

    on_plan: Array
    on_held: Array
    low: Array
    high: Array
    softness: Array


def _advance(held: Held, box: Box) -> Array:
    shifted, moved = held.after_a_sample()
    return box.rows @ np.hstack([shifted @ box.lift, moved])


def pose(posed: Posed, held: Held) -> tuple[Programme, Box]:
    cost, inputs = posed.cost(), posed.inputs
    plan, bounds = _unlimited(posed, cost, held), list(_bounds(posed, held))
    rows = _Rows(*map(np.concatenate, zip(*bounds, *_limits(posed, cost, held), strict=True)))
    inverse = linalg.solve_triangular(cost.root, np.eye(posed.unknowns))
    matrix = np.hstack([rows.on_plan @ inverse, np.diag(np.sqrt(rows.softness))[:, rows.softness > 0]])
    norms, values = np.linalg.norm(matrix, axis=1), rows.on_held + rows.on_plan @ plan
    box = box_of(held, np.vstack([plan[:inputs], values]))
    lift = np.pad(box.lift, ((0, 0), (0, 1)))
    is_clip = (np.arange(len(norms)) < sum(len(each.low) for each in bounds)) & ~rows.on_plan[:, inputs:].any(
        axis=1
    )
    programme = Programme(
        matrix=matrix / norms[:, None],
        values=values @ lift / norms[:, None],
        low=rows.low / norms,
        high=rows.high / norms,
        clips=rows.on_plan[:, :inputs].T * is_clip,
        law=plan[:inputs] @ lift,
        give=inverse[:inputs],
        corners=np.array([box.low, box.high]),
        advance=_advance(held, box),
    )
    return programme, box


def _unlimited(posed: Posed, cost: Cost, held: Held) -> Array:
    """The best plan without limits, per unit of the held vector."""
    rows, predictor = held.rows, held.predictor
    kept = held.future[:, np.minimum(np.arange(posed.model.horizon), predictor.memory - 1)]
    pushes = np.einsum("opu,op,oph->hu", cost.matrix, posed.weight, rows["error"][:, None] - kept)
    sources = rows | {"future": held.future[:, first_future(predictor) :].reshape(-1, held.size)}
    return cost.directions(pushes).T + sum(
        term.gain.T @ sources[term.kind] for term in terms_of(posed, cost, predictor)
    )


def _bounds(posed: Posed, held: Held) -> Iterator[_Rows]:
    for limit in posed.bounds:
        j, is_move = limit.terms[0].signal, limit.only("move") is not None
        on_plan = (np.eye(posed.unknowns) if is_move else posed.model.sums)[j :: posed.inputs]
        on_held = np.tile(held.rows["u"][j] * (not is_move), (len(on_plan), 1))
        yield from _sides(held, limit, posed.input_scale[j], on_plan, on_held, np.zeros(len(on_plan)))


def _limits(posed: Posed, cost: Cost, held: Held) -> Iterator[_Rows]:
    model, series, rows = posed.model, Series(posed), held.rows
    outputs = rows["y"][:, None] + posed.output_scale[:, None, None] * held.rises(model.horizon)
    sums = np.tensordot(series.on_outputs, outputs, 1) + (series.on_inputs @ rows["u"])[:, None]
    if model.disturbances:
        sums += (series.factors("disturbance", model.disturbances) @ rows["z"])[:, None]
    both = np.dstack([series.matrix(cost), np.concatenate([outputs, sums])])
    for limit, index, weight in zip(posed.limits, series.of_limit, series.weight, strict=True):
        # A limit on inputs alone repeats itself while they stay.
        live, repeats = np.unique(both[index, series.dead_samples[index] :], axis=0, return_counts=True)
        on_plan, on_held = np.split(live, [model.unknowns], axis=1)
        softness = (limit.rank != ALWAYS) / (weight * repeats)
        yield from _sides(held, limit, series.scale[index], on_plan, on_held, softness)


def _sides(
    held: Held, limit: LimitBlock, scale: float, on_plan: Array, on_held: Array, softness: Array
) -> Iterator[_Rows]:
    """Where a side changes at run time, each has rows of its own, which count from it."""
    low, high = (np.full(len(on_plan), (side - limit.nominal) / scale) for side in (limit.low, limit.high))
    lower, higher = held.changes_of(limit)
    if not (lower.any() or higher.any()):
        yield _Rows(on_plan, on_held / scale, low, high, softness)
        return
    never = np.full(len(on_plan), np.inf)
    if np.isfinite(limit.low):
        yield _Rows(on_plan, (on_held - lower) / scale, low, never, softness)
    if np.isfinite(limit.high):
        yield _Rows(on_plan, (on_held - higher) / scale, -never, high, softness)
