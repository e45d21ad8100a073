"""The problem of "nmpc", solved by IPOPT on the model's course from the estimate."""

import casadi
import numpy as np

from ..models.rules.shared_rules import SharedRules
from ..problem import Problem
from ..spec.checks import Array
from . import qp
from .courses import with_slopes
from .damped import DampedRounds
from .extended_filter import ExtendedFilter
from .ipopt import Ipopt
from .predictors import Forecast
from .trial import Trial
from .watched import Watched


class Shooting:
    def __init__(self, problem: Problem, estimate: ExtendedFilter, watched: Watched) -> None:
        self.problem, self.estimate, tuning = problem, estimate, problem.tuning
        self.inputs, self.horizon, model = len(problem.spec.inputs), tuning.prediction, estimate.model
        self.hard = watched.ranked
        # What each move adds to each tap, at each sample.
        made = [np.arange(self.horizon)[:, None] - lag >= tuning.starts for _, lag in model.taps]
        self.reach = np.einsum("tpm,tj->ptmj", made, model.spread(self.inputs)).reshape(
            self.horizon * len(made), -1
        )
        self.span = np.resize(problem.input_span, self.reach.shape[1])
        moves, state = casadi.MX.sym("moves", len(self.span)), casadi.MX.sym("state", model.states)
        memory, held = (
            casadi.MX.sym("memory", len(estimate.course.first_memory)),
            casadi.MX.sym("held", len(self.reach)),
        )
        taps = casadi.reshape(held + casadi.DM(self.reach * self.span) @ moves, len(made), self.horizon)
        changes = range(self.horizon) if problem.spec.forecast else tuning.starts.tolist()
        self._run = with_slopes(
            [moves, state, memory, held], casadi.vec(estimate.course.expression(state, memory, taps, changes))
        )
        rows = 2 * len(self.span) - self.inputs + self.horizon * int(self.hard.sum())
        self._ipopt = Ipopt(len(self.span), rows, 15 if problem.has_rules else 40)
        self._damped = DampedRounds(problem, self.evaluate)
        self.hint: Array | None = None
        self.best: Trial | None = None

    def pose(self, goal: qp.Goal, move_weight: Array, bounds: qp.Bounds, coming: Array) -> None:
        """Fixes this sample's problem."""
        estimate, model = self.estimate, self.estimate.model
        self.goal, self.move_weight, self.bounds = goal, move_weight, bounds
        ahead = np.tile(estimate.past[0], (self.horizon + 1, 1))
        ahead[1:, self.inputs :] += np.cumsum(
            np.pad(coming, ((0, self.horizon - len(coming)), (0, 0))), axis=0
        )
        timeline = np.vstack([estimate.past[:0:-1], ahead]) + estimate.loads
        self._held = np.array(
            [timeline[model.depth - lag :][: self.horizon, j] for j, lag in model.taps]
        ).T.ravel()

    def evaluate(self, moves: Array) -> Trial | None:
        """None where the plan leaves the model's domain."""
        estimate = self.estimate
        run = self._run(moves / self.span, estimate.estimate[: estimate.states], estimate.memory, self._held)
        if run is None:
            return None
        return self._trial(
            moves,
            run[0].reshape(self.horizon, -1),
            (run[1] / self.span).reshape(self.horizon, estimate.states, -1),
        )

    def _trial(self, moves: Array, states: Array, slopes: Array) -> Trial:
        estimate, goal, bounds, problem = self.estimate, self.goal, self.bounds, self.problem
        design, now = estimate.design, estimate.estimate
        y, matrix = np.zeros(goal.setpoint.shape), np.zeros((*goal.setpoint.shape, len(moves)))
        for o, (row, lag) in enumerate(zip(estimate.model.readings, estimate.model.lags, strict=True)):
            waiting = [design.measured_at[o]]
            for _ in range(lag):
                waiting.append(design.source[waiting[-1]])
            y[:, o] = np.append(now[waiting[1:]], states[:, row])[: self.horizon]
            matrix[lag:, o] = slopes[: max(self.horizon - lag, 0), row]
        y += problem.nominal.y + now[design.loads][design.loaded :]
        watched, values = bounds.watched, bounds.watched.values(y, moves)
        beyond = watched.beyond(values)
        made = np.kron(problem.tuning.starts <= np.arange(self.horizon)[:, None], np.eye(self.inputs))
        terms = [
            (goal.weight, y - goal.setpoint, matrix),
            (watched.weight * (beyond != 0), beyond, watched.slopes(matrix)),
            (self.move_weight, moves, np.eye(len(moves))),
            (np.resize(goal.input_weight, len(made)), made @ moves - np.resize(goal.pull, len(made)), made),
        ]
        residual = np.concatenate([(np.sqrt(weight) * miss).ravel() for weight, miss, _ in terms])
        rows = np.vstack(
            [(np.sqrt(weight)[..., None] * slope).reshape(-1, len(moves)) for weight, _, slope in terms]
        )
        tangent, passed = (
            Forecast(y - matrix @ moves, matrix, self.move_weight),
            np.abs(beyond) * self.hard * watched.is_live / watched.span,
        )
        cost, gradient = residual @ residual, 2 * rows.T @ residual
        if goal.tariff is not None:  # the bill counts from the present signals
            changes = np.hstack([(made @ moves).reshape(self.horizon, -1), y - estimate.y])
            cost += goal.bill_size + np.sum(goal.tariff * changes)
            gradient += qp.bill_gradient(problem, matrix, goal.tariff)
        return Trial(
            moves,
            states,
            tangent,
            y,
            cost,
            gradient,
            2 * rows.T @ rows,
            values,
            passed,
        )

    def outside_rules(self, trial: Trial) -> bool:
        rules = self.estimate.model
        if not isinstance(rules, SharedRules):
            return False
        states = np.vstack([self.estimate.estimate[: rules.states], trial.states[:-1]])
        points = np.hstack([states, self._taps(trial.moves)])[: self.horizon - min(rules.lags)]
        return not rules.weights(points, np.zeros(1)).any(axis=1).all()

    def _taps(self, moves: Array) -> Array:
        return (self._held + self.reach @ moves).reshape(self.horizon, -1)

    def _in_pieces(self, moves: Array) -> Trial | None:
        """A start for an unstable model, by multiple shooting from a course at the present state."""
        estimate, states = self.estimate, self.estimate.states
        course, reach = (
            np.tile(estimate.estimate[:states], (self.horizon, 1)),
            np.split(self.reach, self.horizon),
        )
        for _ in range(12):
            path, slopes = [course[0]], [np.zeros((states, len(moves)))]
            for state, taps, pushes in zip(course, self._taps(moves), reach, strict=True):
                if (stepped := estimate.step(np.append(state, taps), estimate.memory)) is None:
                    return None
                path.append(stepped[0] + stepped[1][:, :states] @ (path[-1] - state))
                slopes.append(stepped[1] @ np.vstack([slopes[-1], pushes]))
            tangent = self._trial(moves, np.array(path[1:]), np.array(slopes[1:])).tangent
            if (better := qp.limited_moves(self.problem, tangent, self.goal, self.bounds)) is None:
                return None
            change, moves = better - moves, better
            course = np.array(path[:-1]) + np.array(slopes[:-1]) @ change
            if np.all(np.abs(change) < 1e-4 * self.span):
                break
        return self.evaluate(moves)

    def feasible(self, wanted: Array) -> Array:
        """The moves that follow these changes of the inputs as closely as the limits allow."""
        bounds, reached = self.bounds, [np.zeros(self.inputs)]
        for m, change in enumerate(wanted):
            inside = np.clip(change, bounds.low[m], bounds.high[m])
            reached.append(np.clip(inside, reached[-1] - bounds.move[m], reached[-1] + bounds.move[m]))
        return np.diff(reached, axis=0).ravel()

    def solve(self, last_plan: Array, u: Array) -> Trial | None:
        """From the last plan, or from `hint`.

        Where that leaves the domain, from staying, or going to nominal.
        """
        starts = self.problem.tuning.starts
        plan = (
            last_plan[np.minimum(starts + 1, len(last_plan) - 1)] if self.hint is None else self.hint[starts]
        )
        homeward = self.problem.nominal.u - self.estimate.loads[: self.inputs]
        trials = (
            self.evaluate(self.feasible(np.broadcast_to(way - u, plan.shape))) for way in (plan, u, homeward)
        )
        self.best = start = next(filter(None, trials), None)
        # With tariffs alone the QP always goes far, so it cannot tell whether the start is good.
        is_priced = self.goal.tariff is not None and not self.goal.weight.any()
        if (
            self.problem.runs_away
            and self.hint is None
            and not (start and (is_priced or self._is_optimal(start, 1e-3)))
        ):
            other = self._in_pieces(0 * self.span if start is None else start.moves)
            self.best = start = min(filter(None, (start, other)), key=lambda trial: trial.cost, default=None)
        if start is None:
            return None
        self.best = self.minimise(start)
        return self.best

    def bent(self, plan: Trial) -> Trial:
        """The best near a plan for the same sample, which was made within wider bounds."""
        start = self.evaluate(self.feasible(np.cumsum(plan.moves.reshape(-1, self.inputs), axis=0)))
        self.best = plan if start is None else self.minimise(start)
        return self.best

    def minimise(self, start: Trial) -> Trial:
        if self.goal.tariff is not None:
            return self._damped.minimise(start, self.goal, self.bounds)
        if self._is_optimal(start, 1e-8):
            return start
        if not self.hard.any() or self._holds(start):
            start = self._minimise(start)
        return self._concede(start) if start.beyond > 1e-6 else start

    def _holds(self, trial: Trial) -> bool:
        return qp.holding_ranks(self.problem, trial.tangent, self.goal, self.bounds) is not None

    def _concede(self, trial: Trial) -> Trial:
        """Where ranks cannot all be met, the QPs on the tangents are followed until they settle."""
        length, last = 1.0, np.inf
        for _ in range(60):
            if (moves := qp.limited_moves(self.problem, trial.tangent, self.goal, self.bounds)) is None:
                break
            if (size := np.abs((moves - trial.moves) / self.span).max()) < 1e-6:
                break
            length, last = length / 2 if size > 0.95 * last else length, size
            trial = self.evaluate(trial.moves + length * (moves - trial.moves)) or trial
            if length < 0.01:
                break
        return trial

    def _is_optimal(self, trial: Trial, tolerance: float) -> bool:
        """Whether the QP on its tangent would change it by less than that part of each input's span."""
        moves = qp.limited_moves(self.problem, trial.tangent, self.goal, self.bounds)
        return moves is not None and bool(np.all(np.abs(moves - trial.moves) <= tolerance * self.span))

    def _minimise(self, start: Trial) -> Trial:
        """IPOPT gets the Gauss-Newton Hessian, and units in which that and the cost start near 1."""
        curvature = np.diag(start.hessian).clip(1e-300)
        size = start.cost + 1e-16 * curvature @ self.span**2
        unit, (fixed, low, high) = np.sqrt(size / curvature), self.bounds.rows()
        watched = self.bounds.watched
        limits = [
            np.where(watched.is_live, side, end)[:, self.hard].ravel()
            for side, end in ((watched.low, -np.inf), (watched.high, np.inf))
        ]
        found = [start]

        def rows_of(trial: Trial) -> tuple[Array, Array]:
            slopes = watched.slopes(trial.tangent.matrix)[:, self.hard].reshape(-1, len(unit))
            return np.append(fixed @ trial.moves, trial.watched[:, self.hard]), np.vstack(
                [fixed, slopes]
            ) * unit

        origin, slopes = rows_of(start)
        lengths = np.linalg.norm(slopes, axis=1)
        moved, lengths = lengths > 0, np.where(lengths > 0, lengths, 1.0)

        def at(x: Array) -> list[Array] | None:
            trial = self.evaluate(start.moves + unit * x) if x.any() else start
            if trial is None:
                return None
            found.append(trial)
            values, slopes = rows_of(trial)
            return [
                np.array(trial.cost / size),
                trial.gradient * unit / size,
                trial.hessian * unit * unit[:, None] / size,
                (values - origin) / lengths,
                slopes / lengths[:, None],
            ]

        self._ipopt.solve(
            at,
            *(
                np.where(moved, (np.append(side, limit) - origin) / lengths, end)
                for side, limit, end in zip((low, high), limits, (-np.inf, np.inf), strict=True)
            ),
        )
        room = 1e-7 * lengths[: len(low)]
        allowed = [
            t for t in found if np.all((fixed @ t.moves >= low - room) & (fixed @ t.moves <= high + room))
        ]
        return min([start, *allowed], key=lambda trial: trial.rank)

    def excess(self, moves: Array, resolution: Array) -> float:
        """How much more the hint costs than the minimum that IPOPT finds from it, as a part of that.

        Sets with corners make many local minima, so there the mark is the best plan on the way to the next
        QP's. A plan whose moves are each within their input's `resolution` of IPOPT's has no excess.
        """
        if self.best is None:  # no plan stays inside the domain, so none is the right one
            return 0.0
        if np.all(np.abs(moves - self.best.moves).reshape(-1, self.inputs) <= resolution):
            return 0.0
        if (own := self.evaluate(moves)) is None:
            return np.inf
        least = self.best.cost
        if self.problem.has_rules and not self.problem.rule_base.smooth and own.cost > 1.001 * least:
            goal = qp.limited_moves(self.problem, own.tangent, self.goal, self.bounds)
            trials = [self.evaluate(moves + 0.5**n * (goal - moves)) for n in range(8) if goal is not None]
            least = min(trial.cost for trial in (own, *trials) if trial)
        excess = (own.cost - least) / max(abs(least), self.goal.bill_size, 1e-300)
        return max(excess, (own.passed - self.best.passed).max(), 0.0)
