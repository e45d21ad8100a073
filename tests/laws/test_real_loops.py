"""Loads, noise, limits on outputs, preview and manual mode."""

from dataclasses import replace

import numpy as np
import pytest
from support import EXAMPLES, both, compiled, lag, loop, study

from benchmarks.cases import example
from mpcgen import Fuzzy, Input, Kalman, Output, Scenario, Status, TransferFunction, simulate

PLANTS = {
    "stable": lag(2, 5, 1.5),
    "integrating": TransferFunction([0.2], [3, 1, 0], delay=1),
    "unstable": TransferFunction([1], [8, -1], delay=1),
    "double integrator": TransferFunction([0.05], [1, 0, 0]),
}
ACCEPTED = [
    (a, p)
    for a in ("dmc", "gpc", "state-space")
    for p in PLANTS
    if a != "dmc" or p in ("stable", "integrating")
]


@both
@pytest.mark.parametrize("algorithm, plant", ACCEPTED)
def test_a_lasting_load_leaves_no_offset(make, algorithm, plant):
    spec = loop(PLANTS[plant], {"min": -5, "max": 5}, algorithm=algorithm)
    run = simulate(
        spec, Scenario(samples=300, setpoints={"y": 1}, loads={"u": {50: 0.3}, "y": {80: -0.2}}), make(spec)
    )
    assert run.y[-20:] == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("algorithm", ["fdmc", "fdmc-sl", "fdmc-npl", "mpc-no"])
def test_fuzzy_algorithms_leave_no_offset(algorithm):
    spec = example("polymer", algorithm)
    scenario = Scenario(samples=500, setpoints={"molar_mass": 30000}, loads={"monomer": {50: 0.1}})
    assert simulate(spec, scenario, compiled(spec)).y[-20:] == pytest.approx(30000, abs=1e-3)


@pytest.mark.parametrize("algorithm", ["dmc", "gpc", "state-space"])
def test_ramps_and_settling_outputs_mix(algorithm):
    ramp = TransferFunction([0.1], [1, 0])
    spec = loop(
        [[ramp, TransferFunction([-0.05], [1, 0], delay=2)], [lag(1, 4), lag(2, 6, 1)]],
        inputs=[Input("a", move_weight=1), Input("b", move_weight=1)],
        outputs=[Output("level"), Output("heat")],
        algorithm=algorithm,
    )
    scenario = Scenario(samples=400, setpoints={"level": 1, "heat": -1}, loads={"a": {60: 0.2}})
    assert simulate(spec, scenario, compiled(spec)).y[-1] == pytest.approx([1, -1], abs=1e-9)


@pytest.mark.parametrize(
    "plain, filtered",
    [
        (loop(algorithm="gpc"), loop(algorithm="gpc", noise_filter=[1, -0.8])),
        (loop(algorithm="state-space"), loop(algorithm="state-space", kalman=Kalman(measurement_noise=0.5))),
        (
            loop(PLANTS["integrating"], y={"drift_filter": 1}),
            loop(PLANTS["integrating"], y={"drift_filter": 0.1}),
        ),
    ],
    ids=["noise_filter", "kalman", "drift_filter"],
)
def test_filters_calm_the_input(plain, filtered):
    scenario = Scenario(samples=1000, noise={"y": 0.01})
    loud, calm = (
        np.diff(simulate(spec, scenario, compiled(spec)).u[:, 0]).std() for spec in (plain, filtered)
    )
    assert calm < 0.4 * loud


@both
def test_preview_moves_before_the_step(make):
    scenario = Scenario(samples=60, setpoints={"y": {30: 1}})
    blind, seeing = (simulate(spec, scenario, make(spec)) for spec in (loop(), loop(preview=True)))
    assert not blind.u[:30].any() and seeing.u[28] > 0.1
    assert seeing.ise < 0.3 * blind.ise


