"""The rows that a step checks its first move against, when it has run out of time."""

from collections.abc import Iterator

import numpy as np

from ...parts import Part
from ..qp.fallback import guarded_rows
from .system import System

# No later move is counted on, so a row that is further beyond its limit's nearest would only mislead.
FURTHEST = 3


def late_parts(system: System, memory: int) -> Iterator[Part]:
    """The drift begins after `memory` samples. The nearest rows come last, and so have the last word."""
    posed, order = system.posed, system.order
    nearest, further = guarded_rows(posed) if posed.limits else ([], [])
    if not nearest:
        return
    ahead = [(k, p) for k, p in further if p <= dict(nearest)[k] + FURTHEST and not posed.model.is_unstable]
    limits, stages = np.array(ahead[::-1] + nearest).T
    rows = system.series.of_limit[limits]
    powers = [np.linalg.matrix_power(system.A, k) for k in range(stages.max() + 1)]
    rises = system.reads[:, :order] @ np.cumsum(powers, axis=0)
    drift = rises[(stages - memory).clip(0), rows] * (stages >= memory)[:, None]
    yield (part := Part("solve/stagewise/late"))
    part.constant("GUARDED", len(rows), "the rows that a late step checks its first move against")
    part.table("guarded_row", rows, "Each such row.")
    part.table("guarded_stage", stages, "Its stage.")
    part.table("guarded_drift", drift, "What the drift adds to it.")
    gain = rises[stages, rows] @ system.B + system.reads[rows, order:]
    part.table("guarded_gain", gain, "What the first move adds to it.")
