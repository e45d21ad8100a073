"""Applies Skoczowski's method to a recorded step."""

import numpy as np
from scipy import signal

from ...spec.checks import Array
from ...spec.fuzzy import OperatingPoint
from ..errors import RecordingError
from ..record import Record
from ..result import Result, Trial
from .method import identify_early


def fit_early(
    record: Record, sample_time: float | None, dead_time: float, shortest_lag: float | None
) -> Result:
    moved = np.flatnonzero(np.abs(record.moves[:, 0]) > 0.05)
    if len(record.columns) != 1 or len(record.outputs) != 1 or not len(moved) or moved[-1] > moved[0] + 1:
        raise RecordingError(
            "structure 'early' needs one output, and one input that steps once; use structure 'auto'."
        )
    step, y, known = float(np.median(record.change[moved[-1] :])), record.y[:, 0], record.known[:, 0]
    # An input that steps between two samples shows there in part.
    times = np.arange(len(record)) - moved[-1] + record.change[moved[-1] - 1, 0] / step * (len(moved) > 1)
    times = times * record.interval
    resting = y[known & (times <= dead_time)]
    level = float(resting.mean()) if len(resting) else 0.0
    clear = known & (np.abs(y - level) > max(20 * resting.std() if len(resting) else 0.0, 0.01 * np.ptp(y)))
    fit = identify_early(
        times[clear], y[clear] - level, step=step, dead_time=dead_time, shortest_lag=shortest_lag
    )

    def respond(v: Array, before: Array) -> Array:
        steps = fit.gain * fit.progress(np.arange(len(v)) * record.interval)[:, None]
        forced = signal.fftconvolve(np.diff(v, axis=0, prepend=[before]), steps, axes=0)[: len(v)]
        return level + fit.gain * (before - record.before) + forced

    settling = dead_time + 5 * max(fit.lags) + sum(fit.lags[:-1])
    lags = ", ".join(f"{lag:.4g}" for lag in fit.lags)
    return Result(
        model=[[fit.model]],
        sample_time=sample_time or max(record.interval, float(f"{settling / 500:.1g}")),
        nominal=OperatingPoint(record.before, [level]),
        gain=np.array([[fit.gain]]),
        ramps=np.array([False]),
        settling=np.array([[settling]]),
        structure=[[f"chain of lags {lags}"]],
        fitted=Trial(record, respond(record.v, record.before), record.known),
        respond=respond,
    )
