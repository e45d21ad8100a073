"""How far a linear loop is from instability."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..spec.checks import Array
from .stability import Loop

# Margins need one factorisation per frequency, which takes too long beyond this many states.
LARGEST_FOR_MARGINS = 4000


@dataclass(frozen=True)
class Margins:
    """At one input, with the other loops closed. The gain may be multiplied by anything between the two
    factors. `phase` is in degrees, and `delay` in time units. Each is infinite where nothing limits it.
    """

    lowest_gain: float
    highest_gain: float
    phase: float
    delay: float


def margins(loop: Loop) -> list[Margins] | None:
    """Those of each input, or None where the loop is too large."""
    size = loop.update.shape[0]
    if size > LARGEST_FOR_MARGINS:
        return None
    angles = np.unique(np.append(np.geomspace(1e-4, math.pi, 400), np.linspace(0.02, math.pi, 300)))
    whole = loop.advance(sparse.identity(loop.move.shape[1], format="csr")).tocsc()
    identity, drive = sparse.identity(size, format="csc"), whole[:, size:].toarray().astype(complex)
    states = (splu(np.exp(1j * angle) * identity - whole[:, :size]).solve(drive) for angle in angles)
    returned = np.array([np.diag(loop.move[:, :size] @ state) for state in states])
    return [_margins(angles, -back / (1 + back), loop.sample_time) for back in returned.T]


def _margins(angles: Array, gain: Array, sample_time: float) -> Margins:
    """From the open-loop gain at each frequency."""

    def where(values: Array) -> list[tuple[float, complex]]:
        found = np.flatnonzero(values[:-1] * values[1:] < 0)
        parts = values[found] / (values[found] - values[found + 1])
        return [
            (angles[i] + part * (angles[i + 1] - angles[i]), gain[i] + part * (gain[i + 1] - gain[i]))
            for i, part in zip(found, parts, strict=True)
        ]

    on_axis = [value.real for _, value in where(gain.imag)] + [gain[-1].real]
    if abs(gain[0].imag) < 0.01 * abs(gain[0].real):
        on_axis.append(gain[0].real)
    factors = [-1 / value for value in on_axis if value < 0]
    lags = [(angle, float(np.angle(-value))) for angle, value in where(np.abs(gain) - 1)]
    return Margins(
        lowest_gain=max((factor for factor in factors if 1e-4 < factor < 1), default=0.0),
        highest_gain=min((factor for factor in factors if factor > 1), default=math.inf),
        phase=min((math.degrees(abs(lag)) for _, lag in lags), default=math.inf),
        delay=min((lag % (2 * math.pi) / angle * sample_time for angle, lag in lags), default=math.inf),
    )
