"""The terminal cost, as the squares of some rows on the last stage's states and inputs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....formulation.terminal import terminal_state
from ....spec.checks import Array
from ...parts import Part, padded
from ...predict.linear import LinearPredictor
from ..terms import Term, terms_parts
from .system import System


def terminal_parts(system: System, predictor: LinearPredictor) -> Iterator[Part]:
    posed, order = system.posed, system.order
    own, terms = _rows(system, predictor)
    turn, own = np.linalg.qr(own)  # no more rows than there are states and inputs
    [gathering] = terms_parts(
        posed, [[Term(k, np.zeros((g.shape[1], posed.unknowns))) for k, g in terms.items()]], predictor, False
    )
    yield replace(gathering, tables=[])
    part = Part("solve/stagewise/terminal")
    part.constant("END_ROWS", len(own))
    part.table("end_by_state", padded(own[:, :order], system.span.padded), "The terminal cost's rows.")
    part.table("end_by_input", own[:, order:], "The same per unit of the last inputs.")
    part.table("end_by_term", turn.T @ np.hstack(list(terms.values())), "The same per unit of each term.")
    part.reals("end_offset", (len(own),), "what the terms add to the terminal cost's rows")
    part.reals("end_value", (len(own),), "what the plan adds to the terminal cost's rows")
    part.reals("end_step", (len(own),), "what a Newton step adds to the terminal cost's rows")
    yield part


def _rows(system: System, predictor: LinearPredictor) -> tuple[Array, dict[str, Array]]:
    """Per unit of the last states and inputs, and of each term. The model runs on through the dead time."""
    posed, model, memory = system.posed, system.model, predictor.memory
    errors = posed.formulation.errors
    assert posed.formulation.terminal is not None
    horizon, dead, order, (a, b, c) = posed.model.horizon, len(model.head), len(model.A), system.plain
    first = min(horizon, memory) - 1
    sizes = {
        "own": system.order + posed.inputs,
        "tail": order,
        "future": posed.outputs * (memory - first),
        "error": posed.outputs,
        "pull": posed.inputs * posed.rests,
        "lag": posed.outputs * bool(errors.decay.any()),
        "coming": horizon * posed.model.disturbances * posed.model.forecast,
    }
    edges = np.cumsum(list(sizes.values()))
    unit = dict(zip(sizes, np.split(np.eye(edges[-1]), edges[:-1]), strict=True))

    def of(kind: str, *shape: int) -> Array:
        return unit[kind].reshape(*shape, -1) if sizes[kind] else np.zeros((*shape, edges[-1]))

    ahead = np.cumsum(of("coming", horizon, posed.model.disturbances), axis=0)
    future, scale = of("future", posed.outputs, memory - first), posed.output_scale[:, None]
    state, inputs = np.linalg.solve(system.into, unit["own"][: system.order]), unit["own"][system.order :]
    lag = scale * of("lag", posed.outputs) * (1 if errors.preview else errors.decay[:, None] ** (horizon - 1))
    levels = []
    for sample in range(horizon, horizon + dead + 1):
        earlier = ahead[(sample - np.arange(dead + 1)).clip(0, horizon - 1)]
        level = c @ state + scale * (future[:, min(sample, memory) - 1 - first] - unit["error"])
        foreseen = np.einsum(
            "loj,ljc->oc", np.array([model.direct, *model.head])[:, :, posed.inputs :], earlier
        )
        levels.append(level + foreseen + lag * errors.preview)  # a preview's last error has the lag in it
        change = a @ state + b @ inputs - state
        change[:order] += unit["tail"] / predictor.tail_scale * (sample >= memory)
        change[:order] += model.B[:, posed.inputs :] @ earlier[-1]
        state = state + change
    offsets = posed.input_scale[:, None] * (inputs - of("pull", posed.inputs))
    rows = posed.formulation.terminal.root @ terminal_state(np.array(levels), change[:order], offsets, lag)
    own, *terms = np.split(rows * np.sqrt(posed.cost_scale), edges[:-1], axis=1)
    return own, {kind: gain for kind, gain in zip(list(sizes)[1:], terms, strict=True) if gain.any()}