@both
def test_a_zone_is_left_alone_until_it_is_crossed(make):
    spec = loop(y={"weight": 0, "min": -1, "max": 1})
    run = simulate(spec, Scenario(samples=150, setpoints={"y": 5}, loads={"y": {5: 0.9, 40: 2}}), make(spec))
    assert not run.u[:40].any()
    assert -1 <= run.y[-1] <= 1 + 1e-4


@both
@pytest.mark.parametrize("algorithm", ["dmc", "gpc", "state-space"])
def test_hard_limits_hold_where_soft_ones_give(make, algorithm):
    scenario, runs = Scenario(samples=60, setpoints={"y": 2}), {}
    for hard in (False, True):
        spec = loop(y={"max": 1, "hard": hard, "limit_weight": 10}, algorithm=algorithm, model_horizon=200)
        runs[hard] = simulate(spec, scenario, make(spec))
    assert runs[False].y.max() > 1.05 and runs[False].status[-1] == Status.OUTPUT_LIMIT
    assert runs[True].y.max() == pytest.approx(1, abs=1e-8) and not runs[True].status.any()


@both
def test_hard_limits_fall_back_to_soft(make):
    hard, soft = (make(loop(u={"max_move": 0.1}, y={"max": 1, "hard": flag})) for flag in (True, False))
    assert hard.step([3], [0]) == pytest.approx(soft.step([3], [0]), abs=1e-12)
    assert hard.status == Status.OUTPUT_LIMIT


@both
@pytest.mark.parametrize("algorithm", ["dmc", "gpc", "state-space"])
def test_manual_mode_hands_over_without_a_bump(make, algorithm):
    controller = make(loop(lag(2, 5), {"min": 0, "max": 1}, algorithm=algorithm, model_horizon=120))
    y, pole = 0.0, np.exp(-1 / 5)
    for _ in range(200):  # the operator holds the valve, far from what the controller asks for
        controller.step([y], [2])
        controller.track([0.3])
        y = pole * y + (1 - pole) * 2 * 0.3
    assert controller.step([y], [y]) == pytest.approx([0.3], abs=1e-8)


@pytest.mark.parametrize(
    "model", [TransferFunction([-600, 1], [60000, 500, 1]), TransferFunction([-0.5, 0.01], [10, 1, 0])]
)
def test_default_tuning_looks_past_an_inverse_response(model):
    spec = loop(model, {"move_weight": None}, prediction_horizon=None, control_horizon=None)
    run = simulate(spec, Scenario(samples=6000, setpoints={"y": 1}), compiled(spec))
    assert run.y[-100:] == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize(
    "name",
    study(
        # A batch never comes to rest, and a unicycle cannot take up its last sideways error.
        # The heated rooms have no set-point, and nor has the converter's current.
        [
            name
            for name in EXAMPLES
            if not name.endswith(("_a", "_b", "_zone", "_pump", "batch_reactor", "unicycle", "buck"))
        ],
        quick=["wood_berry", "tank", "servo", "polymer", "evaporator"],
    ),
)
def test_default_tuning_is_stable_and_calm(name):
    spec = example(name)
    if isinstance(spec.model, Fuzzy):
        spec = replace(
            spec, model=replace(spec.model, rules=[replace(r, move_weight=None) for r in spec.model.rules])
        )
    spec = replace(
        spec,
        inputs=[replace(signal, move_weight=None) for signal in spec.inputs],
        prediction_horizon=None,
        control_horizon=None,
        model_horizon=None,
    )
    scenario = replace(spec.scenario, samples=spec.scenario.samples + 500, noise={})
    run = simulate(spec, scenario, compiled(spec))
    # An output that the scenario leaves alone moves only by rounding.
    assert np.all(np.abs(run.y[-30:] - run.setpoint[-30:]) <= 1e-4 * np.ptp(run.y, axis=0) + 1e-9)
    assert np.all(np.ptp(run.u[-30:], axis=0) <= 5e-4 * np.ptp(run.u, axis=0))
