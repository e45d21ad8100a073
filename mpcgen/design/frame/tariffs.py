"""The tariffs in force, in the user's units, and the functions that change them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...defaults.tariffs import MOST_BILLS
from ...formulation.endless import FAR, ROUNDING, open_ways
from ..parts import Part
from ..scaling import Scaled


class Prices(NamedTuple):
    kinds: list[str]


class Ends(NamedTuple):
    has_ways: bool
    guarded: set[str]


def tariff_parts(posed: Scaled) -> Iterator[Part]:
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
    part.constant("MOST_BILLS", MOST_BILLS, "so many times the usual bill is an overflow")
    part.reals("tariff", (len(signals), posed.model.horizon), "each tariff in force, along the horizon")
    yield from (_ends(posed), part)


def _ends(scaled: Scaled) -> Part:
    """What keeps the cost from falling without end."""
    spec, ways = scaled.problem.spec, open_ways(scaled.problem)
    groups: dict[str, Any] = {"input": spec.inputs, "output": spec.outputs, "joint": spec.limits}
    part = Part("frame/ends", Ends(bool(len(ways.steps)), guarded := set[str]()))
    for kind, group in groups.items():
        needs = np.array(
            [[(s.name, field) in ways.needed for field in ("min", "max", "weight")] for s in group]
        )
        if needs.any():
            guarded |= {kind} if needs[:, :2].any() else set()
            guarded |= {f"{kind}_weight"} if needs[:, 2].any() else set()
            comment = f"Whether the cost could fall without end without each {kind}'s min, max and weight."
            part.table(f"{kind}_needs", needs.astype(int), comment)
    part.constant("FAR_LIMIT", FAR, "a limit beyond this stands for none")
    if len(ways.steps):
        part.constant("WAYS", len(ways.steps), "along which nothing stops the inputs")
        part.constant("LEVEL_BILL", ROUNDING, "a smaller part of a change of the bill is its rounding")
        part.table("way_steps", ways.steps, "What a step along each way does to each signal with a tariff.")
        part.table("block_edge", np.append(ways.starts, scaled.model.horizon), "Where each block begins.")
        part.constant("BLOCKS", len(ways.starts))
    return part
