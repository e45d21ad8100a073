"""Where tariffs could draw the inputs on for ever: along ways that no range, limit or weight stops.

A move weight or a max_move would only slow that down.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg

from ..problem import Problem
from ..spec.checks import Array
from ..spec.errors import SpecError
from ..spec.limits import Circle

# A limit beyond this stands for none.
FAR = 1e29
# A smaller part of a sum is its rounding, in either precision.
ROUNDING = 1e-5
MOST_WAYS = 64


@dataclass(frozen=True, eq=False)
class OpenWays:
    """Each row of `inputs` is a way. `steps` has what a step along it does to each priced signal: (ways,
    tariffs, N). The ways hold while the `needed` settings stay: a name with "min", "max" or "weight".
    """

    inputs: Array
    steps: Array
    starts: Array
    needed: list[tuple[str, str]]

    def falling(self, tariffs: Array) -> Array | None:
        """A way along which the inputs of some block of the plan lower the bill. `tariffs` has N rows."""
        horizon = len(tariffs)
        early = np.pad(self.steps, ((0, 0), (0, 0), (horizon, 0)))
        made = np.array([early[:, :, horizon - start :][:, :, :horizon] for start in (*self.starts, horizon)])
        terms = (made[:-1] - made[1:]) * tariffs.T
        falls = (terms.sum(axis=(2, 3)) < -ROUNDING * np.abs(terms).sum(axis=(2, 3))).any(axis=0)
        return self.inputs[falls][0] if falls.any() else None


@lru_cache(maxsize=4)
def open_ways(problem: Problem) -> OpenWays:
    spec, tuning, spans = problem.spec, problem.tuning, problem.input_span
    assert tuning.tariffs is not None
    inputs, signals = len(spans), tuning.tariffs.signals
    steps = problem.steps(problem.reach)[:, 1:, :, :inputs] * spans
    gains = np.array([np.vstack([np.diag(spans), rule[-1]]) for rule in steps]).swapaxes(0, 1)
    named: list[Any] = [*spec.inputs, *spec.outputs]
    rows = {signal.name: _unit(gain) for signal, gain in zip(named, gains, strict=True)}
    for index, limit in enumerate(spec.limits):
        own = [np.append(each.on_inputs, each.on_outputs) for each in problem.sums if each.limit == index]
        rows[limit.name] = _unit(np.tensordot(own, gains, 1).reshape(-1, inputs))
    ranges, limits = dict(_sides(spec.inputs, rows)), dict(_sides([*spec.outputs, *spec.limits], rows))
    weights = {
        (s.name, "weight"): np.vstack([rows[s.name], -rows[s.name]]) for s in named if np.any(s.weight)
    }
    # A nonlinear output may have a peak, which no local model shows.
    peaks = [
        sign * rows[named[i].name] for i in signals if i >= inputs and not problem.linear for sign in (1, -1)
    ]
    stops = np.vstack([np.zeros((0, inputs)), *ranges.values(), *weights.values(), *limits.values(), *peaks])
    each = np.vstack([np.eye(inputs), -np.eye(inputs)])
    # Inputs that cancel each other in the end still differ on the way, so a move weight bounds their plan.
    is_free = tuning.tariffs.is_automatic & np.isinf(problem.limits(spec.inputs, "max_move"))
    alone = each[(each @ stops.T <= ROUNDING**2).all(axis=1)]
    ways = np.unique(np.vstack([alone, _edges(each[np.tile(is_free, 2)], stops)]) + 0.0, axis=0)

    ages = np.minimum(np.arange(tuning.prediction), problem.reach - 1)
    moved = np.concatenate([np.tile(np.diag(spans), (len(ages), 1, 1)), steps[0, ages]], axis=1)[:, signals]
    lasting = np.vstack([np.zeros((0, inputs)), *([] if spec.tunable else weights.values())])
    loose = linalg.null_space(lasting).T if len(lasting) else np.eye(inputs)
    unranged = _edges(each, np.vstack([*ranges.values(), lasting]))
    needed = [side for side, row in ranges.items() if np.abs(row @ loose.T).max(initial=0.0) > ROUNDING]
    needed += [side for side, row in (limits | weights).items() if np.any(row @ unranged.T > ROUNDING)]
    return OpenWays(ways * spans, np.einsum("ptj,wj->wtp", moved, ways), tuning.starts, needed)


def check_ends(problem: Problem) -> None:
    assert problem.tuning.tariffs is not None
    if (way := open_ways(problem).falling(problem.tuning.tariffs.values)) is not None:
        moving = [
            (signal.name, share > 0) for signal, share in zip(problem.spec.inputs, way, strict=True) if share
        ]
        what = " and ".join(f"{name!r} {'rises' if rises else 'falls'}" for name, rises in moving)
        remedy = " or ".join(f"{name!r} a {'max' if rises else 'min'}" for name, rises in moving)
        raise SpecError(
            f"under the tariffs, the cost falls without end as {what}, which no limit or weight stops; give "
            f"{remedy}, or correct the tariff's sign."
        )


def _unit(rows: Array) -> Array:
    return rows / np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)


def _sides(signals: Any, rows: dict[str, Array]) -> Iterator[tuple[tuple[str, str], Array]]:
    """Each limit, with the rows that stop any way on which they are positive."""
    for signal in signals:
        for side, sign in (("min", -1), ("max", 1)):
            if (value := getattr(signal, side)) is not None and abs(value) < FAR:
                is_round = isinstance(signal, Circle)
                yield (
                    (signal.name, side),
                    np.vstack([each * rows[signal.name] for each in (sign, -1)[: 1 + is_round]]),
                )


def _edges(ways: Array, stops: Array) -> Array:
    """Ways whose positive sums are all those sums of the given ones that nothing stops."""
    from scipy import optimize

    for stop in stops[np.argsort(np.count_nonzero(stops, axis=1), kind="stable")]:
        push = ways @ stop
        out, back = np.flatnonzero(push > ROUNDING**2), np.flatnonzero(push < -(ROUNDING**2))
        along = np.reshape(
            [ways[b] - push[b] / push[o] * ways[o] for o in out for b in back], (-1, len(stop))
        )
        ways = np.delete(ways, out, axis=0)
        for way in _unit(along[np.abs(along).max(axis=1) > ROUNDING**2]):
            if len(ways) < MOST_WAYS and (not len(ways) or optimize.nnls(ways.T, way)[1] > ROUNDING):
                ways = np.vstack([ways, way])
    return ways
