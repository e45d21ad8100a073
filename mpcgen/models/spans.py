"""Tells an input's real range from a huge number that was written to mean "no limit"."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..spec.checks import Array
from ..spec.limits import Limit, watches
from ..spec.spec import Kalman, Spec
from .linear.sampled import Sampled

# A range is absurd where it is this many times as wide as the rest of the spec has use for...
FAR_WIDER = 1e4
# ...and at least this number. A smaller one must be a thousand times wider still.
LARGE = 99_999.0
# With nothing else to go by, an output is taken to have no use for a span beyond this.
VAST = 1e8


def limits(signals: Any, field: str) -> Array:
    """One limit of each signal, infinite where it has none."""
    absent = -np.inf if field == "min" else np.inf
    return np.array([absent if getattr(s, field) is None else getattr(s, field) for s in signals])


def input_spans(spec: Spec, ranges: Array, nominal: Array) -> Array:
    """How far each input may be expected to travel. Defaults follow the spans; no tolerance may."""
    guess, moves = np.where(nominal == 0, 1.0, np.abs(nominal)), limits(spec.inputs, "max_move")
    shared = _least(0 * guess, *(_room_under(limit, spec) for limit in spec.limits))
    guess = np.where(np.isfinite(shared), shared, guess)
    return np.where(
        np.isfinite(ranges) & (ranges > 0), ranges, np.where(np.isfinite(moves), 20 * moves, guess)
    )


def _room_under(limit: Limit, spec: Spec) -> Array:
    """How much of each input alone fills a limit on inputs, or 0."""
    factors = np.abs([limit.terms.get(signal.name, 0.0) for signal in spec.inputs])
    is_on_inputs = not watches(limit, spec.outputs)
    size = max(abs(limit.min or 0.0), abs(limit.max or 0.0)) * is_on_inputs
    return np.divide(size, factors, out=0 * factors, where=factors > 0)


def spans_to_limits(spec: Spec, effect: Array, nominal: Array) -> Array:
    """How much of each input takes the first output to its nearest limit, or 0."""
    with np.errstate(divide="ignore"):
        needed = (nearest_limits(spec.outputs, nominal)[:, None] / effect).min(axis=0)
    return np.where(np.isfinite(needed), needed, 0.0)


def nearest_limits(signals: Any, nominal: Array) -> Array:
    """How far each signal's nominal value is from its nearest limit, leaving out one on which it rests."""
    distances = np.abs(np.array([limits(signals, "min"), limits(signals, "max")]) - nominal)
    return np.where(distances > 1e-9 * np.abs(nominal), distances, np.inf).min(axis=0)


def input_ranges(spec: Spec, models: Sequence[Sampled], nominal_y: Array) -> Array:
    """max - min of each input, but infinite where that is absurd, as 1e9 is beside a max_move of 1."""
    ranges = limits(spec.inputs, "max") - limits(spec.inputs, "min")
    effect = np.max([_effect(model)[:, : len(ranges)] for model in models], axis=0)
    kalman, zones = spec.kalman or Kalman(), limits(spec.outputs, "max") - limits(spec.outputs, "min")
    output_use = _least(
        np.where(np.isfinite(zones), zones, nearest_limits(spec.outputs, nominal_y)),
        _span_behind(kalman.measurement_noise, len(zones)),
        _span_behind(kalman.load_noise, len(zones)),
    )
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        use = _least(
            20 * limits(spec.inputs, "max_move"),
            _span_behind(kalman.input_noise, len(ranges)),
            (output_use[:, None] / effect).min(axis=0),
        )
        # [i, j] is how much of input j it takes to outdo the whole of input i, on every output.
        outdoing = ranges[:, None] * np.fmax.reduce(effect[:, :, None] / effect[:, None, :], axis=0)
        vague_use = _least(use, _least(*outdoing), VAST / FAR_WIDER / effect.max(axis=0))
    absurd = np.where(ranges >= LARGE, ranges > FAR_WIDER * vague_use, ranges > 1000 * FAR_WIDER * use)
    return np.where(absurd, np.inf, ranges)


def _effect(model: Sampled) -> Array:
    """The size of each step response. One that never settles is judged by its start."""
    early = np.abs(model.steps(len(model.head) + min(len(model.A), 50) + 2)).max(axis=0)
    return early if model.lasting else np.maximum(early, np.abs(model.gain))


def _least(*sizes: Array) -> Array:
    """Zeros and NaNs say nothing."""
    return np.where(np.array(sizes) > 0, sizes, np.inf).min(axis=0)


def _span_behind(noise: Any, count: int) -> Array:
    """The spans of which a given noise is the default share."""
    return 100 * np.resize(noise or np.inf, count)
