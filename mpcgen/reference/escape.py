"""Takes "nmpc" off a flat spot, or over a peak of the gain, by running other levels of the inputs."""

from collections.abc import Iterator

import numpy as np

from ..formulation.search import GAP, HALVINGS, LEAST_MISS, LEVELS
from ..spec.checks import Array
from .shooting import Shooting
from .trial import Trial


class Escape:
    """A miss is an error or a violation. It is `stuck` where a better level is known, but out of reach."""

    def __init__(self, shooting: Shooting) -> None:
        self.shooting, self.problem = shooting, shooting.problem
        self.wait, self.miss, self.stuck = 0, 0.0, False

    def improve(self, plan: Trial) -> Trial:
        miss, first = (self._weights @ self._misses(plan, p) ** 2 for p in (-1, 0))
        self.wait = max(self.wait - 1, 0)
        if miss <= 0.8 * first:
            self.stuck = False
        elif not self.wait or not self.miss / 4 <= miss <= 2 * self.miss:
            self.wait, self.miss, self.stuck = GAP, miss, False
            self.shooting.best = plan = self._look_around(plan)
        return plan

    @property
    def _weights(self) -> Array:
        return np.append(self.shooting.goal.weight[-1], self.shooting.bounds.watched.weight)

    def _misses(self, plan: Trial, p: int) -> Array:
        watched = self.shooting.bounds.watched
        misses = np.append(
            (self.shooting.goal.setpoint - plan.prediction)[p], -watched.beyond(plan.watched)[p]
        )
        return misses * (np.abs(misses) > LEAST_MISS * np.append(self.problem.output_span, watched.span))

    def _tracking(self, plan: Trial) -> float:
        return plan.cost - self.shooting.move_weight @ plan.moves**2

    def _ways(self, plan: Trial) -> Iterator[Array]:
        """To each end of each input's range, and then of all at once."""
        bounds, inputs = self.shooting.bounds, self.shooting.inputs
        planned = plan.moves.reshape(-1, inputs).sum(axis=0)
        for chosen in (*np.eye(inputs), *[np.ones(inputs)] * (inputs > 1)):
            for far in (self.problem.input_span, -self.problem.input_span):
                yield chosen * (np.clip(planned + far, *bounds.range) - planned) * (bounds.move[0] > 0)

    def _look_around(self, plan: Trial) -> Trial:
        shooting, misses = self.shooting, self._misses(plan, -1)
        shares, matrix = self._weights * misses / self.miss, plan.tangent.matrix
        slopes = np.vstack([matrix[-1], shooting.bounds.watched.slopes(matrix)[-1]])[:, : shooting.inputs]
        ways = [(way, slopes @ way) for way in self._ways(plan)]
        if any(shares @ rise > 1 for _, rise in ways):
            return plan
        for way, rise in ways:
            if not (np.abs(way) > LEAST_MISS * self.problem.input_span).any() or shares @ rise >= 0.3:
                continue
            share, found, there = self._find_level(plan, way, shares)
            if there is None or found <= 0.02 or share * shares @ rise >= 0.1 * found:
                continue
            if self._tracking(there) >= 0.995 * self._tracking(plan):
                continue
            start = self._head_for(plan, share * way)
            if start and (other := shooting.minimise(start)).rank < (plan.rank[0], 0.999 * plan.cost):
                return other
            is_flat = (self._weights * (misses != 0)) @ (share * rise) ** 2 < 0.01 * found**2 * self.miss
            halfway = self._head_for(plan, 0.5 * share * way)
            if is_flat and halfway and self._tracking(halfway) < 1.001 * self._tracking(plan):
                self.wait = 0
                return halfway
            self.stuck |= found > 0.5 and self._tracking(there) < 0.75 * self._tracking(plan)
        return plan

    def _find_level(self, plan: Trial, way: Array, shares: Array) -> tuple[float, float, Trial | None]:
        """The share of the way to a level, the part of the miss that it removes, and the run there."""

        def run(share: float) -> tuple[float, float, Trial | None]:
            trial = self.shooting.evaluate(plan.moves + np.pad(share * way, (0, len(plan.moves) - len(way))))
            return (
                share,
                shares @ (_ends(trial) - _ends(plan)) if trial else -1,
                trial,
            )

        best: tuple[float, float, Trial | None] = 0.0, 0.0, None
        for level in range(1, LEVELS + 1):
            if best[1] < 0.5:
                best = max(best, run(level / LEVELS), key=lambda tried: tried[1])
        for halving in range(1, HALVINGS + 1) if best[1] > 1.5 else ():
            best = run(best[0] + (-1 if best[1] > 1 else 1) * 0.5**halving / LEVELS)
            if abs(best[1] - 1) <= 0.5:
                break
        return best

    def _head_for(self, plan: Trial, way: Array) -> Trial | None:
        wanted = np.cumsum(plan.moves.reshape(-1, len(way)), axis=0) + way
        return self.shooting.evaluate(self.shooting.feasible(wanted))


def _ends(plan: Trial) -> Array:
    return np.append(plan.prediction[-1], plan.watched[-1])
