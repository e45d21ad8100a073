"""Each way in which a fuzzy controller saves work must give the reference's moves."""

from dataclasses import replace

import numpy as np
import pytest
from support import compiled, platform, study

from benchmarks import cases
from mpcgen import (
    Disturbance,
    Fuzzy,
    Input,
    OperatingPoint,
    Output,
    Rule,
    Scenario,
    Spec,
    Status,
    TransferFunction,
    simulate,
)
from mpcgen.design.controller import design_controller
from mpcgen.design.platform import Platform
from mpcgen.emit.package import render_package
from mpcgen.resolve import resolve
from mpcgen.spec.fuzzy import partition
from mpcgen.toolchain.cross import cross_compile
from mpcgen.toolchain.emulated import EmulatedController
from mpcgen.toolchain.targets import TARGETS
from mpcgen.verification.agreement import compare

HOST, CHIP, SINGLE_HOST, DOUBLE_CHIP = (
    ("float64", False),
    ("float32", True),
    ("float32", False),
    ("float64", True),
)


def grid_spec(seed, dynamics, lags=2, loops=1, held="z", z_delay=0, **settings):
    """Rules on the last output and on `held`, whose `dynamics` are the "same", their "own", or "by strip".

    The model horizon cuts the responses well before they settle, so a change kept a sample too long shows.
    """
    rng = np.random.default_rng(seed)
    moving, shape = f"y{loops - 1}", (loops, loops + 1)
    axes = {moving: np.linspace(-1, 1, 6)} | ({held: np.linspace(-0.5, 0.5, 3)} if held else {})
    gains = np.eye(*shape) + rng.uniform(0.15, 0.3, shape)
    paces, delays = rng.uniform(0.7, 1.3, (6, 3, 1, 1)), rng.uniform(0, 2, shape) + [*[0] * loops, z_delay]
    constants, rules = rng.uniform(6, 14, (loops, lags)) / lags**0.5, []
    for cell in np.ndindex(*map(len, axes.values())):
        pace = {"same": 1, "by strip": paces[cell[0], 0], "own": paces[cell[0], cell[-1] % 3]}[dynamics]
        factors, lagging = gains * rng.uniform(0.7, 1.5, shape), constants * pace
        model = [
            [TransferFunction([k], np.poly(-1 / own) * own.prod(), d) for k, d in zip(row, late, strict=True)]
            for row, own, late in zip(factors, lagging, delays, strict=True)
        ]
        when = {name: partition(list(axes[name]), "triangle")[i] for name, i in zip(axes, cell, strict=True)}
        at = OperatingPoint([0] * loops, 0.05 * rng.normal(size=loops), [0])
        rules.append(Rule(when, model, at))
    noise = 0.01 * rng.normal(size=130)
    scenario = Scenario(
        samples=130,
        start=OperatingPoint([0] * loops, [0] * loops, [0]),
        # To beyond each outermost center, onto a limit, and onto a center.
        setpoints={moving: {2: 1.3, 30: -1.45, 75: 0.2}},
        disturbances={"z": lambda k: 0.3 * (k > 20) - 0.5 * (k > 60) + noise[k % 130] * (60 < k < 70)},
    )
    defaults = {
        "name": "grid",
        "sample_time": 1.0,
        "model": Fuzzy(rules),
        "inputs": [Input(f"u{j}", min=-2, max=2, max_move=0.4, move_weight=2) for j in range(loops)],
        "outputs": [Output(f"y{o}", min=-1.4, max=1.5, limit_weight=50) for o in range(loops)],
        "disturbances": [Disturbance("z")],
        "prediction_horizon": 14,
        "control_horizon": 2,
        "model_horizon": 56,
        "scenario": scenario,
    }
    return Spec(**defaults | settings)


def templates(spec, precision, compact):
    parts = design_controller(resolve(spec), platform(precision, compact)).parts
    return {part.template.split("/")[-1] for part in parts}


