"""The example specs under each algorithm, and the workloads that they are timed on."""

import csv
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpcgen import Fuzzy, Scenario, Spec, load_spec
from mpcgen.resources import resource_folder

WORKLOADS = Path(__file__).with_name("workloads")
SAMPLES = 2000


def example(name: str, variant: str | None = None) -> Spec:
    """`variant` is a solver or an algorithm. The pH tank has its own tuning for some algorithms."""
    path = resource_folder("examples") / f"{name}.py"
    spec = load_spec(path)
    if variant in (None, "qp", "analytic"):
        return replace(spec, solver=variant or spec.solver)
    if name.startswith("ph") and variant in ("fdmc", "fdmc-sl"):
        tank = runpy.run_path(str(path.with_name("ph.py")))
        spec = replace(spec, model=Fuzzy.grid(tank["tank"], tank["CENTERS"], tank["CAUTIOUS"]))
    if name == "ph" and variant == "dmc":
        spec = replace(spec, outputs=[spec.outputs[0], replace(spec.outputs[1], nominal=5)])
    return replace(spec, algorithm=variant)


def with_noise(spec: Spec, scenario: Scenario) -> Scenario:
    """White noise of 0.1 % of each output's range, as a real sensor has."""
    return replace(scenario, noise={output.name: 1e-3 * (output.max - output.min) for output in spec.outputs})


def with_upsets(spec: Spec, scenario: Scenario, samples: int = 1000, seed: int = 0) -> Scenario:
    """Unmeasured steps at the outputs, of up to twice their limits: on for 25 samples, and off for 25."""
    random = np.random.default_rng(seed)
    loads = {
        output.name: {
            k: (k % 50 > 0) * random.uniform(-1, 1) * (output.max - output.min) for k in range(0, samples, 25)
        }
        for output in spec.outputs
    }
    return replace(scenario, samples=samples, loads=loads)


def workload(name: str, spec: Spec, seed: int | None = None) -> Scenario:
    """With a seed, each signal's values are drawn afresh, over the same range and at the same samples."""
    with open(WORKLOADS / f"{name}.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    random = np.random.default_rng(seed)

    def schedule(column: str) -> dict[int, float]:
        values = [float(row[column]) for row in rows]
        fresh = {value: random.uniform(min(values), max(values)) for value in values}
        return {int(r["sample"]): v if seed is None else fresh[v] for r, v in zip(rows, values, strict=True)}

    return Scenario(
        samples=SAMPLES,
        setpoints={signal.name: schedule(f"{signal.name}_setpoint") for signal in spec.outputs},
        disturbances={signal.name: schedule(signal.name) for signal in spec.disturbances},
        start=spec.scenario.start if spec.economics else {"level": 14, "ph": 7} if name == "ph" else None,
    )
