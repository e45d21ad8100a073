"""The NumPy controller: measure, predict, target, solve, commit."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ..defaults.tariffs import MOST_BILLS
from ..estimators.motion import motion_outputs
from ..formulation.endless import open_ways
from ..formulation.savings import savings_of
from ..formulation.stages import stage_model
from ..interface import Binding, Estimate, Shown, bad_tariff, singular_cost
from ..models.equations.traced import Point
from ..models.prices import Cost
from ..protocol import interface_of
from ..resolve import resolve
from ..spec.checks import Array
from ..spec.loading import as_spec
from ..spec.signals import ALWAYS
from ..spec.spec import Spec
from ..spec.status import Status
from . import qp
from .angles import along, placed, unwrapped
from .binding import at_target, in_plan
from .escape import Escape
from .extended_filter import ExtendedFilter
from .fuzzy_predictor import FuzzyPredictor
from .horizon import Horizon
from .levels import LevelSearch
from .limits import Limits
from .nonlinear import NonlinearProblem
from .predictors import DmcPredictor, Forecast, GpcPredictor, KalmanPredictor
from .prices import violations
from .rests import nonlinear_rests
from .samples import Reports, faults, usable
from .savings import Saver
from .shooting import Shooting
from .target import best_target, demands, linear_rests
from .weights import Weights

_PREDICTORS = {
    "dmc": DmcPredictor,
    "gpc": GpcPredictor,
    "state-space": KalmanPredictor,
    "nmpc": ExtendedFilter,
}


class Reference:
    """The spec's control law in NumPy, with the methods of a generated Controller. It needs no compiler.

    It is slow and plain, and shares no solver or table with the generated C, so that it can check it.

    Args:
        spec: A Spec, or the path of a spec file.

    Attributes:
        status: The Status of the last step.
        plan: The planned inputs, one row per sample of the control horizon.
        prediction: The outputs under that plan, from the next sample on.

    Example:
        >>> controller = Reference("oven.py")
        >>> controller.reset(u=[30], y=[42])
        >>> print(controller.step(y=[42], setpoint=[70]))
        [40.]
    """

    def __init__(self, spec: Spec | str | os.PathLike[str]) -> None:
        self._spec = spec = as_spec(spec)
        self._problem = problem = resolve(spec)
        self._interface = interface_of(problem)
        self._limits, self._weights, self._reports = Limits(problem), Weights(problem), Reports(problem)
        predictor: Any = _PREDICTORS.get(problem.algorithm, FuzzyPredictor)(problem)
        self._predictor = predictor
        watched = self._limits.bounds(problem.nominal.u).watched
        self._shooting = Shooting(problem, predictor, watched) if problem.nmpc else None
        self._horizon = (
            Horizon(problem, predictor) if spec.terminal_cost or stage_model(problem).modes else None
        )
        self._nonlinear = (
            NonlinearProblem(problem, predictor, watched) if problem.algorithm == "mpc-no" else None
        )
        if problem.has_target:
            self._prices, self._unpriced = Cost(spec).prices(problem.nominal), False
        self._savings = savings_of(problem)
        self._u, self._y, self._z = problem.nominal.u, problem.nominal.y, problem.nominal.z
        self.reset(self._u, self._y, self._z)

    def __repr__(self) -> str:
        tuning = self._problem.tuning
        return (
            f"<Reference for {self._spec.name}: {self._problem.algorithm}, {self._problem.solver}, "
            f"N = {tuning.prediction}, Nu = {len(tuning.blocks)}, u = {self._u.tolist()}, {self.status!r}>"
        )

    def reset(self, u: Any, y: Any, z: Any = None, x: Any = None, at_rest: bool = True) -> None:
        """Restarts, without a bump, at the inputs `u`, outputs `y` and disturbances `z`.

        For a plant in motion, give the model's state `x`, or `at_rest`=False to take it from `y`. The next
        step is then that of this same sample. Without `z`, the disturbances stay as they were. Limits,
        weights and prices always do.
        """
        spec, problem = self._spec, self._problem
        (u, y, z), x = self._interface.check_reset(u, y, z), self._interface.check_motion(x, at_rest)
        self.status, self._reports.missed = Status.OK, 0 * self._reports.missed
        self._u = self._u_before = self._accept(u, self._u, spec.inputs)
        self._unknown = problem.measured & ~usable(y, spec.outputs) & (x is None)
        given = self._accept(y, self._y, spec.outputs, self._reports.excused(y))
        self._z = self._take_disturbances(self._z if z is None else z, self._z)
        self._limits.disturbances = self._z[None]
        self._x, self._at_rest, y = x, bool(at_rest) and x is None, placed(problem, given)
        self._start(y, self._z)
        self._y = self._filtered = np.where(problem.measured & problem.nmpc, y, self._predictor.y)
        self._turned, self._followed = y - given, self._y
        if self._shooting is not None:
            self._escape = Escape(self._shooting)
        self._saver = Saver(self._savings, self._limits) if self._savings else None
        self._levels = LevelSearch(problem, self._limits, self._u) if self._interface.levels else None
        self._setpoint = np.tile(self._y, (problem.tuning.prediction, 1))
        self.plan = np.tile(self._u, (sum(problem.tuning.blocks), 1))
        self.prediction = self._setpoint - self._turned
        if problem.has_target:
            self.target, self.target_inputs = self._y.copy(), self._u.copy()
        self._held = self._setpoint

    def _start(self, y: Array, z: Array) -> None:
        point = Point(self._u, y, z, self._problem.nominal.x)
        self._predictor.known = self._problem.measured & ~self._unknown
        if self._at_rest:
            self._predictor.reset(point)
        else:
            self._predictor.reset_moving(point, self._x)

    @Estimate
    def state(self) -> Array:
        """The estimate of the model's states at the last sample, in their own units."""
        self._interface.check_state("state")
        return self._predictor.state

    @Estimate
    def disturbances(self) -> Array:
        """The disturbances as the controller takes them, with its estimates of the unmeasured ones."""
        self._interface.check_filter("disturbances")
        return self._z + self._predictor.disturbance_loads

    @Shown
    def binding(self) -> Binding:
        """The limits that bind, such as {"steam": ("max", "max_move")}.

        For an input, and a Limit that is always held, that is at the last move. For the others it is anywhere
        along the plan, and takes in those that are crossed.
        """
        samples = np.arange(1 if self._problem.solver == "explicit" else len(self.prediction))
        u, z = (rows[np.minimum(samples, len(rows) - 1)] for rows in (self.plan, self._limits.disturbances))
        course = Point(u, self.prediction[samples] + self._turned, z)
        return in_plan(self._problem, self._limits, self._u_before, course)

    @Shown
    def target_binding(self) -> Binding:
        """The limits that bind at `target_inputs` and `target`, with the outputs' margins."""
        self._interface.check_target("target_binding")
        target = Point(self.target_inputs, self._setpoint[0], self._limits.disturbances[-1])
        return at_target(self._problem, self._limits, target)

    def track(self, u: Any) -> None:
        """Says which inputs `u` really reached the plant since the last step."""
        self._u = self._accept(self._interface.check_track(u), self._u, self._spec.inputs)

    def set_limits(
        self, name: str, *, min: Any = None, max: Any = None, max_move: float | None = None
    ) -> None:
        """Changes `min`, `max` or `max_move` of the signal `name`, which must have it in the spec.

        An output with scheduled=True also takes N values each, from the next sample on.
        """
        self._limits.change(name, min=min, max=max, max_move=max_move)

    def set_rest(self, name: str, value: float) -> None:
        """Changes the `value` to which its weight draws the input `name`."""
        self._weights = self._weights.changed(name, rest=self._interface.check_rest(name, value))

    def set_tariff(self, name: str, value: Any) -> None:
        """Changes the cost per unit and sample of the signal `name`. The `value` is one number, or N."""
        weights = self._weights.changed(name, tariff=self._interface.check_tariff(name, value))
        tariffs = self._problem.tuning.tariffs
        assert tariffs is not None
        values = weights.tariff[:, tariffs.signals]
        overflows = np.any(np.abs(values) * tariffs.spans > MOST_BILLS * (tariffs.usual_bill or 1.0))
        if overflows or open_ways(self._problem).falling(values) is not None:
            raise bad_tariff(name)
        self._weights = weights

    def set_weights(
        self, name: str, *, weight: float | None = None, move_weight: float | None = None
    ) -> None:
        """Changes the `weight` or `move_weight` of the signal `name`, where the spec is tunable."""
        changes = self._interface.check_weights(name, weight=weight, move_weight=move_weight)
        weights = self._weights.changed(name, **changes)
        if self._problem.linear:
            forecast = _with_move_weights(self._predictor.forecast(np.zeros((0, len(self._z)))), weights)
            goal = qp.Goal(forecast.free, weights.output, weights.input, 0 * self._u)
            root = qp.least_squares(self._problem, forecast, goal)[0]
            if np.any(np.abs(np.diag(root)) <= 1e-5 * np.linalg.norm(root, axis=0)):
                raise singular_cost(name)
        self._weights = weights

    def set_prices(self, u: Any, y: Any) -> None:
        """Changes the costs per unit of the inputs, `u`, and the outputs, `y`, for the target.

        Under `hold`, None for both lets steps follow their whole set-point, until there are prices again.
        """
        prices = self._interface.check_prices(u, y)
        self._unpriced = prices[0] is None
        if prices[0] is not None:
            self._prices = prices

    def step(self, y: Any, setpoint: Any = None, z: Any = None) -> Array:
        """Takes this sample's outputs `y`, `setpoint` and disturbances `z`, and returns the inputs to apply.

        With preview, `setpoint` may have N rows, and with forecast so may `z`. With economics and no
        set-point, the controller chooses the cheapest one, which `target` then shows. Under `hold` it always
        does, and reads only the held outputs' set-points.
        """
        spec, problem = self._spec, self._problem
        y, setpoint, z = self._interface.check_step(y, setpoint, z)
        self.status = Status.OK
        coming = self._measure(y, np.atleast_2d(np.broadcast_to(z, self._interface.z_shape)))
        holds = problem.has_target and problem.held.any()
        if holds and setpoint is not None:
            self._held = self._accept(setpoint, self._held, spec.outputs, ~problem.held)
        if chooses := setpoint is None or (holds and not self._unpriced):
            self._choose_target(coming)
        elif setpoint is not None:
            self._setpoint = self._accept(setpoint, self._setpoint, spec.outputs)
        self._setpoint = along(problem, self._y, np.where(self._unknown, self._y, self._setpoint))
        if problem.has_target:
            self.target = self._setpoint[0].copy()
        pull = (self.target_inputs if chooses else self._weights.rest) - self._u
        goal = qp.Goal(self._follow_setpoint(), self._weights.output, self._weights.input, pull)
        if tariffs := problem.tuning.tariffs:
            tariff = (factor := self._weights.to_usual_bill) * self._weights.tariff
            size = tariffs.bill(tariff[:, tariffs.signals]) or tariffs.usual_bill
            goal = replace(goal, tariff=tariff, bill_size=size)
            self._limits.follow_tariffs(problem, factor)
        if self._shooting is not None:
            return self._shoot(self._shooting, goal, coming)
        if self._horizon is None:
            forecast = self._predictor.forecast(coming)
        else:
            last = self._setpoint[-1]
            forecast = self._horizon.forecast(coming, last, goal.setpoint[-1] - last, -pull)
        if problem.fuzzy and self._predictor.outside:
            self.status |= Status.OUTSIDE_RULES
        forecast = _with_move_weights(forecast, self._weights)
        return self._commit(self._solve(forecast, goal), forecast, goal, coming)

    def _accept(self, values: Array, substitute: Array, signals: Any, excused: Any = False) -> Array:
        self.status |= faults(np.where(excused, 0.0, values), signals)
        return np.where(usable(values, signals), values, substitute)

    def _take_disturbances(self, z: Array, last: Array) -> Array:
        return self._accept(np.where(self._problem.estimated, last, z), last, self._spec.disturbances)

    def _measure(self, y: Array, z: Array) -> Array:
        """Returns how much each disturbance is expected to change at each later sample."""
        spec, predictor = self._spec, self._predictor
        rows = [self._z]
        for row in z:
            rows.append(self._take_disturbances(row, rows[-1]))
        problem, changes, nmpc = self._problem, np.diff(rows, axis=0), self._problem.nmpc
        reported = problem.measured & usable(y, spec.outputs)
        first, self._unknown = self._unknown & reported, self._unknown & ~reported
        last = np.where(first, placed(problem, y), self._y)
        newest = np.where(reported, unwrapped(problem, last, y), last)
        self._filtered, self._followed, self._held = (
            np.where(first, last, old) for old in (self._filtered, self._followed, self._held)
        )
        restarts = (
            problem.has_filter and (first & (nmpc or not self._at_rest or motion_outputs(problem))).any()
        )
        if nmpc:
            expected = predictor.advance(self._u, rows[1])
            if restarts:
                predictor.known = problem.measured & ~self._unknown
                predictor.restart(newest, self._at_rest, wide=not self._at_rest and self._x is None)
                expected = predictor.y
        elif restarts or getattr(predictor, "still", False):
            self._start(newest if restarts else last, rows[1])
            expected, changes[0], predictor.still = predictor.hold(), 0, False
        else:
            expected = predictor.expect(self._u - self._u_before)
        if problem.linear:
            expected = expected + predictor.direct @ changes[0]
        read = np.where(problem.measured, unwrapped(problem, np.where(first, last, expected), y), np.nan)
        self._y = self._accept(read, expected, spec.outputs, self._reports.excused(y))
        self._turned = np.where(reported, self._y - y, self._turned)
        share = self._reports.take(y) * (restarts | ~first)
        if nmpc:
            predictor.observe(self._y, share > 0)
        else:
            predictor.observe(self._y, changes[0], share)
        self._z, self._limits.disturbances, self._u_before = rows[1], np.array(rows[1:]), self._u
        if self._problem.fuzzy:
            predictor.infer(Point(self._u, predictor.y, self._z))
        return changes[1:]

    def _follow_setpoint(self) -> Array:
        """The set-points in the cost."""
        problem, decay, wanted = self._problem, self._problem.setpoint_decay, self._setpoint[0]
        if not decay.any():
            return self._setpoint
        # A set-point that is put at the present output takes that over without a bump.
        is_overridden = np.any(np.abs(self._u - self.plan[0]) > 1e-4 * problem.input_span)
        near = (0.1 if is_overridden else 1e-6) * np.abs(wanted - self._followed)
        path, self._followed = [np.where(np.abs(wanted - self._y) < near, self._y, self._filtered)], wanted
        for row in self._setpoint:
            path.append(decay * path[-1] + (1 - decay) * row)
        self._filtered = path[1]
        return np.array(path[1:])

    def _choose_target(self, coming: Array) -> None:
        problem, predictor, limits, target = self._problem, self._predictor, self._limits, None
        last, wanted = (unwrapped(problem, self._y, row) for row in (self._setpoint[0], self._held[-1]))
        if problem.nmpc:
            rests = nonlinear_rests(predictor, coming)
        else:
            level, gain, ramps = predictor.settled(coming)
            rests = linear_rests(problem, level, gain, ramps, self._setpoint[0])
        if rests is not None:
            z = (self.disturbances if problem.estimated.any() else self._z) + coming.sum(axis=0)
            asked = demands(problem, limits, z, wanted, self._weights.output)
            target = best_target(problem, limits, asked, self._prices, self._u, rests, last)
        held = unwrapped(problem, wanted, self._held)
        if target is None:
            self.status |= Status.NOT_CONVERGED
        else:
            self._setpoint, self.target_inputs = np.tile(target.y, (len(held), 1)), target.u
            # A held output follows its own set-points, as far as the target can reach the last of them.
            is_short = np.abs(wanted - target.y) > 1e-9 * problem.output_span
            held = np.where(is_short & ((held > target.y) == (wanted > target.y)), target.y, held)
        self._setpoint = np.where(problem.held, held, self._setpoint)

    def _solve(self, forecast: Forecast, goal: qp.Goal) -> Array:
        if self._problem.solver == "analytic":
            moves, inputs = self._by_law(forecast, goal), len(self._u)
            if self._saver is not None:
                moves[:inputs] = self._saver.first_moves(self._u, moves[:inputs])
            return moves
        bounds = self._limits.bounds(self._u)
        if self._levels is not None:
            self._levels.search(self._u, forecast, goal, bounds)
        if self._saver is None:
            return self._within(forecast, goal, bounds)

        def priced(bounds: qp.Bounds) -> tuple[Array, Array]:
            moves = self._within(forecast, goal, bounds)
            values = bounds.watched.values(forecast.free + forecast.matrix @ moves, moves)
            return moves, violations(bounds.watched, values)

        return self._saver.plan(self._u, bounds, priced)

    def _by_law(self, forecast: Forecast, goal: qp.Goal) -> Array:
        problem, predictor = self._problem, self._predictor
        if problem.algorithm != "fdmc":
            return qp.unlimited_moves(problem, forecast, goal)
        firing = np.flatnonzero(predictor.weights)
        laws = [qp.unlimited_moves(problem, predictor.rule_forecast(rule), goal) for rule in firing]
        return predictor.weights[firing] @ np.array(laws)

    def _within(self, forecast: Forecast, goal: qp.Goal, bounds: qp.Bounds) -> Array:
        if self._levels is not None:
            best = self._levels.moves_on(self._levels.best, bounds)
            self._solved = forecast, goal, self._levels.bound_to(self._levels.best, bounds), best
            return best
        problem = self._problem
        moves = qp.limited_moves(problem, forecast, goal, bounds)
        if moves is None or qp.runs_away(problem, forecast, goal, moves):
            self.status |= Status.NOT_CONVERGED
        if moves is None:
            moves = np.zeros(forecast.matrix.shape[2])
        if self._nonlinear is not None:
            self._nonlinear.pose(goal, forecast.move_weight, bounds)
            moves = self._nonlinear.improve(moves)
        self._solved = forecast, goal, bounds, moves
        return moves

    def _shoot(self, shooting: Shooting, goal: qp.Goal, coming: Array) -> Array:
        problem, estimate = self._problem, self._predictor
        weights = estimate.memory if problem.has_rules else np.eye(len(problem.models))[0]
        weights = weights.reshape(len(problem.models), -1).sum(axis=1)  # a run of rules has one move weight
        move_weight = self._weights.on_moves(np.tensordot(weights, problem.tuning.move_weight, 1).ravel())
        shooting.pose(goal, move_weight, self._limits.bounds(self._u), coming)
        best = shooting.solve(self.plan, self._u)
        best = best and self._escape.improve(best)
        if best is None or estimate.doubted or self._escape.stuck:
            self.status |= Status.NOT_CONVERGED
        if best is None:
            self.prediction = np.tile(self._y, (len(goal.setpoint), 1))
            self._move(np.zeros((len(problem.tuning.blocks), len(self._u))))
            return self._u.copy()
        moves = best.moves.copy()
        if self._saver is not None:
            free, first = best, shooting.bounds

            def priced(bounds: qp.Bounds) -> tuple[Array, Array]:
                shooting.pose(goal, move_weight, bounds, coming)
                trial = free if bounds is first else shooting.bent(free)
                return trial.moves.copy(), violations(bounds.watched, trial.watched)

            moves = self._saver.plan(self._u, first, priced)
            best = shooting.evaluate(moves) or best
        if shooting.outside_rules(best):
            self.status |= Status.OUTSIDE_RULES
        return self._commit(moves, best.tangent, goal, coming)

    def _excess_cost(self, plan: Array, resolution: Array) -> float:
        """Judges another controller's nonlinear plan for the sample just taken."""
        optimiser = self._shooting or self._nonlinear
        assert optimiser is not None
        moves = np.diff(plan[self._problem.tuning.starts], axis=0, prepend=[self._u_before])
        return optimiser.excess(moves.ravel(), resolution)

    def _excess_bill(self, u: Array) -> float:
        """Judges another controller's inputs for the sample just taken, under tariffs and a QP."""
        return qp.excess_bill(self._problem, *self._solved, u - self._u_before)

    def _move(self, moves: Array) -> None:
        """Makes the first of these, and changes them to what it has made."""
        problem, before = self._problem, self._u
        if self._limits.outside(before).any():
            self.status |= Status.INPUT_LIMIT
        self._u = self._limits.clip(before + moves[0], before)
        if self._levels is not None:
            levels = self._levels.best.reshape(len(moves), -1)
            self._u[self._levels.inputs] = levels[0]
        moves[0] = self._u - before
        if problem.solver != "qp":
            moves[1:] = 0
        self.plan = np.repeat(self._u + np.cumsum(moves, axis=0) - moves[0], problem.tuning.blocks, axis=0)
        if self._levels is not None:
            self.plan[:, self._levels.inputs] = np.repeat(levels, problem.tuning.blocks, axis=0)

    def _commit(self, unknowns: Array, forecast: Forecast, goal: qp.Goal, coming: Array) -> Array:
        problem, before = self._problem, self._u
        moves = unknowns[: len(forecast.move_weight)].reshape(-1, len(before))  # a view
        self._move(moves)
        if self._nonlinear is not None:
            self.prediction = self._nonlinear.evaluate(unknowns)[1]
        elif problem.solver != "qp" and forecast.link is not None:
            with np.errstate(all="ignore"):  # one move does not stop a growing mode
                plain = self._predictor.forecast(coming)
                self.prediction = plain.free + plain.matrix @ moves.ravel()
        else:
            self.prediction = forecast.free + forecast.matrix @ unknowns
        if problem.solver != "analytic":
            watched = self._limits.bounds(before).watched
            values = watched.values(self.prediction, unknowns)
            if problem.solver == "explicit":  # it knows only its first move
                values[1:] = values[0]
            crossed = qp.crossed_limits(problem, forecast, goal, watched, values)
            for rank in watched.rank[crossed]:
                self.status |= Status.INPUT_LIMIT if rank == ALWAYS else Status.OUTPUT_LIMIT
            if crossed.any() and self._levels is not None and not self._levels.is_complete:
                self.status |= Status.NOT_CONVERGED
        self.prediction = self.prediction - self._turned
        return self._u.copy()


def _with_move_weights(forecast: Forecast, weights: Weights) -> Forecast:
    return replace(forecast, move_weight=weights.on_moves(forecast.move_weight))
