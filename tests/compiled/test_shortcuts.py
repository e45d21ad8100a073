"""Each way of saving work must give the reference's moves, and must be the way that the spec really takes."""

from dataclasses import replace

import numpy as np
import pytest
from random_specs import fuzzy_spec, linear_spec, with_upsets
from support import compiled, lag, loop, platform, study

from benchmarks import cases
from mpcgen import Disturbance, Scenario, TransferFunction
from mpcgen.design.controller import design_controller
from mpcgen.resolve import resolve
from mpcgen.verification.agreement import compare

PLATFORMS = [("float64", False), ("float64", True), ("float32", True)]


def takes(template, spec, precision, compact):
    parts = design_controller(resolve(spec), platform(precision, compact)).parts
    return any(part.template.endswith(template) for part in parts)


def assert_agrees(spec, precision, compact, scenario=None):
    agreement = compare(spec, compiled(spec, precision, compact), precision, scenario)
    assert agreement.ok and not agreement.unconverged, str(agreement)


@pytest.mark.parametrize("seed", study(range(18), quick=range(6)))
def test_random_plants_under_upsets(seed):
    algorithm = ["dmc", "state-space", "fdmc-npl"][seed % 3]
    spec = fuzzy_spec(seed, algorithm) if "fdmc" in algorithm else linear_spec(seed, algorithm)
    assert_agrees(with_upsets(spec, seed), "float64", compact=seed % 4 > 0)


@pytest.mark.parametrize(("precision", "compact"), PLATFORMS)
@pytest.mark.parametrize("name", ["wood_berry", "shell"])
def test_the_examples_under_upsets(name, precision, compact):
    """On a small core, the primal method keeps its triangle through these."""
    spec = cases.example(name)
    quiet = cases.with_noise(spec, Scenario(samples=1))
    assert_agrees(spec, precision, compact, cases.with_upsets(spec, quiet, 155))


def lags(second, depth):
    scenario = Scenario(
        samples=2 * depth + 40, setpoints={"y": {2: 1, depth: -0.5}}, disturbances={"z": {9: 0.4, 30: -0.2}}
    )
    settings = {"model_horizon": depth, "disturbances": [Disturbance("z")], "scenario": scenario}
    return loop([[lag(2, 30, 2.4), second]], {"max_move": 0.3}, **settings)


@pytest.mark.parametrize(("precision", "compact"), PLATFORMS)
@pytest.mark.parametrize("second", [lag(-1, 55, 7), lag(1, 0.2), 0], ids=["slow", "settled", "uncoupled"])
def test_fading_channels_end_at_the_model_horizon(second, precision, compact):
    """The lags are far from settled there, so a change that stayed a sample too long would show."""
    spec = lags(second, 70)
    assert takes("fading", spec, precision, compact)
    assert_agrees(spec, precision, compact)


@pytest.mark.parametrize(
    "second", [TransferFunction([1], [200, 30, 1]), lag(1, 10, 25)], ids=["two lags", "late"]
)
def test_other_channels_keep_their_memory(second):
    spec = lags(second, 70)
    assert not takes("fading", spec, "float64", True)
    assert_agrees(spec, "float64", True)


@pytest.mark.parametrize(("precision", "compact"), study(PLATFORMS, quick=[PLATFORMS[0], PLATFORMS[2]]))
@pytest.mark.parametrize("algorithm", ["fdmc-sl", "fdmc-npl", "mpc-no"])
def test_rules_that_differ_only_in_gain_share_their_responses(algorithm, precision, compact):
    spec = replace(cases.example("ph", algorithm), scenario=None)
    scenario = Scenario(
        samples=12 if algorithm == "mpc-no" else 120,
        setpoints={"ph": {2: 9.5, 50: 4.5}},
        disturbances={"buffer": {8: 0.2}},
    )
    assert takes("sources", spec, precision, compact)
    assert_agrees(spec, precision, compact, scenario)


@pytest.mark.parametrize("name", study(["wood_berry", "shell"], quick=["wood_berry"]))
def test_the_running_plan_does_not_drift_in_float32(name):
    spec, random = cases.example(name), np.random.default_rng(0)
    assert takes("law_running", spec, "float32", True)
    single, double = compiled(spec, "float32", True, "-O1"), compiled(spec, flags="-O1")
    size, largest = len(spec.outputs), 0.0
    for _ in range(20_000):
        y, z = (0.02 * random.normal(size=n).astype(np.float32) for n in (size, len(spec.disturbances)))
        u = single.step(y, np.zeros(size), z)
        largest = max(largest, np.abs(u - double.step(y, np.zeros(size), z)).max())
        double.track(u)
    assert largest < 2e-5
