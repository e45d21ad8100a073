"""Local steady-state optimisation (LSSO): the best steady state of the plant, found by IPOPT."""

import os
from functools import cached_property, partial
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import linalg

from ..estimators.extended import design_estimator
from ..models.equations.step_map import free_levels
from ..models.equations.traced import Point
from ..models.prices import Cost
from ..models.process import Process, static_gain
from ..models.rules import symbolic_rules
from ..problem import Problem
from ..protocol import interface_of
from ..reference.limits import Limits
from ..reference.target import HELD, Demand, demands, in_sums
from ..resolve import resolve
from ..spec import checks
from ..spec.checks import Array
from ..spec.errors import SpecError
from ..spec.fuzzy import OperatingPoint
from ..spec.loading import as_spec
from ..spec.signals import rank_of
from ..spec.spec import Spec

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": 300, "bound_relax_factor": 0.0},
}
# As parts of a span: what IPOPT needs around a fixed value, and a violation that it cannot tell from none.
ROOM, MET = 1e-9, 1e-5


def optimal_operating_point(
    spec: Spec | str | os.PathLike[str], z: Any = None, setpoint: Any = None
) -> OperatingPoint:
    """The steady state of the plant that minimises the spec's economic cost(u, y, z).

    It keeps within the input limits, and within the output limits drawn in by their margins. Limits that
    conflict give way by their ranks and weights.

    Args:
        spec: A Spec with economics, or the path of such a spec file.
        z: The measured disturbances. Default: their nominal values.
        setpoint: One for each output, of which only those in `hold` are read. Default: their nominal values.

    Raises:
        SpecError: There is no such point, or limits conflict and none has a rank or a limit_weight. The
            message names them.

    Example:
        >>> spec = Spec(
        ...     name="boiler",
        ...     sample_time=1,
        ...     model=TransferFunction([2], [8, 1]),
        ...     inputs=[Input("fuel", min=0, max=10)],
        ...     outputs=[Output("steam", max=15, margin=1)],
        ...     economics=Economics(lambda u, y, z: 3 * u[0] - 2 * y[0]),
        ... )
        >>> round(optimal_operating_point(spec).y[0], 3)
        14.0
    """
    problem = resolve(as_spec(spec))
    z = problem.nominal.z if z is None else np.array(checks.vector("z", z))
    if len(z) != len(problem.nominal.z):
        raise SpecError(
            f"z is {z.tolist()}; give one value for each of the {len(problem.nominal.z)} disturbances."
        )
    held = problem.nominal.y if setpoint is None else held_setpoints(problem, setpoint)[-1]
    if not np.isfinite(held[problem.held]).all():
        raise SpecError(f"setpoint is {held.tolist()}; give a finite one for each output in hold.")
    optimiser = Optimiser(problem, problem.plant)
    point, _, conflict = optimiser.solve(z, Limits(problem), held, problem.tuning.weight, problem.nominal)
    if conflict:
        raise SpecError(conflict)
    return OperatingPoint(point.u, point.y, point.z)


def held_setpoints(problem: Problem, setpoint: Any) -> Array:
    """As rows, of which there is one unless the spec has a preview."""
    if not problem.held.any():
        raise SpecError(
            "a setpoint is given, but economics chooses them all; name its outputs in Economics hold."
        )
    return np.atleast_2d(interface_of(problem).check_setpoint(setpoint))


class Optimum(NamedTuple):
    """`is_corner` says that limits and held set-points alone fix it.

    `conflict` names limits that cannot all be met, where the spec does not say which should give way.
    """

    point: Point
    is_corner: bool
    conflict: str


class _Ranges(NamedTuple):
    """Of the unknowns, and after them of each sum, as their scaled distances from nominal."""

    low: Array
    high: Array


