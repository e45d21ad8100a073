"""Holds a firmware to its flash and RAM budgets, and finds what would make it fit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..design.controller import Design, design_controller
from ..emit.package import render_package
from ..resolve import resolve
from ..spec.errors import BuildError, SpecError
from ..toolchain.cross import Firmware, Footprint, cross_compile

# A change that saves less than this part is not worth suggesting.
WORTHWHILE = 0.02


def check_budgets(design: Design, firmware: Firmware, max_flash: int | None, max_ram: int | None) -> None:
    """The RAM budget covers one controller and its stack. Each suggestion is compiled and measured."""
    needs = _needs(firmware.footprint)
    budgets = {"flash": max_flash, "RAM": max_ram}
    blown = {kind: budget for kind, budget in budgets.items() if budget is not None and needs[kind] > budget}
    if not blown:
        return
    excess = " and ".join(
        f"{needs[kind]:,} B of {kind}{' with its stack' if kind == 'RAM' else ''} (budget {budget:,} B)"
        for kind, budget in blown.items()
    )
    advice = []
    for change, footprint in _variants(design, firmware):
        smaller = _needs(footprint)
        fits = all(budget is None or smaller[kind] <= budget for kind, budget in budgets.items())
        if fits or any(smaller[kind] < (1 - WORTHWHILE) * needs[kind] for kind in blown):
            sizes = ", ".join(f"{smaller[kind]:,} B of {kind}" for kind in blown)
            advice.append(f"\n  {change}: {sizes}{', which fits' if fits else ''}")
    shorten = "use fewer rules, " if design.problem.has_rules else ""
    remedy = (
        f"raise the budget, {shorten}or shorten the spec. Each change alone would give:{''.join(advice)}"
        if advice
        else f"raise the budget, {shorten}or use fewer signals: shorter horizons would save almost nothing."
    )
    raise BuildError(f"{firmware.name} on {firmware.target.name} needs {excess}; {remedy}")


def _needs(footprint: Footprint) -> dict[str, int]:
    return {"flash": footprint.flash, "RAM": footprint.ram + footprint.stack}


def _variants(design: Design, firmware: Firmware) -> Iterator[tuple[str, Footprint]]:
    spec, platform = design.problem.spec, design.platform
    variants = [(label, changes, platform) for label, changes in _shortenings(design)]
    if not platform.single:
        variants.insert(0, ("precision float32", {}, replace(platform, precision="float32")))
    for label, changes, shape in variants:
        try:
            smaller = design_controller(resolve(replace(spec, scenario=None, **changes)), shape)
        except SpecError:  # such as a horizon that ends within the dead time
            continue
        yield label, cross_compile(render_package(smaller), firmware.target).footprint


def _shortenings(design: Design) -> Iterator[tuple[str, dict[str, Any]]]:
    problem, tuning = design.problem, design.problem.tuning
    moves = len(tuning.blocks)
    for field, length in (
        ("control_horizon", moves),
        ("prediction_horizon", tuning.prediction),
        ("model_horizon", tuning.model),
    ):
        if length > 1 and (field != "model_horizon" or not problem.nmpc):
            yield f"{field}={length // 2} (now {length})", {field: length // 2}
    if problem.solver == "qp":
        if any((s.min, s.max) != (None, None) for s in problem.spec.outputs) and not problem.spec.economics:
            free = [
                replace(s, min=None, max=None, hard=False, rank=None, scheduled=False, limit_weight=None)
                for s in problem.spec.outputs
            ]
            yield "no output limits", {"outputs": free}
        if problem.spec.limits and not problem.spec.economics:
            yield "no joint limits", {"limits": ()}
        field, value = ("algorithm", "fdmc") if problem.fuzzy else ("solver", "analytic")
        changes = {"solver": None, "max_iterations": None, field: value}
        yield f"{field}={value!r}, which only clips the inputs to their limits", changes
