"""What every kind of fit hands back, before it is judged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from ..spec.checks import Array
from ..spec.fuzzy import OperatingPoint
from .record import Record


@dataclass(frozen=True, eq=False)
class Trial:
    """A model's free run beside the record that it explains. `scored` marks the samples that count."""

    record: Record
    simulated: Array
    scored: Array

    @property
    def rms_error(self) -> Array:
        return np.sqrt(np.mean((self.record.y - self.simulated) ** 2, axis=0, where=self.scored))

    @property
    def r_squared(self) -> Array:
        return 1 - self.rms_error**2 / (np.var(self.record.y, axis=0, where=self.scored) + 1e-300)


@dataclass(frozen=True, eq=False)
class Result:
    """`fitted` is the run on the samples that were fitted, and `held_out` one on samples that were not.

    `gain` is per time unit where an output `ramps`. `settling` is in time units, for each channel.
    `respond(v, before)` gives the outputs at the interval of `fitted`, from rest under the inputs `before`.
    """

    model: Any
    sample_time: float
    nominal: OperatingPoint
    gain: Array
    ramps: Array
    settling: Array
    structure: list[list[str]]
    fitted: Trial
    respond: Callable[[Array, Array], Array]
    held_out: Trial | None = None
    notes: tuple[str, ...] = ()


def validate(result: Result, record: Record) -> Trial:
    """The free run on another record. Only its first twentieth is looked at, to find the starting state."""
    record = record.every(result.fitted.record.interval)
    count, span = max(len(record) // 20, 2), result.fitted.record.span
    size = result.fitted.record.y.std(axis=0)

    def run(shift: Array, samples: int) -> Array:
        y = result.respond(record.v[:samples], record.before + shift * span)
        # A ramp can rest at any level.
        return y + result.ramps * (record.y[:count] - y[:count]).mean(axis=0)

    def miss(shift: Array) -> Array:
        errors = (run(shift, count) - record.y[:count]) / size
        return np.concatenate([errors[record.known[:count]], 0.1 * shift])

    start = optimize.least_squares(miss, np.zeros(len(span)), diff_step=1e-4).x
    return Trial(record, run(start, len(record)), record.known)
