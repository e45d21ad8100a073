"""Races the shipped library against DAQP and TinyMPC on the emulated Cortex-M4F, in estimated cycles."""

import argparse
import warnings
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from mpcgen import Scenario, Spec
from mpcgen.build import Prepared, prepare
from mpcgen.spec.checks import Array
from mpcgen.spec.errors import SpecWarning
from mpcgen.toolchain.emulated import EmulatedController

from . import cases, peers, publishing
from .chip_peers import daqp_cycles, tinympc, tinympc_cycles
from .ours import Recorder, Recording

# TinyMPC's rho and cap on iterations: its least error, its least mean at its own cap, and a cap as on drones.
TINYMPC = [(0.03, 1000), (1, 1000), (0.1, 10)]
SEEDS = 5


@dataclass
class Lap:
    """One run of our firmware."""

    recording: Recording
    cycles: Array
    instructions: Array


def firmware(spec: Spec, **options: int) -> Prepared:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpecWarning)
        return prepare(spec, None, "cortex-m4f", **options)


def scenarios(name: str, spec: Spec, seed: int) -> dict[str, Scenario]:
    """Seed 0 has the recorded workload. Each has its own noise and upsets."""
    noisy = replace(cases.with_noise(spec, cases.workload(name, spec, seed or None)), seed=seed)
    return {"workload": noisy, "upsets": cases.with_upsets(spec, noisy, seed=seed)}


def lap(prepared: Prepared, scenario: Scenario) -> Lap:
    spec, controller = prepared.design.problem.spec, EmulatedController(prepared.package, prepared.firmware)
    recorder = Recorder(controller, False)
    run = recorder.run(spec, scenario)
    recording = Recording(spec, prepared.design, controller, recorder.rest, run, None)
    return Lap(recording, np.array(controller.cycles), np.array(controller.instructions))


def race(name: str, seeds: range) -> list[list[str]]:
    """Each row is that of the seed on which we gain least. The errors are the first seed's."""
    spec = cases.example(name)
    prepared = firmware(spec)
    counts: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    errors: dict[str, list[str]] = {}
    for seed in seeds:
        for label, scenario in scenarios(name, spec, seed).items():
            ours, is_first = lap(prepared, scenario), label not in errors
            _, exact, posed = peers.run_reference(ours.recording, scenario.samples, solves=is_first)
            problems, span = peers.pose(ours.recording, posed), prepared.design.problem.input_span
            theirs = [daqp_cycles(problems, shortcut) for shortcut in (False, True)]
            for figure, of in (("mean", np.mean), ("slowest", np.max)):
                counts[label, figure].append((of(ours.cycles), min(of(cycles) for cycles, _ in theirs)))
            if is_first:
                moves = ([ours.recording.run.u], [inputs for _, inputs in theirs])
                errors[label] = [f"{min((np.abs(u - exact) / span).max() for u in us):.0e}" for us in moves]
    rows = []
    for (label, figure), pairs in counts.items():
        gains = [theirs / ours for ours, theirs in pairs]
        figures = [*pairs[int(np.argmin(gains))], min(gains), max(gains)]
        rows.append([name, f"{label}, {figure}", *map(publishing.figure, figures), *errors[label]])
    return rows


def fly() -> str:
    """TinyMPC always has a terminal cost, so here our controller has one too."""
    spec = replace(cases.example("quadcopter"), terminal_cost=True)
    prepared, peer = firmware(spec), tinympc()
    ours = lap(prepared, spec.scenario)
    run, exact = ours.recording.run, peers.run_reference(ours.recording, spec.scenario.samples)[1]
    laps = {"Our step": (ours.cycles, run.u)}
    for rho, cap in TINYMPC:
        laps[f"TinyMPC, rho {rho}, up to {cap:,} iterations"] = tinympc_cycles(
            peer, spec, run.y, run.setpoint, rho, cap
        )
    rows = []
    for label, (cycles, u) in laps.items():
        error = np.abs(u - exact) / prepared.design.problem.input_span
        counts = map(publishing.figure, (cycles.mean(), np.median(cycles), cycles.max()))
        rows.append([label, *counts, f"{error.mean():.0e}", f"{error.max():.0e}"])
    return publishing.markdown(
        ["Quadcopter", "Mean", "Median", "Slowest", "Mean error", "Largest error"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chip", description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/reference/embedded.md")
    parser.add_argument("--seed", type=int, default=0, help=f"the first of the {SEEDS} seeds")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + SEEDS)
    heads = ["Example", "Run", "Our step", "DAQP's QP alone", "DAQP / ours", "On the best seed"]
    rows = [*race("wood_berry", seeds), *race("shell", seeds)]
    text = publishing.markdown([*heads, "Our error", "DAQP's error"], rows) + "\n\n" + fly()
    publishing.publish("embedded.md", "python -m benchmarks.chip --write", text, options.write)


if __name__ == "__main__":
    main()
