"""What the limits watch along the horizon: each output, and then each weighted sum of signals."""

from dataclasses import dataclass

import numpy as np

from ..spec.checks import Array


@dataclass(frozen=True, eq=False)
class Watched:
    """The values are `base` + outputs @ `on_outputs` + `on_moves` @ moves, of shape (N, limits).

    `rank` is infinite for a soft limit. `is_live` marks what a move can reach. `resolution` is the relative
    spacing of the numbers in which the signals are measured.
    """

    base: Array
    on_outputs: Array
    on_moves: Array
    low: Array
    high: Array
    nominal: Array
    span: Array
    weight: Array
    rank: Array
    is_live: Array
    resolution: float
    most_motion: Array | float = np.inf

    @property
    def ranked(self) -> Array:
        return np.isfinite(self.rank)

    def values(self, outputs: Array, unknowns: Array) -> Array:
        return self.base + outputs @ self.on_outputs + self.on_moves @ unknowns[: self.on_moves.shape[2]]

    def slopes(self, matrix: Array) -> Array:
        """Per unit of each unknown, where that of the outputs is `matrix`."""
        return self.on_outputs.T @ matrix + self.on_moves @ np.eye(self.on_moves.shape[2], matrix.shape[2])

    def beyond(self, values: Array) -> Array:
        return values - np.clip(values, self.low, self.high)

    def crossed(self, values: Array, share: float, motion: Array) -> Array:
        """Where values pass a limit by more than its rounding, and a share of its distance from nominal.

        `motion` is the size of what each was summed from. Tariffs put the plan without limits so far off
        that `most_motion` caps it.
        """
        limit = np.clip(values, self.low, self.high)
        rounding = self.resolution * (2 * np.abs(limit) + 16 * np.minimum(motion, self.most_motion))
        return np.abs(values - limit) > share * np.abs(limit - self.nominal) + rounding
