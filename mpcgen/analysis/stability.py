"""The closed loop of a linear controller without its limits, and its poles."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..design.platform import Platform
from ..design.predict.linear import LinearPredictor
from ..design.scaling import Scaled, scale
from ..design.solve.terms import first_future, terms_of
from ..models.problem import Problem
from ..models.sampled import Sampled
from ..spec.checks import Array

# Up to this many states the poles are computed. Beyond it, the loop is run to see whether it grows.
DENSE = 600


@dataclass(frozen=True, eq=False)
class Loop:
    """Sparse maps from (state, d) to the moves, from those three to the surprises, and from all four to the
    next state. d is added to the moves on their way to the plant.
    """

    move: Any
    surprise: Any
    update: Any
    sample_time: float

    def advance(self, known: Any, stack: Any = sparse.vstack) -> Any:
        """The next state from (state, d). Multiplied out, the maps of a large plant would be dense."""
        known = stack([known, self.move @ known])
        return self.update @ stack([known, self.surprise @ known])

    def radius(self) -> float:
        """The largest pole's size. Poles at 1 are left out: they are spare inputs or outputs, at rest."""
        size, inputs = self.update.shape[0], self.move.shape[0]
        if size <= DENSE:
            poles = np.linalg.eigvals(self.advance(np.eye(size + inputs, size), np.vstack))
            return float(np.abs(poles[np.abs(poles - 1) > 1e-6]).max(initial=0.0))
        known, growth = np.append(np.zeros(size), np.cos(np.arange(inputs))), []
        samples = int(np.clip(3e8 / self.update.nnz, 2000, min(max(8 * size, 2000), 16_000)))
        for _ in range(samples):
            state = self.advance(known, np.concatenate)
            growth.append(float(np.linalg.norm(state)) or 1e-300)
            known = np.append(state / growth[-1], np.zeros(inputs))
        radius = float(np.exp(np.log(growth[samples // 2 :]).mean()))
        return (
            min(radius, 1.0) if radius < 1 + 4 / samples else radius
        )  # so short a run cannot tell those apart


def closed_loop(problem: Problem) -> Loop:
    """Against the spec's plant at the nominal point. The state is taken just after a measurement.

    It is in changes per sample: the controller's free response and tail, and the plant's past moves and
    states. The outputs come last, and then any weighted inputs. Measurements have no gaps.
    """
    scaled = scale(problem, Platform(compact=True))
    plant = _in_scaled_units(problem.plant.linear, scaled)
    predictor, weighted = LinearPredictor(scaled), np.flatnonzero(problem.input_weight)
    inputs, outputs, memory, observer = scaled.inputs, scaled.outputs, predictor.memory, predictor.observer
    sizes = [
        memory * outputs,
        len(observer.A),
        len(plant.head) * inputs,
        len(plant.A),
        outputs,
        len(weighted),
    ]
    sizes += [inputs, inputs, len(observer.watched)]
    basis = sparse.identity(sum(sizes), format="csr")
    ends = np.cumsum([0, *sizes])
    blocks = [basis[start:end] for start, end in zip(ends[:-1], ends[1:], strict=True)]
    rises, tail, past, state, y, u, added, move, surprise = blocks

    def times(matrix: Array, rows: Any) -> Any:
        return sparse.csr_matrix(matrix) @ rows

    on_y, on_future, on_tail, on_u = _first_move(predictor)
    on_rises = np.cumsum(on_future[:, ::-1], axis=1)[:, ::-1].reshape(inputs, -1)
    law = times(on_y, y) + times(on_rises, rises) + times(on_tail, tail) + times(on_u[:, weighted], u)

    history = sparse.vstack([move + added, past], format="csr")
    next_state = times(plant.A, state) + times(plant.B, history[sizes[2] :])
    rise = times(plant.head.transpose(1, 0, 2).reshape(outputs, -1), history[: sizes[2]]) + times(
        plant.C, next_state
    )

    pulses = np.diff(scaled.steps(memory + 1)[0, :, :, :inputs], axis=0)
    expected = rises[:outputs] + times(pulses[0], move)
    miss = (rise - expected)[observer.watched]
    next_y = y + expected + times(np.diag(1.0 * problem.measured), rise - expected)
    to_scaled, surprise_scale = 1 / scaled.output_scale[:, None], scaled.output_scale[observer.watched]
    ripple = np.diff(observer.ripple[1:-1], axis=0, prepend=0) * to_scaled * surprise_scale
    next_rises = (
        sparse.vstack([rises[outputs:], times(observer.C * to_scaled, tail)])
        + times(pulses[1:].reshape(sizes[0], -1), move)
        + times(ripple.reshape(sizes[0], -1), surprise)
    )
    next_tail = (
        times(observer.A, tail)
        + times(observer.A @ observer.drive[:, :inputs] * scaled.input_scale, move)
        + times(observer.correction * surprise_scale, surprise)
    )
    update = sparse.vstack(
        [next_rises, next_tail, history[: sizes[2]], next_state, next_y, u + move[weighted]], format="csr"
    )
    return Loop(law[:, : ends[-3]], miss[:, : ends[-2]], update, problem.spec.sample_time)


def _first_move(predictor: LinearPredictor) -> tuple[Array, Array, Array, Array]:
    """Its gains on the outputs, on each sample of the memory, on the observer's tail, and on the inputs."""
    scaled, memory = predictor.scaled, predictor.memory
    inputs, horizon, cost = scaled.inputs, scaled.problem.tuning.prediction, scaled.cost()
    gains = -scaled.first_move_gains(cost).transpose(0, 2, 1)
    terms = {term.kind: term.gain[:, :inputs].T for term in terms_of(scaled, cost, predictor)}
    read = np.minimum(np.arange(horizon), memory - 1)
    on_future = np.zeros((inputs, memory, scaled.outputs))
    np.add.at(on_future.transpose(1, 0, 2), read, gains.transpose(1, 0, 2))
    if "future" in terms:
        on_future[:, first_future(predictor) :] += (
            terms["future"].reshape(inputs, scaled.outputs, -1).transpose(0, 2, 1)
        )
    on_tail = terms.get("tail", np.zeros((inputs, predictor.states)))
    if predictor.short:
        on_tail = on_tail + np.tensordot(
            gains, predictor.of_tail(horizon).levels / scaled.output_scale[:, None]
        )
    on_u = -terms.get("pull", np.zeros((inputs, inputs)))
    return gains.sum(axis=1) - terms.get("error", 0), on_future, on_tail * predictor.tail_scale, on_u


def _in_scaled_units(plant: Sampled, scaled: Scaled) -> Sampled:
    drive, view = plant.B[:, : scaled.inputs] * scaled.input_scale, plant.C / scaled.output_scale[:, None]
    size = np.abs(view).max(initial=0.0) or 1.0
    head = plant.head[:, :, : scaled.inputs] * scaled.input_scale / scaled.output_scale[:, None]
    return replace(plant, head=head, B=drive * size, C=view / size)


def is_stable(radius: float) -> bool:
    return radius <= 1 + 1e-7


def stability_warnings(problem: Problem) -> list[str]:
    if problem.fuzzy or is_stable(radius := closed_loop(problem).radius()):
        return []
    return [
        f"the loop without limits is unstable (|pole| = {radius:.4g} per sample) on the "
        f"{'model' if problem.spec.plant is None else 'plant'}; lengthen prediction_horizon or "
        "model_horizon, or change move_weight, and see `mpcgen report`."
    ]
