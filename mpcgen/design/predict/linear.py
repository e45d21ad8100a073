"""The predictors of DMC, GPC and state-space MPC, which differ only in their numbers.

Each keeps the free response ahead of it, shifts it every sample, and adds the step responses of what has
changed. A surprise, the measured output less the expected one, is one more such change. Where responses
never settle, a small state-space tail continues the free response beyond the memory.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...models.kalman import design_filter
from ...models.problem import Problem
from ...models.sampled import row_model
from ...spec.checks import Array
from ...spec.errors import SpecError
from ..parts import Part, padded
from ..scaling import Scaled
from .responses import memory_of, responses_part

# GPC is refused where a rounding error in one measurement would be magnified by more than this.
WILD = 1e8


@dataclass(frozen=True, eq=False)
class Observer:
    """How surprises in the `watched` outputs act, and the tail.

    `ripple[p]` is what a surprise adds to the free response p samples on, beyond the surprise itself. From
    sample `memory` to the next, the response rises by C x, and it does so by C A x after that. A change of
    v starts x at `drive`, and a surprise starts it at `correction`.
    """

    watched: Array
    ripple: Array
    A: Array
    C: Array
    drive: Array
    correction: Array


def linear_predictor(scaled: Scaled) -> tuple[list[Part], Array]:
    """The parts, and the step responses of their columns, as `responses_part` takes them."""
    problem, memory = scaled.problem, memory_of(scaled)
    observer = observer_of(problem, memory)
    surprise_scale, states = scaled.output_scale[observer.watched], len(observer.A)
    reach = max(scaled.platform.span(memory).padded, scaled.horizon.padded)
    ripple = padded(observer.ripple * surprise_scale / scaled.output_scale[:, None], reach + 2, axis=0)
    # A disturbance's direct term shows in the measurement at once. It is no surprise, so it is taken back.
    foreseen = problem.models[0].direct[observer.watched] / surprise_scale[:, None]
    steps = np.concatenate([scaled.steps(reach + 1)[0] - ripple @ foreseen, ripple], axis=2).transpose(
        1, 2, 0
    )
    part = Part("predict/linear", {"surprises": len(observer.watched), "tail": states > 0})
    part.options["continued"] = continued = memory < scaled.horizon.padded
    part.constant("SURPRISES", len(observer.watched), "outputs whose surprises are learnt from")
    part.table("watched", observer.watched, "Which outputs those are.")
    if len(observer.watched):
        part.reals("surprise", (scaled.outputs,), "each output less its one-step prediction, scaled")
    if states:
        observer = _well_conditioned(observer, scaled.output_scale)
        drive = observer.drive * scaled.column_scale - (observer.correction * surprise_scale) @ foreseen
        drive[:, : scaled.inputs] = (
            observer.A @ drive[:, : scaled.inputs]
        )  # a move is entered one sample late
        c = observer.C / scaled.output_scale[:, None]
        size = np.abs(c).max() or 1.0
        update = np.hstack([observer.A, size * drive, size * observer.correction * surprise_scale])
        part.constant("STATES", states, "of the tail, which continues the free response beyond the memory")
        part.table("tail_update", update, "The next tail, from the tail and then the columns.")
        part.table("tail_rise", c / size, "How far each output rises in the sample after the memory.")
        part.reals("tail", (states,), "continues the free response beyond the memory")
        part.reals("next_tail", (states,), "work space")
        part.constant("TAIL_START", memory, "the samples before it; any others in the memory are padding")
        if continued:
            rises = _views(c / size, observer.A, scaled.horizon.padded - memory)
            table = np.pad(np.cumsum(rises, axis=0), ((memory, 0), (0, 0), (0, 0))).transpose(1, 2, 0)
            part.table("tail_response", table, "What each state of the tail adds to each output ahead.")
            part.reals("free", table.shape[::2], "the free response, over the whole horizon")
    return [responses_part(scaled, steps, extended=states > 0), part], steps


def _views(c: Array, a: Array, count: int) -> Array:
    """C, C A, C A^2 and so on."""
    views = [c]
    for _ in range(count - 1):
        views.append(views[-1] @ a)
    return np.array(views)


def _well_conditioned(observer: Observer, output_scale: Array) -> Observer:
    """With the tail turned so that its states' effects on the next few outputs are orthogonal.

    In another basis, and the modal one above all, a small response can be the difference of large states.
    """
    views = _views(observer.C / output_scale[:, None], observer.A, len(observer.A))
    if np.array_equal(views[0], views[-1]):  # plain ramps
        return observer
    turn = np.linalg.svd(np.concatenate(views), full_matrices=False)[2]
    return replace(
        observer,
        A=turn @ observer.A @ turn.T,
        C=observer.C @ turn.T,
        drive=turn @ observer.drive,
        correction=turn @ observer.correction,
    )


def _dmc(problem: Problem, memory: int) -> Observer:
    """The tail of a ramp is its slope: the model's and the trend together, so that under load it is zero."""
    watched = np.flatnonzero(problem.ramps)
    place = np.eye(len(problem.ramps))[:, watched]
    correction = np.diag([problem.spec.outputs[index].drift_filter for index in watched.tolist()])
    slope = np.diff(problem.steps(memory + 1)[0, -2:], axis=0)[0]
    ripple = np.arange(memory + 2)[:, None, None] * (place @ correction)
    return Observer(watched, ripple, np.eye(len(watched)), place, slope[watched], correction)


