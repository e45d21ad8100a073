"""The analytic law: the first move of the best plan without limits, which `commit` then clips."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..parts import Part, padded
from ..predict.linear import LinearPredictor
from ..scaling import Posed
from .folded import free_response, prediction_part
from .terms import terms_of, terms_parts


class Analytic(NamedTuple):
    preview: bool
    terms: bool
    by_rule: bool
    is_folded: bool


class Runaway(NamedTuple):
    forecast: bool


def analytic_parts(posed: Posed, predictor: LinearPredictor | None) -> Iterator[Part]:
    """One law per linear model. `predictor` says how the C holds the free response, and is None for rules."""
    costs = [posed.cost(rule) for rule in range(posed.model.rules)]
    terms = terms_parts(posed, [terms_of(posed, cost, predictor) for cost in costs], predictor, True)
    yield from terms
    table, samples = np.array([posed.first_move_gains(cost) for cost in costs]), posed.horizon.padded
    is_folded = predictor is not None and predictor.brief
    if predictor is not None and predictor.brief:
        yield prediction_part(posed, predictor, posed.inputs)
        table = np.einsum("rjop,opm->rjom", table, free_response(posed, predictor)[0])
        samples = posed.platform.rounded(predictor.memory)
    settings = Analytic(posed.formulation.errors.preview, bool(terms), predictor is None, is_folded)
    yield (part := Part("solve/law_analytic", settings))
    part.constant("LAW_SAMPLES", samples, "of the free response that the law reads")
    part.table("error_gain", table.sum(axis=-1), "Ke: each input's move per unit of each present error.")
    comment = "Each input's move per unit of error at each sample ahead."
    part.table("future_gain", padded(table, samples), comment + " The last stands for all later." * is_folded)
    if predictor and posed.model.modes:
        yield _runaway(posed, predictor)


def _runaway(posed: Posed, predictor: LinearPredictor) -> Part:
    """The growing modes under the law's one move, for its prediction."""
    model = posed.model
    part = Part("solve/runaway", Runaway(model.forecast))
    part.constant("MODES", model.modes, "that grow")
    sizes = [predictor.of_tail(1).size, -model.link[:, : posed.inputs] * posed.input_scale]
    if model.forecast:
        sizes += [predictor.outlook(*predictor.foreseen, 1, start).size for start in range(model.horizon)]
    levels = model.growth.C / posed.output_scale[:, None]
    unit = np.abs(levels).max()
    part.table("mode_size", unit * np.hstack(sizes), "Their size, from the tail, the move and any forecast.")
    part.table("mode_update", model.growth.A, "How the modes grow in a sample.")
    part.table("mode_level", levels / unit, "What the modes add to each output.")
    return part