class Optimiser:
    """The unknowns are u, y and any states, each as its distance from nominal in units of its span.

    The limits and held set-points narrow the ranges of the unknowns and sums, one rank after the other.
    `lone_levels` marks the outputs that can rest anywhere, and on which nothing else depends.
    """

    def __init__(self, problem: Problem, process: Process) -> None:
        self.problem, self.cost, nominal = problem, Cost(problem.spec), process.nominal
        states = np.zeros(0) if process.equations is None or nominal.x is None else nominal.x
        guess = states if process.equations is None else process.equations.guess
        size = np.maximum(np.abs(states), np.abs(guess))
        self.origin = np.concatenate([nominal.u, nominal.y, states])
        self.scale = np.concatenate([problem.input_span, problem.output_span, np.where(size > 0, size, 1.0)])
        self.cuts = [len(nominal.u), len(nominal.u) + len(nominal.y)]
        scaled, z = casadi.SX.sym("scaled", len(self.origin)), casadi.SX.sym("z", len(nominal.z))
        u, y, x = casadi.vertsplit(self.origin + scaled * self.scale, [0, *self.cuts, len(self.origin)])
        # Each equation, and the cost, is divided by its steepest slope, so that units and prices drop out.
        values = casadi.vertcat(self.cost.function(u, y, z), _at_rest(process, u, y, x, z))
        slopes = casadi.Function("slopes", [scaled, z], [casadi.jacobian(values, scaled)])
        steepest = np.nan_to_num([np.abs(slopes(shift, nominal.z).full()).max(axis=1) for shift in (0, 0.05)])
        steepest = np.append(steepest[:, 0].max(), np.where(steepest[0] > 0, steepest[0], steepest[1])[1:])
        values = values / np.where(steepest > 0, steepest, 1.0)
        self._scaled, self._z, self._spent, self._balance = scaled, z, values[0], values[1:]
        self._slopes = casadi.Function("slopes", [scaled, z], [casadi.jacobian(values[1:], scaled)])
        sums = [np.concatenate([s.on_inputs, s.on_outputs, 0 * states]) / s.span for s in problem.sums]
        self._watched = np.vstack([np.eye(len(self.origin)), *(factors * self.scale for factors in sums)])
        self._sums = casadi.DM(self._watched[len(self.origin) :]) @ scaled if sums else casadi.SX(0, 1)
        self._cheapest = self._solver(self._spent)
        self._levels, shared = _free_levels(problem, process)
        self.lone_levels = self._levels & ~shared & ~problem.held & ~in_sums(problem)
        self._last: Array | None = None
        self._gave_way = False
        spec = problem.spec
        self._has_ranks = any(rank_of(s) for s in spec.outputs) or any(s.rank for s in spec.limits)
        self._has_weights = any(s.limit_weight for s in spec.outputs) or any(
            s.limit_weight for s in spec.limits
        )

    def _solver(self, cost: Any, extra: Any = (), parameters: Any = (), rows: Any = ()) -> Any:
        posed = {
            "x": casadi.vertcat(self._scaled, *extra),
            "p": casadi.vertcat(self._z, *parameters),
            "f": cost,
            "g": casadi.vertcat(self._balance, self._sums, *rows),
        }
        return casadi.nlpsol("lsso", "ipopt", posed, _OPTIONS)

    @cached_property
    def _least_violation(self) -> Any:
        give, weight = (casadi.SX.sym(name, len(self._watched)) for name in ("give", "weight"))
        rows = casadi.vertcat(self._scaled, self._sums) + give
        return self._solver(casadi.dot(weight, give**2), [give], [weight], [rows])

    @cached_property
    def _nearest(self) -> Any:
        present = casadi.SX.sym("present", self.cuts[1])
        weight = np.append(np.ones(self.cuts[0]), 1e-3 * self._levels)
        distance = casadi.dot(weight, (self._scaled[: self.cuts[1]] - present) ** 2)
        return self._solver(distance, (), [present], [self._spent])

    def solve(self, z: Array, limits: Limits, held: Array, weight: Array, near: Point) -> Optimum:
        """`held` has the set-points, `weight` the outputs' at each sample, and `near` the present point."""
        inputs, free = slice(self.cuts[0]), np.full(len(self._watched) - self.cuts[0], np.inf)
        origin, scale = self.origin[inputs], self.scale[inputs]
        always = _Ranges(
            np.append((limits.input_min - origin) / scale, -free),
            np.append((limits.input_max - origin) / scale, free),
        )
        wanted = demands(self.problem, limits, z, held, weight)
        stages = {rank: self._stage(wanted, rank) for rank in sorted({d.rank for d in wanted}) or [HELD]}
        ranges, best, conflict = always, None, ""
        for asked, _ in stages.values():
            ranges = _Ranges(np.maximum(ranges.low, asked.low), np.minimum(ranges.high, asked.high))
        if not self._gave_way and (ranges.low <= ranges.high).all():
            best = self._spend_least(z, ranges, self._last)
        if best is None:
            ranges, start, conflict = self._give_way(z, always, stages, wanted)
            if (best := self._spend_least(z, ranges, start)) is None and not self._gave_way:
                raise _no_optimum(z, "the cost falls without end; give the inputs a min and a max.")
            best = start if best is None else best  # the limits leave so little room that IPOPT finds none
        assert best is not None
        if self._gave_way or self._has_ranks or self.problem.sums or self.problem.held.any():
            best = self._nearest_of_equals(z, ranges, best, near)
        self._last = best
        u, y, x = np.split(self.origin + best * self.scale, self.cuts)
        y = np.where(self.problem.held & (np.abs(y - held) < MET * self.problem.output_span), held, y)
        point = Point(np.clip(u, limits.input_min, limits.input_max), y, z, x if len(x) else None)
        return Optimum(point, self._is_corner(z, ranges, best), conflict)

    def _place(self, demand: Demand) -> tuple[int, float]:
        """Which of the ranges is the demand's, and its value at the nominal point."""
        row = len(self.origin) + demand.sum if demand.sum is not None else int(demand.factors.argmax())
        return row, float(demand.factors @ self.origin[: self.cuts[1]])

    def _stage(self, wanted: list[Demand], rank: float) -> tuple[_Ranges, Array]:
        """The ranges that one rank asks for, and the weights of their violations."""
        low, high, weight = np.array([-np.inf, np.inf, 0])[:, None] + np.zeros(len(self._watched))
        for each in (each for each in wanted if each.rank == rank):
            (row, at), room = self._place(each), ROOM * (each.low == each.high)
            low[row], high[row] = (each.low - at) / each.span - room, (each.high - at) / each.span + room
            weight[row] = each.weight * each.span**2
        return _Ranges(low, high), weight / max(weight[weight > 0].min(initial=np.inf), 1e-10 * weight.max())

    def _search(self, solver: Any, starts: list[Array], p: Array, ranges: _Ranges, **more: Any) -> Any:
        """The best result, or None. `more` has the ranges of a solver's `extra` unknowns and `rows`."""
        best, count, zeros = None, len(self.origin), np.zeros(self._balance.numel())
        extra, rows = (more.get(name, ([], [])) for name in ("extra", "rows"))
        lbx, ubx = (np.append(side[:count], own) for side, own in zip(ranges, extra, strict=True))
        lbg, ubg = (
            np.concatenate([zeros, side[count:], own]) for side, own in zip(ranges, rows, strict=True)
        )
        for start in starts:
            result = solver(
                x0=np.append(start, np.zeros(len(lbx) - count)), p=p, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg
            )
            result = {name: values.full().ravel() for name, values in result.items()}
            sound = solver.stats()["success"] and np.abs(result["x"]).max() < 1e8
            if sound and (best is None or result["f"] < best["f"] - 1e-8):
                best = result
        return best

    def _starts(self, ranges: _Ranges) -> list[Array]:
        """A cost may have several valleys, so a first search tries several starts."""
        low, high = (side[: len(self.origin)] for side in ranges)
        least = np.where(np.isfinite(low), low, np.minimum(high, 0))
        most = np.where(np.isfinite(high), high, np.maximum(low, 0))
        return [np.clip(0, low, high), *(least + part * (most - least) for part in (0.5, 0.15, 0.85))]

    def _spend_least(self, z: Array, ranges: _Ranges, start: Array | None) -> Array | None:
        best = None if start is None else self._search(self._cheapest, [start], z, ranges)
        best = best or self._search(self._cheapest, self._starts(ranges), z, ranges)
        return None if best is None else best["x"]

    def _give_way(
        self, z: Array, ranges: _Ranges, stages: dict[float, tuple[_Ranges, Array]], wanted: list[Demand]
    ) -> tuple[_Ranges, Array, str]:
        """The ranges after each rank has given way as little as it can, a point in them, and any conflict."""
        point, self._gave_way, conflict = self._last if self._gave_way else None, False, ""
        for rank, (asked, weight) in stages.items():
            give = np.where(weight > 0, np.inf, 0.0)
            search = partial(
                self._search,
                self._least_violation,
                p=np.append(z, weight),
                ranges=ranges,
                extra=(-give, give),
                rows=asked,
            )
            result = (None if point is None else search([point])) or search(self._starts(ranges))
            if result is None:
                raise _no_optimum(
                    z,
                    "the plant has no steady state within the input limits; widen them, or check the guess.",
                )
            point = result["x"][: len(self.origin)]
            at = self._watched @ point
            missed = np.maximum(asked.low - at, at - asked.high) > MET
            self._gave_way |= bool(missed.any())
            if missed.any() and not (rank == HELD or conflict or self._has_ranks or self._has_weights):
                conflict = str(_no_optimum(z, self._conflict(result, ranges, wanted)))
            ranges = _Ranges(
                np.maximum(ranges.low, np.minimum(asked.low, at - ROOM)),
                np.minimum(ranges.high, np.maximum(asked.high, at + ROOM)),
            )
        assert point is not None
        return ranges, point, conflict

    def _conflict(self, result: Any, ranges: _Ranges, wanted: list[Demand]) -> str:
        """Names the limits that push against each other."""
        count, first = len(self.origin), self._balance.numel()
        sums, own = np.split(result["lam_g"][first:], [len(self._watched) - count])
        push, ends = np.append(result["lam_x"][:count], sums) + own, {}
        for j, signal in enumerate(self.problem.spec.inputs):
            ends[j] = signal.name, *(self.origin[j] + self.scale[j] * side[j] for side in ranges)
        ends |= {self._place(d)[0]: (d.name, d.low, d.high) for d in wanted if d.rank != HELD}
        names = [
            f"{name} max {high:.6g}" if push[row] > 0 else f"{name} min {low:.6g}"
            for row, (name, low, high) in sorted(ends.items())
            if abs(push[row]) > 1e-4 * np.abs(push).max()
        ]
        return (
            f"these limits conflict (margins included): {', '.join(names)}; widen one of them, or say which "
            "gives way with a rank or a limit_weight."
        )

    def _nearest_of_equals(self, z: Array, ranges: _Ranges, best: Array, near: Point) -> Array:
        """A short way only shows how flat the bottom of a smooth cost is."""
        present = (np.append(near.u, near.y) - self.origin[: self.cuts[1]]) / self.scale[: self.cuts[1]]
        spent = float(casadi.Function("spent", [self._scaled, self._z], [self._spent])(best, z))
        result = self._search(
            self._nearest, [best], np.append(z, present), ranges, rows=([-np.inf], [spent + ROOM])
        )
        is_tie = result is not None and np.abs(result["x"] - best)[: len(present)].max() > 1e-3
        return result["x"] if is_tie else best

    def _is_corner(self, z: Array, ranges: _Ranges, best: Array) -> bool:
        """From any other optimum, a linear cost would run off to a limit."""
        at, along = self._watched @ best, linalg.null_space(np.nan_to_num(self._slopes(best, z).full()))
        rows = self._watched[np.minimum(at - ranges.low, ranges.high - at) < 1e-6] @ along
        return bool(rows.size) and int(np.linalg.matrix_rank(rows, 1e-9)) >= self.cuts[0]


