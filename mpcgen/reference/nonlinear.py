"""MPC-NO's problem, solved by IPOPT on the fuzzy model."""

import casadi
import numpy as np

from ..models.rules import symbolic_rules
from ..problem import Problem
from ..spec.checks import Array
from .fuzzy_predictor import FuzzyPredictor
from .qp import Bounds, Goal
from .watched import Watched


class NonlinearProblem:
    def __init__(self, problem: Problem, predictor: FuzzyPredictor, watched: Watched) -> None:
        self.problem, self.predictor = problem, predictor
        base, tuning = predictor.base, problem.tuning
        rules, horizon, outputs, unknowns = predictor.matrices.shape
        inputs = predictor.inputs
        self.span = np.tile(problem.input_span, len(tuning.blocks))
        scaled = casadi.SX.sym("moves", unknowns)
        moves = scaled * self.span
        shapes = {
            "local": (horizon * rules, outputs),
            "history": (base.depth, len(problem.nominal.v) + outputs),
            "weights": (rules, 1),
            "setpoint": (horizon, outputs),
            "move_weight": (unknowns, 1),
            "weight": (horizon, outputs),
            "input_weight": (inputs, 1),
            "pull": (inputs, 1),
            "low": watched.low.shape,
            "high": watched.low.shape,
            "limit_weight": (len(watched.weight), 1),
        } | ({"tariff": (horizon, inputs + outputs), "bill_offset": (1, 1)} if tuning.tariffs else {})
        given = {name: casadi.SX.sym(name, *shape) for name, shape in shapes.items()}
        history = [given["history"][row, :] for row in range(base.depth)]
        columns, weights = history[0].numel() - outputs, given["weights"]
        held, cost, path = history[0][:columns], casadi.dot(given["move_weight"], moves**2), []
        for p in range(horizon):
            if p:
                weights = symbolic_rules.weights(
                    base, [history[q.ago][q.signal] for q in base.premises], weights
                )
            forced = casadi.horzcat(*(casadi.DM(predictor.matrices[:, p, o]) @ moves for o in range(outputs)))
            y = weights.T @ (given["local"][p * rules : (p + 1) * rules, :] + forced)
            made = np.kron(tuning.starts <= p, np.eye(columns, inputs))
            history = [casadi.horzcat(held + (casadi.DM(made) @ moves).T, y), *history[:-1]]
            values = y @ watched.on_outputs + (casadi.DM(watched.on_moves[p]) @ moves).T
            beyond = casadi.fmax(0, casadi.fmax(given["low"][p, :] - values, values - given["high"][p, :]))
            cost += casadi.dot((given["setpoint"][p, :] - y) ** 2, given["weight"][p, :])
            cost += casadi.dot((casadi.DM(made[:inputs]) @ moves - given["pull"]) ** 2, given["input_weight"])
            cost += beyond**2 @ given["limit_weight"]
            if tuning.tariffs:
                priced = casadi.horzcat((casadi.DM(made[:inputs]) @ moves).T, y)
                cost += casadi.dot(given["tariff"][p, :], priced) + given["bill_offset"] / horizon
            path.append(y)
        parameters = casadi.vertcat(*map(casadi.vec, given.values()))
        self._evaluate = casadi.Function("evaluate", [scaled, parameters], [cost, casadi.vertcat(*path)])
        unit, sums = casadi.SX.sym("unit"), casadi.cumsum(casadi.reshape(scaled, inputs, -1), 1)
        # Only joint limits on the inputs have a rank here.
        self._joint = (watched.on_moves / watched.span[:, None])[tuning.starts][:, watched.ranked]
        rows = casadi.vertcat(casadi.vec(sums), casadi.DM(self._joint.reshape(-1, unknowns)) @ moves)
        # At a corner IPOPT never meets its tolerance, and more iterations gain next to nothing.
        self.smooth = base.smooth
        options = {
            "print_level": 0,
            "sb": "yes",
            "tol": 1e-10,
            "mu_init": 1e-4,
            "max_iter": 100 if self.smooth else 20,
            "bound_relax_factor": 0.0,
        }
        self._ipopt = casadi.nlpsol(
            "mpc_no",
            "ipopt",
            {"x": scaled, "p": casadi.vertcat(parameters, unit), "f": cost / unit, "g": rows},
            {"ipopt": options, "print_time": False, "show_eval_warnings": False},
        )

    def pose(self, goal: Goal, move_weight: Array, bounds: Bounds) -> None:
        """Fixes this sample's problem."""
        predictor, horizon = self.predictor, self.problem.tuning.prediction
        local = (predictor.local[1 : horizon + 1] + predictor.bias).reshape(-1, len(predictor.y))
        limits = np.clip([bounds.watched.low, bounds.watched.high] - bounds.watched.base, -1e30, 1e30)
        parts: tuple[Array, ...] = (local, predictor.history, predictor.weights, goal.setpoint, move_weight)
        parts += (
            goal.weight,
            goal.input_weight,
            goal.pull,
            *limits,
            bounds.watched.weight * ~bounds.watched.ranked,
        )
        if goal.tariff is not None:  # the bill counts from the present signals
            parts += (goal.tariff, goal.bill_size - goal.tariff.sum(axis=0)[predictor.inputs :] @ predictor.y)
        self._parameters = np.concatenate([part.ravel(order="F") for part in parts])
        self._bounds, self._bill_size = bounds, goal.bill_size

    def evaluate(self, moves: Array) -> tuple[float, Array]:
        """The cost of a plan, and the outputs under it."""
        cost, path = self._evaluate(moves / self.span, self._parameters)
        return float(cost), path.full()

    def excess(self, moves: Array, resolution: Array) -> float:
        """How much more a plan costs than it should, as a part of that.

        With smooth sets the mark is IPOPT's plan. Sets with corners make many local minima, so there it is
        the NPL plan. A plan whose moves are each within their input's `resolution` of the mark has no excess.
        """
        mark = self._best if self.smooth else self._start
        if np.all(np.abs(moves - mark).reshape(-1, len(resolution)) <= resolution):
            return 0.0
        own, least = self.evaluate(moves)[0], self.evaluate(mark)[0]
        return max((own - least) / max(abs(least), self._bill_size, 1e-300), 0.0)

    def improve(self, start: Array) -> Array:
        self._start, self._best = start, self._minimise(start)
        return self._best

    def _minimise(self, start: Array) -> Array:
        bounds, cost = self._bounds, self.evaluate(start)[0]
        if cost == 0:
            return start
        watched, reached = bounds.watched, self._joint @ start
        least, most = (
            widen(
                ((side - watched.base) / watched.span)[self.problem.tuning.starts][:, watched.ranked], reached
            )
            for widen, side in ((np.minimum, watched.low), (np.maximum, watched.high))
        )
        result = self._ipopt(
            x0=start / self.span,
            p=np.append(self._parameters, max(cost, self._bill_size)),
            lbx=-bounds.move.ravel() / self.span,
            ubx=bounds.move.ravel() / self.span,
            lbg=np.append(bounds.low.ravel() / self.span, least),
            ubg=np.append(bounds.high.ravel() / self.span, most),
        )
        moves = result["x"].full().ravel() * self.span
        # On sets with corners IPOPT may stop early, and then its last point need not be feasible.
        matrix, low, high = bounds.rows()
        room = 1e-8 * (np.abs(matrix) @ self.span) / np.abs(matrix).sum(axis=1)
        feasible = np.all((matrix @ moves >= low - room) & (matrix @ moves <= high + room))
        feasible &= np.all((self._joint @ moves >= least - 1e-8) & (self._joint @ moves <= most + 1e-8))
        return moves if feasible and self.evaluate(moves)[0] < cost else start
