"""The tariffs in force, in the user's units, and the functions that change them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..parts import Part
from ..scaling import Posed


class Prices(NamedTuple):
    kinds: list[str]


def tariff_parts(posed: Posed) -> Iterator[Part]:
    if not (tariffs := posed.formulation.tariffs):
        return
    signals, on_inputs = tariffs.signals.tolist(), tariffs.signals < posed.inputs
    part = Part(
        "frame/tariffs", Prices(["input"] * bool(on_inputs.any()) + ["output"] * (not on_inputs.all()))
    )
    part.constant("TARIFFS", len(signals))
    part.constant("INPUT_TARIFFS", int(on_inputs.sum()), "these come first")
    places = [signals.index(i) if i in signals else -1 for i in range(posed.inputs + posed.outputs)]
    part.table("input_tariff", places[: posed.inputs], "The tariff on each input, or -1.")
    part.table("output_tariff", places[posed.inputs :], "The tariff on each output, or -1.")
    part.table("priced", np.where(on_inputs, 0, -posed.inputs) + signals, "What each tariff is on.")
    part.table("spec_tariff", tariffs.values.T, "Each tariff, as the spec gives it.")
    shares = tariffs.spans / (tariffs.usual_bill or 1.0)
    part.table("bill_share", shares, "The part of the usual bill that a unit of each tariff makes.")
    part.constant("MOST_BILLS", 1e20, "so many times the usual bill is an overflow")
    part.reals("tariff", (len(signals), posed.model.horizon), "each tariff in force, along the horizon")
    yield part