def _free_levels(problem: Problem, process: Process) -> tuple[Array, Array]:
    """Which outputs are known to rest at any level, and which of those move another."""
    if problem.nmpc and problem.has_target:
        estimator = design_estimator(problem)
        return free_levels(estimator.model, estimator.size)[:2]
    is_linear, none = process.equations is None and process.rule_base is None, problem.held & False
    return static_gain(process.linear)[1] if is_linear else none, none


def _no_optimum(z: Array, why: str) -> SpecError:
    return SpecError(f"there is no optimal operating point at z = {z.tolist()}: {why}")


def _at_rest(process: Process, u: Any, y: Any, x: Any, z: Any) -> Any:
    """What must be zero at a steady state."""
    plant, base, nominal = process.equations, process.rule_base, process.nominal
    v = casadi.vertcat(u, z)
    if plant is not None:
        balance, outputs = casadi.Function(
            "plant", [plant.x, plant.u, plant.z], [plant.balance, plant.outputs]
        )(x, u, z)
        return casadi.vertcat(balance, outputs - y)
    if base is not None:
        signals = casadi.vertcat(v, y)
        weights = symbolic_rules.weights(
            base, [signals[p.signal] for p in base.premises], base.weights_at_rest(nominal)
        )
        levels = [r.point.y + casadi.DM(r.model.gain + r.model.direct) @ (v - r.point.v) for r in base.rules]
        return casadi.horzcat(*levels) @ weights - y
    gain, ramps = static_gain(process.linear)
    return casadi.DM(gain) @ (v - nominal.v) - (y - nominal.y) * (1.0 * ~ramps)
