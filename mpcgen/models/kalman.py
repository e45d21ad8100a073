"""The steady-state Kalman filter of state-space MPC."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..spec.checks import Array
from ..spec.errors import SpecError
from ..spec.spec import Kalman
from .problem import Problem
from .sampled import CIRCLE

# Each kind of noise defaults to this part of its signal's span.
DEFAULT_NOISE = 0.01
# A load on an integrator changes a slope. This is the part of load_noise that it adds per sample.
RAMP_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Filter:
    """The model's states, then one lasting load per output. The estimate gains `gain` times the surprise."""

    A: Array
    C: Array
    gain: Array


def design_filter(problem: Problem) -> Filter:
    model, settings = problem.models[0], problem.spec.kalman or Kalman()
    inputs, outputs, states = len(problem.spec.inputs), len(problem.spec.outputs), len(model.A)
    span = problem.output_span
    if model.unstable:  # its response over the whole horizon says little about its working range
        early = np.abs(model.steps(len(model.head) + states + 2)[:, :, :inputs]).max(axis=0)
        reach = (early * problem.input_span).max(axis=1)
        span = np.where(reach > 0, np.minimum(span, reach), span)
    measurement = _noise("measurement_noise", settings.measurement_noise, span)
    load = _noise("load_noise", settings.load_noise, span)
    drive = model.excitation[:, :inputs] * _noise("input_noise", settings.input_noise, problem.input_span)
    on_states, on_outputs = _place_loads(model.A, drive, model.C / load[:, None])
    a = np.block([[model.A, on_states], [np.zeros((outputs, states)), np.eye(outputs)]])
    c = np.hstack([model.C, on_outputs * load[:, None]])
    # In units of the noise, so that the Riccati equation is well scaled.
    scale = np.append(
        np.full(states, 1 / np.abs(model.C / measurement[:, None]).max(initial=1e-100)), [1] * outputs
    )
    a_unit, c_unit = a * scale / scale[:, None], c * scale / measurement[:, None]
    noise = linalg.block_diag(drive @ drive.T + 1e-9 * np.diag(scale[:states] ** 2), np.eye(outputs))
    try:
        covariance = linalg.solve_discrete_are(
            a_unit.T, c_unit.T, noise / np.outer(scale, scale), np.eye(outputs)
        )
        gain = np.linalg.solve(c_unit @ covariance @ c_unit.T + np.eye(outputs), c_unit @ covariance).T
        if np.abs(np.linalg.eigvals(a_unit - a_unit @ gain @ c_unit)).max() >= 1:
            raise np.linalg.LinAlgError
    except (np.linalg.LinAlgError, ValueError):
        raise SpecError(
            "model is undetectable: its outputs cannot tell its states from lasting loads, so no Kalman "
            "filter exists; measure another output, bring the kalman settings closer together, or use 'gpc'."
        ) from None
    return Filter(a, c, gain * scale[:, None] / measurement)


def _noise(field: str, given: Any, span: Array) -> Array:
    if given is None:
        return DEFAULT_NOISE * span
    if len(given) not in (1, len(span)):
        raise SpecError(f"Kalman {field} is {list(given)}; give one number, or {len(span)}.")
    return np.broadcast_to(given, span.shape).astype(float)


def _place_loads(a: Array, drive: Array, c: Array) -> tuple[Array, Array]:
    """How unit loads act on the states and on the outputs.

    A load added to the output of an integrator cannot be told from its level, so those go to the input.
    """
    outputs = len(c)
    left, values, right = np.linalg.svd(a - np.eye(len(a)))
    pushed, levels = left[:, values < CIRCLE], right[values < CIRCLE].T
    count = min(levels.shape[1], outputs)
    on_states, on_outputs = np.zeros((len(a), outputs)), np.eye(outputs)
    if count:
        on_outputs = np.linalg.svd(c @ levels)[0]
        on_outputs[:, :count] = 0
        reach = pushed.T @ drive
        reached = np.linalg.matrix_rank(reach) >= count
        directions = (drive @ np.linalg.pinv(reach) if reached else pushed)[:, :count]
        # Sized by the slope that each gives once the lags have caught up.
        later = [np.linalg.matrix_power(a, power) @ directions for power in (0, len(a), 20)]
        slopes = np.max([np.linalg.norm(c @ state, axis=0) for state in later], axis=0)
        on_states[:, :count] = RAMP_SHARE * directions / slopes
    return on_states, on_outputs
