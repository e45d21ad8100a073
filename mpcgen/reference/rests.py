"""The steady states of the model of "nmpc", by their tangent."""

import numpy as np

from ..models.equations.step_map import LEAST_RATE, free_levels, resting_states
from ..spec.checks import Array
from .extended_filter import ExtendedFilter
from .target import Rests


def nonlinear_rests(estimate: ExtendedFilter, coming: Array) -> Rests | None:
    """At a steady state near the estimate, which Newton's shortest steps find; or else at the estimate."""
    problem, model, design = estimate.problem, estimate.model, estimate.design
    inputs, count, origin = estimate.inputs, resting_states(model), estimate.lasting_point(coming)
    size, readings, levels = design.size[:count], list(model.readings), free_levels(model, design.size)
    spread = np.zeros((len(origin), inputs + count))
    spread[:count, inputs:] = np.diag(size)
    spread[model.states :, :inputs] = model.spread(inputs) * problem.input_span
    offset = problem.nominal.y + estimate.estimate[design.loads][estimate.loaded :]

    def tangent(w: Array) -> Rests | None:
        point = origin + spread @ w
        if (stepped := estimate.step(point, estimate.memory)) is None:
            return None
        later, slopes = stepped[0], stepped[1] @ spread
        balance, gain = slopes[:count] - spread[:count], slopes[readings]
        unit = np.maximum(np.abs(balance).max(axis=1), LEAST_RATE * size)
        need = (balance @ w - (later - point[: len(later)])[:count]) / unit
        level = offset + later[readings] - gain @ w
        return Rests(
            level, gain, balance / unit[:, None], need, levels.free, levels.shared, flat=1e-7, tie=1e-6
        )

    w, step, last = np.zeros(inputs + count), np.zeros(inputs + count), np.inf
    if (first := tangent(w)) is None:
        return None
    for attempt in range(10):
        if (rests := tangent(w) if attempt else first) is None:
            w, step = w - step / 2, step / 2
            continue
        step[:] = np.linalg.lstsq(rests.balance, rests.need - rests.balance @ w, rcond=1e-7)[0]
        length = float(np.linalg.norm(step))
        if length < 1e-9 or last / 2 < length < 1e-3:
            return rests
        w, last = w + step, length
    return first