def _gpc(problem: Problem, memory: int) -> Observer:
    """Each output has its own tail, in an orthonormal basis: a polynomial would lose digits."""
    from scipy import signal

    outputs = len(problem.spec.outputs)
    rows = [row_model(problem.models[0], output) for output in range(outputs)]
    noise = np.array(problem.spec.noise_filter or [1.0])
    ripple, corrections = np.zeros((memory + 2, outputs, outputs)), []
    for output, row in enumerate(rows):
        order = len(row.A)
        poles = np.linalg.eigvals(row.A)
        rises = np.zeros(memory + order + 2, dtype=complex)
        rises[: len(noise)] = noise / noise[0]
        for pole in poles:
            rises = signal.lfilter([1], [1, -pole], rises)
        ripple[:, output, output] = np.cumsum(rises.real)[: memory + 2] - 1
        if np.abs(ripple[:, output, output]).max() > WILD:
            raise SpecError(
                f"algorithm 'gpc' would magnify any error in {problem.spec.outputs[output].name!r} by "
                f"{np.abs(ripple).max():.1g}, because its row of the model has order {order}; "
                "give a noise_filter, shorten prediction_horizon, or use 'state-space' or 'dmc'."
            )
        views = np.array([row.C[0] @ np.linalg.matrix_power(row.A, power) for power in range(order)])
        start = np.linalg.solve(views, rises.real[memory + 1 : memory + 1 + order]) if order else np.zeros(0)
        corrections.append(start[:, None])
    return Observer(
        watched=np.arange(outputs),
        ripple=ripple,
        A=linalg.block_diag(*(row.A for row in rows)),
        C=linalg.block_diag(*(row.C for row in rows)),
        drive=np.vstack([np.linalg.matrix_power(row.A, memory - len(row.head)) @ row.B for row in rows]),
        correction=linalg.block_diag(*corrections),
    )


def _kalman(problem: Problem, memory: int) -> Observer:
    model, estimator = problem.models[0], design_filter(problem)
    outputs = len(problem.spec.outputs)
    ripple, state = np.zeros((memory + 2, outputs, outputs)), estimator.gain
    for p in range(1, memory + 2):
        previous, state = state, estimator.A @ state
        ripple[p] = estimator.C @ state - np.eye(outputs)
    # The loads are constant, so only the model's own states take part in a rise.
    correction = (state - previous)[: len(model.A)]
    drive = np.linalg.matrix_power(model.A, memory - len(model.head)) @ model.B
    return Observer(np.arange(outputs), ripple, model.A, model.C, drive, correction)


def observer_of(problem: Problem, memory: int) -> Observer:
    return {"dmc": _dmc, "gpc": _gpc, "state-space": _kalman}[problem.algorithm](problem, memory)