WAYS = {
    "gains": ({"dynamics": "same", "lags": 1, "loops": 2}, HOST, "strips_of_gains far_memory small_errors"),
    "gains on a chip": ({"dynamics": "same"}, CHIP, "strips_of_gains far_memory"),
    "gains, all kept": ({"dynamics": "same", "z_delay": 20}, HOST, "strips_of_gains"),
    "lazy": ({"dynamics": "own", "control_horizon": [1, 3, 5]}, HOST, "strips_of_tracks tracks_lazy"),
    "lazy in float32": ({"dynamics": "own", "prediction_horizon": 21}, SINGLE_HOST, "tracks_lazy"),
    "short": ({"dynamics": "own", "lags": 3, "control_horizon": [2, 4]}, CHIP, "tracks_short small_errors"),
    "short in float64": ({"dynamics": "own", "loops": 2}, DOUBLE_CHIP, "tracks_short"),
    "long dead times": ({"dynamics": "own", "z_delay": 20}, DOUBLE_CHIP, "tracks_eager"),
    "composed": ({"dynamics": "by strip", "model_horizon": 150}, DOUBLE_CHIP, "tracks_composed far_memory"),
    "one axis": ({"dynamics": "own", "held": None}, HOST, "strips_of_tracks"),
    "an input's axis": ({"dynamics": "own", "held": "u0"}, CHIP, "strips_of_tracks"),
    "forecast": (
        {"dynamics": "own", "held": "u0", "forecast": True, "preview": True},
        HOST,
        "foreseen strips_of_tracks",
    ),
    "linearised": ({"dynamics": "own", "algorithm": "fdmc-sl"}, CHIP, "tracks_short small_errors"),
    "analytic": ({"dynamics": "same", "algorithm": "fdmc"}, CHIP, "tracks_composed far_memory"),
}


@pytest.mark.parametrize("way", study(WAYS, quick=["gains", "lazy", "short"]))
def test_each_way_gives_the_reference_moves(way):
    settings, (precision, compact), wanted = WAYS[way]
    spec = grid_spec(1, **settings)
    assert set(wanted.split()) <= templates(spec, precision, compact)
    agreement = compare(spec, compiled(spec, precision, compact), precision)
    assert agreement.ok and not agreement.unconverged, str(agreement)
    assert agreement.difference < (1e-12 if precision == "float64" else 1e-5)


def test_a_limit_close_to_the_set_point_is_not_skipped():
    """The errors are small here, and the prediction passes the limit by a hair."""
    spec = grid_spec(2, "own", outputs=[Output("y0", max=0.502, limit_weight=1e4)])
    spec = replace(spec, scenario=replace(spec.scenario, samples=60, setpoints={"y0": {1: 0.5}}))
    controller = compiled(spec)
    assert "small_errors" in templates(spec, *HOST)
    assert compare(spec, controller, "float64").difference < 1e-11
    assert any(status & Status.OUTPUT_LIMIT for status in simulate(spec, controller=controller).status)


def test_the_far_memory_does_not_drift_in_float32():
    spec, random = grid_spec(3, "own", lags=3), np.random.default_rng(0)
    assert "far_memory" in templates(spec, *CHIP)
    single, double, largest = compiled(spec, *CHIP), compiled(spec), 0.0
    for _ in range(10_000):
        y, z = (0.2 * random.normal(size=(2, 1))).astype(np.float32)
        u = single.step(y, [0], z)
        largest = max(largest, np.abs(u - double.step(y, [0], z)).max())
        double.track(u)
    assert largest < 2e-6


@pytest.mark.slow
def test_polymer_takes_under_12000_instructions():
    spec = cases.example("polymer")
    package = render_package(design_controller(resolve(spec), Platform.chip()))
    controller = EmulatedController(package, cross_compile(package, TARGETS["cortex-m4f"]))
    simulate(spec, controller=controller)
    assert np.mean(controller.instructions) < 12_000
