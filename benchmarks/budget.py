"""Runs three plants under budgets of instructions, and prints the table of docs/reference/budget.md."""

import argparse
import warnings
from dataclasses import replace

import numpy as np

from mpcgen import Input, Kalman, Output, Scenario, Spec, StateSpace, Status, load_spec, simulate
from mpcgen.build import prepare
from mpcgen.simulation.run import Run
from mpcgen.toolchain.emulated import EmulatedController

from . import drives, publishing

EXAMPLES = publishing.DOCS.parent / "examples"
HEADS = ["Plant", "Budget", "Slowest step", "Steps cut", "Beyond a limit, %", "Error, % more"]


def buck() -> Spec:
    """A 12 V converter at 100 kHz that starts from 0 V, with a limit of 4 A."""
    supply, coil, capacitor, resistance = 12, 47e-6, 220e-6, 0.05
    rates = [[-resistance / coil, -1 / coil], [1 / capacitor, 0]]
    return Spec(
        name="buck",
        sample_time=1e-5,
        model=StateSpace(rates, [[supply / coil], [0]], np.eye(2)),
        inputs=[Input("duty", min=0, max=1, move_weight=1)],
        outputs=[Output("current", weight=0, min=-4, max=4), Output("voltage")],
        algorithm="state-space",
        solver="qp",
        kalman=Kalman(measurement_noise=0, load_noise=0),
        prediction_horizon=10,
        control_horizon=[1, 2, 7],
        scenario=Scenario(samples=250, setpoints={"voltage": {0: 5, 80: 8, 160: 3.3}}),
    )


def motor() -> Spec:
    """The drives' motor under the usual solver, with set-points beyond its limits."""
    setpoints = {"id": {75: -4, 125: -9, 200: 0}, "iq": {5: 12, 50: -12, 100: 18, 150: -18}}
    return replace(drives.motor(), solver="qp", scenario=Scenario(samples=250, setpoints=setpoints))


def run_under(spec: Spec, budget: int | None) -> tuple[Run, int]:
    """The scenario on a Cortex-M4F, and its slowest step."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        built = prepare(spec, None, "cortex-m4f", budget)
    controller = EmulatedController(built.package, built.firmware)
    return simulate(spec, controller=controller), max(controller.instructions)


def beyond(spec: Spec, run: Run) -> float:
    """The most by which an output passed its limits, as a part of them. They lie either side of 0."""
    return max(0, *(np.abs(y).max() / s.max - 1 for s, y in zip(spec.outputs, run.y.T, strict=True) if s.max))


def rows(spec: Spec, shares: tuple[float, ...]) -> list[list[str]]:
    free, slowest = run_under(spec, None)
    budgets, table = [round(share * slowest) for share in shares], []
    weighted = [bool(np.any(output.weight != 0)) for output in spec.outputs]
    for budget in (None, *budgets):
        run, most = run_under(spec, budget) if budget else (free, slowest)
        cut, more = (
            np.count_nonzero(run.status & Status.NOT_CONVERGED),
            run.iae @ weighted / (free.iae @ weighted) - 1,
        )
        figures = [
            f"{most:,}",
            f"{cut}",
            f"{100 * beyond(spec, run):.1f}",
            f"{round(100 * more, 1) + 0.0:.1f}",
        ]
        table.append([spec.name, f"{budget:,}" if budget else "none", *figures])
    return table


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.budget", description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the table into the page too")
    aircraft = replace(load_spec(EXAMPLES / "aircraft.py"), solver="qp")
    table = [*rows(buck(), (4 / 3, 0.4)), *rows(motor(), (4 / 3, 0.15)), *rows(aircraft, (0.3,))]
    text = publishing.markdown(HEADS, table)
    publishing.publish("budget.md", "python -m benchmarks.budget --write", text, parser.parse_args().write)


if __name__ == "__main__":
    main()
