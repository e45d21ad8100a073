"""The problem of "nmpc" under tariffs, as a sequence of damped QPs.

IPOPT would need second derivatives of the model's whole course, since a bill has no Gauss-Newton Hessian.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..formulation.search import CORRECTIONS, MOST_DAMPING, SHORTER_STEPS
from ..problem import Problem
from ..spec.checks import Array
from . import qp
from .trial import Trial
from .watched import Watched

ROUNDS, STATIONARY = 100, 1e-6


class DampedRounds:
    """`damping` weighs each signal's distance from its course under the best plan."""

    def __init__(self, problem: Problem, evaluate: Callable[[Array], Trial | None]) -> None:
        self.problem, self.evaluate, self.damping = problem, evaluate, 0.0
        is_made = problem.tuning.starts <= np.arange(problem.tuning.prediction)[:, None]
        self.on_inputs = 0.1 * np.kron(is_made, np.diag(1 / problem.input_span))

    def minimise(self, best: Trial, goal: qp.Goal, bounds: qp.Bounds) -> Trial:
        problem, watched = self.problem, bounds.watched
        self.damping /= 2
        for _ in range(ROUNDS):
            tangent, spans = best.tangent, np.maximum(problem.output_span, np.ptp(best.prediction, axis=0))
            on_outputs = (tangent.matrix / spans[:, None]).reshape(-1, len(best.moves))
            distance = np.vstack([self.on_inputs, on_outputs]) / np.sqrt(len(best.prediction))
            rows = np.sqrt(self.damping) * np.column_stack([distance, distance @ best.moves])
            tangent = replace(tangent, terminal=rows)
            if (moves := qp.limited_moves(problem, tangent, goal, bounds)) is None:
                break
            step, size = moves - best.moves, abs(best.cost) + goal.bill_size
            foreseen = watched.beyond(watched.values(tangent.free + tangent.matrix @ moves, moves))
            merit = _Merit(watched, foreseen, size)
            now = merit(best)
            promised = now - merit.foreseen(best, step)
            if (square := np.sum((distance @ step) ** 2)) < 1e-16:
                break
            trial = self.evaluate(moves)
            for _ in range(CORRECTIONS):  # for the bend of the limits
                if (
                    not trial
                    or now - merit(trial) >= 0.7 * promised
                    or not watched.beyond(trial.watched).any()
                ):
                    break
                through = replace(tangent, free=trial.prediction - tangent.matrix @ trial.moves)
                moves = qp.limited_moves(problem, through, goal, bounds)
                if moves is None or not (other := self.evaluate(moves)) or merit(other) >= merit(trial):
                    break
                trial = other
            gained = now - merit(trial) if trial else -np.inf
            if promised <= STATIONARY * size:
                return trial if trial and gained > 0 else best
            most = MOST_DAMPING * goal.bill_size
            was_at_most, most = self.damping >= most, self.damping if gained > 0.75 * promised else most
            bend = min(promised - gained, 2 * promised) / square
            self.damping = min(max(bend, self.damping / 4), most)
            step = trial.moves - best.moves if trial else step
            for attempt in range(1, SHORTER_STEPS + 1):
                if gained <= 0:
                    trial = self.evaluate(best.moves + 0.3**attempt * step)
                    gained = now - merit(trial) if trial else -np.inf
            best = trial if trial and gained > 0 else best
            if was_at_most and gained <= STATIONARY * size:
                break
        return best


class _Merit:
    """The cost, with a price in place of a stiff square where a plan passes a limit further than its QP."""

    def __init__(self, watched: Watched, beyond: Array, size: float) -> None:
        self.watched, self.beyond = watched, beyond
        self.knee = 2 * np.abs(beyond * watched.is_live).max(axis=0) + 1e-6 * watched.span
        self.price = watched.ranked * size / watched.span

    def __call__(self, trial: Trial) -> float:
        beyond = self.watched.beyond(trial.watched)
        return float(trial.cost - np.sum(self.watched.weight * beyond**2) + self._penalty(beyond))

    def _penalty(self, beyond: Array) -> float:
        size, weight = np.abs(beyond), self.watched.weight * ~self.watched.ranked
        squared, needless = np.minimum(size, self.knee), (size - np.abs(self.beyond)).clip(0)
        return float(np.sum(weight * squared * (2 * size - squared) + self.price * needless))

    def foreseen(self, start: Trial, step: Array) -> float:
        """By the tangent, which has the limits `beyond` after that step."""
        watched = self.watched
        beyond = watched.beyond(start.watched)
        held = beyond + (beyond != 0) * (watched.slopes(start.tangent.matrix) @ step)
        cost = start.cost + start.gradient @ step + step @ start.hessian @ step / 2
        return float(cost - np.sum(watched.weight * held**2) + self._penalty(self.beyond))
