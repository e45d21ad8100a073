"""The tariffs' share of the condensed cost. It is linear, so it only shifts the best plan without limits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..parts import Part
from ..scaling import Posed


class BillScale(NamedTuple):
    set_the_unit: bool
    tunable: bool
    has_rounds: bool
    reweighs: bool


class Bill(NamedTuple):
    on_inputs: bool
    on_outputs: bool
    fixed_cost: bool
    is_apart: bool


def bill_parts(posed: Posed, fixed_cost: bool, has_rounds: bool = False) -> Iterator[Part]:
    if not (tariffs := posed.formulation.tariffs):
        return
    on_inputs = tariffs.signals < posed.inputs
    part = Part(
        "solve/tariffs", Bill(bool(on_inputs.any()), not on_inputs.all(), fixed_cost, posed.bill_apart)
    )
    part.constant("PRICED_MOVES", len(posed.model.blocks), "those that change the inputs")
    part.reals("bill_descent", (posed.width.padded,), "minus half the bill's gradient")
    if posed.bill_apart:
        part.reals("bill_way", (posed.unknowns,), "the tariffs' share of the right-hand sides of cost_factor")
    yield from (bill_scale_part(posed, has_rounds), part)


def bill_scale_part(posed: Posed, has_rounds: bool = False) -> Part:
    """What any solver needs to weigh the tariffs against the rest of the cost."""
    tariffs = posed.formulation.tariffs
    assert tariffs is not None
    settings = BillScale(tariffs.set_the_unit, posed.formulation.tunable, has_rounds, posed.reweighs)
    part = Part("solve/tariff_scale", settings)
    units = np.append(posed.input_scale, posed.output_scale)[tariffs.signals] * posed.cost_scale
    part.table("tariff_unit", units, "A tariff of 1 on each signal, scaled.")
    if posed.reweighs:
        follows = [int(block.follows_tariffs) for block in posed.limits]
        factors = np.array([tariffs.factor_range(block.weight, block.span) for block in posed.limits])
        part.table("follows_tariffs", follows, "Whether each limit's weight is in the tariffs' unit.")
        part.table("least_factor", factors[:, 0], "The least that each such weight is multiplied by.")
        part.table("most_factor", factors[:, 1], "The most that each such weight is multiplied by.")
        part.reals("present_limit_weight", (len(follows),), "the weight in force on each limit's violations")
    if has_rounds:
        part.constant("USUAL_BILL", (tariffs.usual_bill or 1.0) * posed.cost_scale, "scaled")
        part.reals("bill_size", (), "the scaled cost of taking each priced signal across its span")
    if tariffs.set_the_unit:
        part.reals("to_usual_bill", (), "the factor that gives the tariffs in force the usual bill")
    return part
