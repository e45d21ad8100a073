"""Completes the tuning of a spec with tariffs, so that its QP has one solution whatever its weights."""

from dataclasses import replace

import numpy as np

from ..defaults.tariffs import NEGLIGIBLE, Tariffs, has_weights, least_move_weights
from ..defaults.tuning import tariff_values
from ..problem import Problem
from ..spec.checks import Array
from ..spec.signals import priced
from .whole import formulate


def with_tariffs(problem: Problem) -> Problem:
    spec, tuning, spans = problem.spec, problem.tuning, problem.input_span
    signals = np.array([(*spec.inputs, *spec.outputs).index(signal) for signal in priced(spec)])
    values = tariff_values(spec, tuning.prediction)
    tariffs = Tariffs(signals, values, np.append(spans, problem.output_span)[signals])
    bill = tariffs.bill(values)
    least = least_move_weights(bill, _errors_of_steps(problem), spans)
    is_open = tuning.move_weight <= NEGLIGIBLE * least * bool(bill or has_weights(spec))
    if has_weights(spec) and _is_regular(problem, NEGLIGIBLE * least):
        is_open[...] = False
    set_the_unit = bool(is_open.all()) and not has_weights(spec)
    tariffs = replace(
        tariffs,
        usual_bill=bill or float(set_the_unit),
        set_the_unit=set_the_unit,
        is_automatic=is_open.any(axis=(0, 1)),
        is_unchecked=bool(is_open.any()) or not has_weights(spec),
    )
    chosen = {
        f"move_weight of {spec.inputs[j].name}": (least[j], "so small that it only parts plans of equal cost")
        for j in np.flatnonzero(tariffs.is_automatic).tolist()
    }
    limit_weight = tuning.limit_weight.copy()
    for o, output in enumerate(spec.outputs):
        weight = output.limit_weight or tariffs.limit_weight(limit_weight[o], problem.output_span[o])
        if weight != limit_weight[o] and (output.min, output.max) != (None, None):
            limit_weight[o] = weight
            chosen[f"limit_weight of {output.name}"] = weight, "far above what the tariffs can gain"
    defaults = [entry for entry in tuning.defaults if entry[0] not in chosen]
    defaults += [(setting, f"{value:.4g}", reason) for setting, (value, reason) in chosen.items()]
    tuning = replace(
        tuning,
        move_weight=np.where(is_open, least, tuning.move_weight),
        limit_weight=limit_weight,
        defaults=tuple(defaults),
        tariffs=tariffs,
    )
    return replace(problem, tuning=tuning)


def _errors_of_steps(problem: Problem) -> Array:
    """What a step across each input's span costs in squares. A mode that grows counts until it has by e."""
    tuning, inputs = problem.tuning, len(problem.spec.inputs)
    count = int(
        min(tuning.prediction, *(len(model.head) + model.growth_time + 1 for model in problem.models))
    )
    squares = np.einsum("po,rpoj->rj", tuning.weight[:count], problem.steps(count)[:, 1:, :, :inputs] ** 2)
    return (squares.max(axis=0) + tuning.prediction * problem.input_weight) * problem.input_span**2


def _is_regular(problem: Problem, least: Array) -> bool:
    """Whether every change of the plan has at least that weight."""
    formulation = formulate(problem)
    with np.errstate(all="ignore"):
        pivots = [np.diag(formulation.root(rule)) ** 2 for rule in range(len(problem.models))]
    planned = formulation.model.planned
    return bool(np.all(np.array(pivots)[:, :planned] > np.resize(least, planned)))
