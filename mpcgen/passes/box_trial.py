"""Warns where the spec's own scenario takes an explicit law beyond what it was solved for."""

from dataclasses import replace

import numpy as np

from ..design.controller import Design, design_controller
from ..emit.package import render_package
from ..protocol import Controller
from ..simulation.closed_loop import run_loop
from ..spec.errors import SpecError
from ..spec.status import Status
from ..toolchain.loading import load_scratch
from .precision import LONGEST


def box_warnings(design: Design, controller: Controller) -> list[str]:
    """`controller` is the compiled design."""
    problem, law = design.problem, design.explicit_law
    if law is None or (scenario := problem.spec.scenario) is None:
        return []
    if design.meter:  # what a budget cuts is no fault of the box
        free = design_controller(problem, design.platform)
        controller = load_scratch(render_package(free), quick=True).Controller()
    try:
        run = run_loop(problem, replace(scenario, samples=min(scenario.samples, LONGEST)), controller)
    except SpecError:  # the plant cannot run this scenario, which `simulate` explains
        return []
    if not len(samples := np.flatnonzero(run.status & Status.NOT_CONVERGED)):
        return []
    cause = "leaves its box" + " or runs out of exchanges" * bool(law.most_exchanges)
    return [
        f"in the spec's scenario the explicit law {cause} on {len(samples)} of {len(run.status)} samples, "
        f"first at sample {samples[0]}, so those moves may not be the best; widen the box with a further "
        "set-point or a larger load on an output in the scenario, "
        + "raise max_iterations, " * bool(law.most_exchanges)
        + "or use solver='qp'."
    ]
