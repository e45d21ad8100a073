"""Tariffs, beside linear programmes, closed forms and the reference."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import linalg, optimize
from support import both, compiled, lag, loop, study

from benchmarks.cases import example
from mpcgen import (
    Disturbance,
    Input,
    Limit,
    Ode,
    Output,
    Reference,
    Scenario,
    Spec,
    SpecError,
    Status,
    TransferFunction,
    simulate,
    tune,
)
from mpcgen.build import prepare
from mpcgen.toolchain.compilers import zig
from mpcgen.toolchain.emulated import EmulatedController
from mpcgen.verification.agreement import compare

SAMPLES, N = 96, 32
HOUR = np.arange(SAMPLES + N) / 4 % 24
PRICE = np.select([(HOUR >= 22) | (HOUR < 6), (HOUR >= 16) & (HOUR < 20)], [0.10, 0.45], 0.25)
WAVE = np.repeat([1, 3, -0.5, 2, 1, 3, 1, 1], 6)


def zone(unit=1.0, heat=None, air=None, **settings):
    spec = example("heated_zone")
    schedules = spec.scenario.settings | {"heat": {"tariff": unit * PRICE}}
    return replace(
        spec,
        inputs=[Input("heat", **{"min": 0, "max": 8, "tariff": 0} | (heat or {}))],
        outputs=[Output("air", weight=0, min=16, max=26, scheduled=True, **(air or {}))],
        scenario=replace(spec.scenario, samples=SAMPLES, settings=schedules),
        **settings,
    )


@cache
def least_bill():
    """Of HiGHS at each sample, with the true state and a move at every sample."""
    spec = zone()
    step = linalg.expm(0.25 * np.pad(np.hstack([spec.model.A, spec.model.B]), ((0, 2), (0, 0))))
    a, b = step[:2, :2], step[:2, 2:]
    powers = [np.linalg.matrix_power(a, p) for p in range(N + 1)]
    heating, weather = (linalg.toeplitz([(p @ b)[0, j] for p in powers[:-1]], np.zeros(N)) for j in (0, 1))
    schedules = spec.scenario.disturbances["outside"], *map(spec.scenario.settings["air"].get, ("min", "max"))
    outside, low, high = (np.pad(each[:SAMPLES], (0, N), "edge") for each in schedules)
    x, bill = np.array([18, (18 + 0.12) / 1.12]), 0.0
    for k in range(SAMPLES):
        free = np.array(powers[1:])[:, 0] @ x + weather @ outside[k : k + N]
        comfort = heating, low[k + 1 : k + N + 1] - free, high[k + 1 : k + N + 1] - free
        heat = optimize.milp(PRICE[k : k + N], bounds=(0, 8), constraints=comfort).x[0]
        x, bill = a @ x + b @ [heat, outside[k]], bill + PRICE[k] * heat
    return bill


ZONES = {
    "soft": lambda: zone(1e-6),
    "ranked": lambda: zone(1e4, air={"rank": 1}),
    "own-limit-weight": lambda: zone(1e-3, air={"limit_weight": 1}),
    "no-move-weight": lambda: zone(heat={"move_weight": 0, "tariff": 0.25}, air={"hard": True}),
    "tiny-move-weight": lambda: zone(heat={"move_weight": 1e-12, "tariff": 0.25}),
    "tunable": lambda: zone(1e-6, tunable=True),
}


@pytest.mark.parametrize(
    ("name", "precision"),
    study(
        [(name, precision) for name in ZONES for precision in ("float64", "float32")],
        quick=[("soft", "float64"), ("ranked", "float32"), ("own-limit-weight", "float32")],
    ),
)
def test_a_heated_zone_pays_what_a_linear_programme_does(name, precision):
    spec = ZONES[name]()
    run = simulate(spec, None, compiled(spec, precision, compact=precision == "float32"))
    assert run.u[:, 0] @ PRICE[:SAMPLES] == pytest.approx(least_bill(), rel=1e-3)
    assert run.bill == pytest.approx(run.u[:, 0] @ spec.scenario.settings["heat"]["tariff"][:SAMPLES])
    shortfall = np.max(spec.scenario.settings["air"]["min"][:SAMPLES] - run.y[:, 0])
    assert shortfall < (2e-5 if spec.outputs[0].rank or spec.outputs[0].hard else 4e-3)
    assert not np.any(run.status & Status.NOT_CONVERGED)


@both
def test_tariffs_shift_a_tracking_loop_by_what_they_are_worth(make):
    """With y = 2 u a sample later, the cost of a sample is (1 - y)^2 + 0.4 u - 0.1 y."""
    gain = TransferFunction([2], [1], delay=1)
    spec = loop(gain, {"move_weight": 0, "tariff": 0.4}, {"tariff": -0.1}, prediction_horizon=4)
    controller = make(spec)
    assert controller.step([0], [1]) == pytest.approx(0.475)
    controller.reset([0], [0])
    controller.set_tariff("u", [0, 0.8, 0, 0])
    controller.set_tariff("y", [0, 0, -1, 0])
    controller.step([0], [1])
    assert controller.prediction[:, 0] == pytest.approx([1, 0.8, 1.5, 1])


def small(model, algorithm, inputs=1, y=None, **settings):
    signals = [Input(f"u{j}", min=-1, max=1, tariff=0.1 * (1 + j)) for j in range(inputs)]
    scenario = Scenario(samples=24, settings={"u0": {"tariff": 0.1 * WAVE}}, loads={"y": {9: 0.05}})
    usual = {"prediction_horizon": 14, "control_horizon": [1, 1, 2, 4, 1], "scenario": scenario}
    zoned = {"weight": 0, "min": -0.3, "max": 0.4} | (y or {})
    return loop(model, None, zoned, inputs=signals, algorithm=algorithm, **usual | settings)


def polymer(algorithm):
    spec = example("polymer")
    (u,), (y,) = spec.inputs, spec.outputs
    return replace(
        spec,
        model=replace(spec.model, rules=[replace(rule, move_weight=None) for rule in spec.model.rules]),
        algorithm=algorithm,
        inputs=[replace(u, tariff=1, move_weight=None)],
        outputs=[replace(y, weight=0, min=23_000, max=27_000, limit_weight=None)],
        scenario=Scenario(samples=8, settings={u.name: {"tariff": WAVE}}),
    )


def water_tower():
    """The pump lifts less as the level rises, and the draw grows with its root."""
    return Spec(
        name="tower",
        sample_time=1,
        model=Ode(
            lambda x, u, z: [(u[0] * (2 - 0.2 * x[0]) - z[0] * np.sqrt(x[0])) / 8],
            lambda x, u, z: x,
            guess=[2],
        ),
        algorithm="nmpc",
        inputs=[Input("pump", min=0, max=2, nominal=0.5, tariff=0)],
        disturbances=[Disturbance("draw", nominal=0.6)],
        outputs=[Output("level", weight=0, min=1, max=2.5, rank=1)],
        prediction_horizon=12,
        scenario=Scenario(samples=12, settings={"pump": {"tariff": 1e-3 * WAVE}}),
    )


PAIR, SUPPLY = [[lag(1, 4), lag(2, 7, 1)]], Limit("supply", {"u0": 1, "u1": 1}, min=-0.5)
KINDS = {
    "dead-time": lambda: small(lag(2, 5, 2), "gpc", y={"tariff": -0.05}),
    "growing-mode": lambda: small(TransferFunction([3], [1.2, -1]), "state-space"),
    "ramp": lambda: small(TransferFunction([0.2], [1, 0]), "dmc", y={"rank": 1}),
    "spare-input": lambda: small(PAIR, "dmc", 2, {"weight": 1}, limits=[SUPPLY]),
    "tunable": lambda: small(PAIR, "state-space", 2, tunable=True),
    "fdmc-npl": lambda: polymer("fdmc-npl"),
    "mpc-no": lambda: polymer("mpc-no"),
    "nmpc": water_tower,
}


@pytest.mark.parametrize("kind", study(KINDS, quick=["dead-time", "growing-mode", "spare-input", "nmpc"]))
def test_the_c_agrees_with_the_reference(kind):
    spec = KINDS[kind]()
    agreement = compare(spec, compiled(spec), "float64")
    assert agreement.difference < (1e-4 if kind == "nmpc" else 1e-6) and not agreement.unconverged


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"u": {"min": 0, "tariff": -1}, "y": {"weight": 0, "min": 1}}, "as 'u' rises.*give 'u' a max"),
        ({"u": {"max_move": 1}, "y": {"weight": 0, "tariff": 1}}, "as 'u' falls"),
        (
            {"model": PAIR, "inputs": [Input("a", tariff=1, move_weight=0), Input("b", move_weight=0)]},
            "as 'a' falls and 'b' rises",
        ),
        ({"u": {"tariff": [1, 2]}}, "tariff has 2 entries, but prediction_horizon has 20"),
        ({"u": {"tariff": np.nan}}, "tariff is nan"),
        ({"u": {"tariff": 1}, "solver": "analytic"}, "does not support a tariff"),
        ({"y": {"tariff": 1, "period": 360}}, "tariff on an angle"),
        ({"scenario": Scenario(samples=9, settings={"u": {"tariff": 1}})}, "add tariff=0"),
    ],
)
def test_bad_tariffs_are_refused(changes, message):
    with pytest.raises(SpecError, match=message):
        Reference(loop(**changes))


def test_tune_refuses_a_tariff_by_name():
    with pytest.raises(SpecError, match="tariff of 'u'"):
        tune(loop(u={"tariff": 1}))


@both
def test_nothing_at_run_time_lets_the_cost_fall_without_end(make):
    spec = loop(u={"min": 0, "tariff": 1, "move_weight": None}, y={"weight": 0, "min": 1})
    controller = make(spec)
    for change, message in (
        (lambda: controller.set_tariff("u", [1] * 2 + [-1] + [1] * 17), "fall without end"),
        (lambda: controller.set_tariff("u", [1, 2]), "give one number, or 20"),
        (lambda: controller.set_tariff("u", np.inf), "finite"),
        (lambda: controller.set_tariff("y", 1), "no signal with a tariff"),
        (lambda: controller.set_limits("u", min=-np.inf), "without the min of 'u'"),
    ):
        with pytest.raises(ValueError, match=message):
            change()
    controller.set_limits("y", min=-np.inf)
    controller.reset([1], [2])
    assert controller.step([2], [0]) == pytest.approx(0, abs=1e-9)


def test_the_c_itself_keeps_what_stops_a_tariff():
    spec = loop(u={"min": 0, "tariff": -1}, y={"weight": 1, "max": 1, "scheduled": True}, tunable=True)
    call, wide = compiled(spec)._call_c, np.full(20, np.inf)
    refused = [
        call("set_input_limits", 0, -np.inf, np.inf, np.inf),
        call("set_output_limits", 0, 0.0, np.inf),
        call("set_output_schedule", 0, None, wide),
        call("set_output_weight", 0, 0.0),
        call("set_input_tariff", 0, np.ones(20), 2),
        call("set_input_tariff", 1, np.ones(20), 20),
        call("set_input_tariff", 0, wide, 20),
        call("set_input_tariff", 0, None, 1),
    ]
    assert refused == [Status.BAD_INPUT] * len(refused)
    assert call("set_input_tariff", 0, np.ones(1), 1) == call("set_output_limits", 0, -np.inf, 5.0) == 0


@pytest.mark.slow
def test_a_heated_zone_keeps_its_bill_on_a_chip_under_a_budget():
    if not zig():
        pytest.skip("needs the embedded extra")
    spec, budget = ZONES["ranked"](), 1_300_000
    built = prepare(spec, None, "cortex-m4f", budget)
    run = simulate(spec, None, controller := EmulatedController(built.package, built.firmware))
    assert max(controller.instructions) <= budget and np.any(run.status & Status.NOT_CONVERGED)
    assert run.u[:, 0] @ PRICE[:SAMPLES] == pytest.approx(least_bill(), rel=1e-3)
    assert np.max(spec.scenario.settings["air"]["min"][:SAMPLES] - run.y[:, 0]) < 2e-5
