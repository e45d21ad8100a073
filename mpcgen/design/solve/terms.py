"""What the best plan without limits depends on, other than the errors within the horizon."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...formulation.terminal import terminal_state
from ...spec.checks import Array
from ..parts import Part, padded
from ..predict.linear import LinearPredictor, Outlook
from ..scaling import Cost, Posed
from .folded import free_response


@dataclass(frozen=True, eq=False)
class Term:
    """Values that the C holds, and the change of the scaled plan per unit of each: one row per value."""

    kind: str
    gain: Array


class Terms(NamedTuple):
    terms: list[tuple[str, int, int]]
    preview: bool
    is_analytic: bool


def terms_of(posed: Posed, cost: Cost, predictor: LinearPredictor | None) -> list[Term]:
    """`predictor` is None for a fuzzy rule."""
    formulation, model = posed.formulation, posed.model
    gains: dict[str, Array] = {}
    if formulation.rests.weight.any():
        rows = formulation.rests.rows(model)
        gains["pull"] = _towards(posed, cost, rows, rows[:, : posed.inputs] * posed.input_scale)
    if formulation.errors.decay.any() and not formulation.errors.preview:
        left = formulation.errors.decay[:, None] ** np.arange(model.horizon)
        gains["lag"] = cost.directions(np.einsum("opu,op->ou", cost.matrix, posed.weight * left))
    if predictor is not None and (formulation.terminal or model.modes):
        for kind, gain in _beyond_horizon(posed, cost, predictor).items():
            gains[kind] = gains.get(kind, 0) + gain
    if predictor is not None and predictor.brief:  # the tail's share of the errors
        pushes = np.einsum("opu,op,ops->su", cost.matrix, posed.weight, free_response(posed, predictor)[1])
        gains["tail"] = gains.get("tail", 0) - cost.directions(pushes)
    return [Term(kind, gain) for kind, gain in gains.items() if gain.any()]


def _towards(posed: Posed, cost: Cost, rows: Array, aims: Array) -> Array:
    """The plan per unit of each column of `aims`, for rows of the cost in the user's units."""
    return cost.directions(aims.T @ rows * posed.unknown_scale * posed.cost_scale)


def _beyond_horizon(posed: Posed, cost: Cost, predictor: LinearPredictor) -> dict[str, Array]:
    """The growing modes' and the terminal cost's share."""
    model, terminal, errors = posed.model, posed.formulation.terminal, posed.formulation.errors
    horizon, outputs = model.horizon, posed.outputs
    last = horizon + len(model.growth.model.head)
    outlooks = {"tail": predictor.of_tail(last)}
    if model.forecast:
        each = [predictor.outlook(*predictor.foreseen, last, start) for start in range(horizon)]
        outlooks["coming"] = Outlook(
            *(np.concatenate(part, -1) for part in zip(*(vars(o).values() for o in each), strict=True))
        )
    gains = {kind: np.zeros((outlook.tail.shape[1], posed.unknowns)) for kind, outlook in outlooks.items()}
    if model.modes:
        gains = {kind: outlook.size.T @ cost.stopping_plans() for kind, outlook in outlooks.items()}
    if terminal is None:
        return gains
    rows = terminal.rows(model)

    def add(kind: str, count: int, **given: Array) -> None:
        shapes = {
            "levels": (last - horizon + 1, outputs),
            "tail": (predictor.states,),
            "inputs": (posed.inputs,),
            "lag": (outputs,),
        }
        state = terminal_state(
            **{name: np.broadcast_to(given.get(name, 0.0), (*shape, count)) for name, shape in shapes.items()}
        )
        gain = _towards(posed, cost, rows, -terminal.root @ state)
        gains[kind] = gains.get(kind, 0) + gain

    for kind, outlook in outlooks.items():
        add(kind, outlook.tail.shape[1], levels=outlook.levels[horizon - 1 :], tail=outlook.tail)
    unit, first = np.diag(posed.output_scale), first_future(predictor)
    kept = np.minimum(np.arange(horizon, last + 1), predictor.memory)[:, None] - 1 == np.arange(
        first, predictor.memory
    )
    add("future", outputs * kept.shape[1], levels=np.array([np.kron(unit, row) for row in kept]))
    add("error", outputs, levels=-unit)
    add("pull", posed.inputs, inputs=-np.diag(posed.input_scale))
    if errors.decay.any():
        if errors.preview:  # the last error has the lag in it
            add("lag", outputs, levels=unit, lag=unit)
        else:
            add("lag", outputs, lag=unit * errors.decay ** (horizon - 1))
    if not posed.rests:
        del gains["pull"]
    return gains


def first_future(predictor: LinearPredictor) -> int:
    """The first entry of a track that the terminal cost reads."""
    return min(predictor.scaled.model.horizon, predictor.memory) - 1


def terms_parts(
    posed: Posed, by_rule: list[list[Term]], predictor: LinearPredictor | None, is_analytic: bool
) -> list[Part]:
    """An analytic law gets the gains of each rule's first move, and a QP those of the whole plan."""
    counts = {term.kind: len(term.gain) for terms in by_rule for term in terms}
    if not counts:
        return []
    starts = np.cumsum([0, *counts.values()]).tolist()
    part = Part(
        "solve/terms",
        Terms(
            list(zip(counts, starts, counts.values(), strict=False)),
            posed.formulation.errors.preview,
            is_analytic,
        ),
    )
    part.constant("TERMS", starts[-1])
    if predictor is not None:
        part.constant(
            "FIRST_FUTURE", first_future(predictor), "the first entry of a track beyond the horizon"
        )
        part.constant("LATER_FUTURES", predictor.memory - first_future(predictor))
    gains = np.zeros((len(by_rule), starts[-1], posed.unknowns))
    for table, terms in zip(gains, by_rule, strict=True):
        for term in terms:
            start = starts[list(counts).index(term.kind)]
            table[start : start + len(term.gain)] = term.gain
    if is_analytic:
        part.table(
            "term_gain", gains[:, :, : posed.inputs].transpose(0, 2, 1), "Each move per unit of each term."
        )
    else:
        part.table("term_gain", padded(gains[0], posed.width.padded), "The plan per unit of each term.")
    part.reals("term", (starts[-1],), "what the plan depends on, other than the errors")
    return [part]
