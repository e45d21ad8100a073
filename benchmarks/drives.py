"""Races the explicit solver, the usual one and DAQP on the emulated chip, with a converter and a motor."""

import argparse
from dataclasses import replace

import numpy as np

from mpcgen import Input, Kalman, Output, Scenario, Spec, StateSpace
from mpcgen.passes.hostile import search_slowest
from mpcgen.toolchain.emulated import EmulatedController
from mpcgen.verification.on_target import SEED

from . import cases, peers, publishing
from .chip import firmware, lap
from .chip_peers import daqp_cycles

CLOCK = 168e6


def converter() -> Spec:
    """The example, with twice its horizon and a third move."""
    spec = cases.example("buck")
    loads = {"load": {**spec.scenario.disturbances["load"], 400: 3}}
    scenario = replace(spec.scenario, samples=500, disturbances=loads)
    return replace(spec, prediction_horizon=10, control_horizon=[1, 2, 7], scenario=scenario)


def motor() -> Spec:
    """The current loop of a permanent-magnet motor at 8 kHz, in the rotor's frame at a fixed speed."""
    r, ld, lq, flux, speed, volts = 0.2, 0.6e-3, 0.8e-3, 0.015, 1000, 19.6
    rates = [[-r / ld, speed * lq / ld], [-speed * ld / lq, -r / lq]]
    torque = {10: 12, 100: -12, 200: 18, 300: -18, 380: 17, 440: 5}
    return Spec(
        name="motor",
        sample_time=125e-6,
        model=StateSpace(rates, np.diag([1 / ld, 1 / lq]), np.eye(2)),
        inputs=[
            Input("vd", min=-volts, max=volts, move_weight=0.02),
            Input("vq", min=-volts, max=volts, move_weight=0.02, nominal=speed * flux),
        ],
        outputs=[Output("id", min=-7.5, max=7.5), Output("iq", min=-15, max=15)],
        algorithm="state-space",
        solver="explicit",
        kalman=Kalman(measurement_noise=0, load_noise=0),
        prediction_horizon=8,
        control_horizon=4,
        scenario=Scenario(
            samples=500,
            setpoints={"id": {150: -4, 250: -9, 400: 0}, "iq": torque},
            noise={"id": 0.002, "iq": 0.002},
        ),
    )


def race(spec: Spec) -> list[list[str]]:
    """Each error is against the reference on that run's own samples. DAQP gets the explicit run's QPs."""
    rows = []

    def add(solver: str, cycles: np.ndarray, found: str, flash: str, errors: np.ndarray) -> None:
        counts = map(publishing.figure, (CLOCK * spec.sample_time, cycles.mean(), cycles.max()))
        rows.append([spec.name, solver, *counts, found, flash, f"{np.abs(errors).max():.0e}"])

    for solver in ("qp", "explicit"):
        prepared = firmware(replace(spec, solver=solver))
        ours, problem = lap(prepared, spec.scenario), prepared.design.problem
        _, exact, posed = peers.run_reference(ours.recording, spec.scenario.samples)
        slowest = search_slowest(problem, EmulatedController(prepared.package, prepared.firmware), SEED)
        found, flash = max(slowest.cycles, ours.cycles.max()), prepared.firmware.footprint.flash
        errors = (ours.recording.run.u - exact) / problem.input_span
        add(f"mpcgen, {solver}", ours.cycles, f"{found:,}", f"{flash:,}", errors)
    theirs = [daqp_cycles(peers.pose(ours.recording, posed), shortcut) for shortcut in (False, True)]
    for label, (cycles, inputs) in zip(("DAQP, QP alone", "DAQP with shortcut"), theirs, strict=True):
        add(label, cycles, "", "", (inputs - exact) / problem.input_span)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.drives", description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/reference/explicit.md")
    options = parser.parse_args()
    heads = ["Plant", "Solver", "Cycles in a sample", "Mean", "Slowest", "Slowest found", "Flash, B", "Error"]
    text = publishing.markdown(heads, [*race(converter()), *race(motor())])
    publishing.publish("explicit.md", "python -m benchmarks.drives --write", text, options.write)


if __name__ == "__main__":
    main()
