"""Inputs that take only a few levels, and inputs with a smallest move."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, both, compiled, lag, loop, study

from mpcgen import (
    Input,
    Limit,
    Output,
    Reference,
    Scenario,
    Spec,
    SpecError,
    Status,
    TransferFunction,
    load_spec,
    simulate,
    tune,
)
from mpcgen.formulation.levels import may_run_out
from mpcgen.resolve import resolve
from mpcgen.verification.agreement import compare


def stays(u):
    """The samples between each two switches."""
    return np.diff(np.flatnonzero(np.diff(u)))


def switching(**settings):
    return loop(lag(1, 8), u={"levels": [0, 0.3, 1], "move_weight": 0.01} | settings, prediction_horizon=10)


def random_spec(seed):
    random = np.random.default_rng(seed)
    inputs = []
    for j in range(random.integers(1, 3)):
        levels = np.round(np.cumsum(random.uniform(0.3, 1.2, random.integers(2, 4))) - 1, 2)
        inputs.append(
            Input(
                f"u{j}",
                levels=levels,
                dwell=random.choice([1, 2, 3, 5]),
                nominal=levels[0],
                move_weight=10 ** random.uniform(-2.5, 0),
                max_move=np.diff(levels).max() if random.random() < 0.3 else None,
                tariff=random.uniform(0, 0.3) if random.random() < 0.25 else None,
            )
        )
    moves = int(random.integers(3, 8) if len(inputs) == 1 else random.integers(2, 5))
    if seed % 3 == 1:
        trim = Input("trim", min=-0.3, max=0.3, max_move=0.2, move_weight=0.3, min_move=0.02 * (seed % 2))
        inputs.insert(random.integers(len(inputs) + 1), trim)
        moves = min(moves, 4)
    bands = [{}, *({"min": -0.6, "max": random.uniform(0.3, 0.8), "rank": rank} for rank in (None, 1, 2))]
    outputs = [Output(f"y{o}", **bands[random.integers(4)]) for o in range(random.integers(1, 3))]
    supply = Limit("supply", {s.name: 1 for s in inputs}, max=sum(0.3 * s.min + 0.7 * s.max for s in inputs))
    blocks = np.sort(random.integers(1, random.choice([2, 4]), moves)).tolist()
    return Spec(
        name="switched",
        sample_time=1,
        model=[
            [
                lag(random.choice([1, 1, -1]) * random.uniform(0.4, 2), *random.uniform([2, 0], [12, 2]))
                for _ in inputs
            ]
            for _ in outputs
        ],
        inputs=inputs,
        outputs=outputs,
        limits=[supply] * (len(inputs) > 1 and random.random() < 0.5),
        algorithm=str(random.choice(["dmc", "gpc", "state-space"])),
        prediction_horizon=sum(blocks) + 5,
        control_horizon=blocks,
        tunable=seed % 7 == 6,
        scenario=Scenario(
            samples=24,
            setpoints={s.name: np.repeat(random.uniform(-1, 1, 3), 8) for s in outputs},
            noise={s.name: 0.01 for s in outputs},
        ),
    )


@pytest.mark.parametrize("seed", study([0, 1, 2, 3, 5, 6, 7], quick=[0, 1, 2]))
def test_random_plants_agree_with_the_reference(seed):
    spec, precision = random_spec(seed), "float32" if seed % 4 == 2 else "float64"
    agreement = compare(spec, compiled(spec, precision, compact=seed % 4 > 1), precision)
    assert agreement.ok and not agreement.unconverged, agreement


@both
def test_the_plan_is_the_best_of_all_that_keep_the_dwell(make):
    """The plant is y' = a y + (1 - a) u, and every plan is run on it."""
    controller, decay = make(replace(switching(dwell=2), control_horizon=6)), np.exp(-1 / 8)
    plans = np.array(list(itertools.product([0, 0.3, 1], repeat=6)))
    y, past = 0.0, [0.0, 0.0]
    for setpoint in np.repeat([0.5, 0.1, 0.8], 8):
        switches = np.diff(np.hstack([np.tile(past[-2:], (len(plans), 1)), plans]))
        costs, path = 0.01 * (switches[:, 1:] ** 2).sum(axis=1), np.full(len(plans), y)
        for p in range(10):
            path = decay * path + (1 - decay) * plans[:, min(p, 5)]
            costs += (setpoint - path) ** 2
        costs[(switches[:, 1:] * switches[:, :-1]).any(axis=1)] = np.inf
        past.append(controller.step([y], [setpoint])[0])
        assert controller.plan[:, 0].tolist() == plans[costs.argmin()].tolist()
        y = decay * y + (1 - decay) * past[-1]
        assert controller.prediction[0, 0] == pytest.approx(y, abs=2e-3)  # the model horizon ends at 5 tau


@both
def test_the_dwell_counts_from_the_last_real_switch(make):
    controller = make(switching(levels=[0, 1], dwell=4))

    def run(setpoint, count, real=None):
        found = []
        for _ in range(count):
            found.append(controller.step([0], [setpoint])[0])
            if real is not None:
                controller.track([real])
        return found

    assert run(9, 1, real=0) == [1]  # which never reached the plant
    assert run(-9, 1, real=1) == [0]  # but the operator switches on
    assert run(-9, 5) == [1, 1, 1, 0, 0]
    controller.reset([0], [0])
    assert run(9, 1, real=0.97) + run(-9, 4, real=1.02) == [1, 1, 1, 1, 0]  # as a meter reads it
    controller.track([0.6])
    assert run(-9, 1) + run(9, 4) == [0, 0, 0, 0, 1]


@both
def test_a_new_range_waits_for_the_dwell_and_max_move(make):
    controller = make(switching(dwell=2, max_move=0.7))
    assert [controller.step([0], [99])[0] for _ in range(3)] == [0.3, 0.3, 1]
    controller.set_limits("u", max=0.2)
    steps = [(controller.step([0], [99])[0], Status.INPUT_LIMIT in controller.status) for _ in range(5)]
    assert steps == [(1, True), (0.3, True), (0.3, True), (0, True), (0, False)]
    with pytest.raises(ValueError, match="none of its levels"):
        controller.set_limits("u", min=0.1)


def test_float32_returns_only_levels_whatever_comes():
    levels = np.float32([100.1, 100.4, 101.7])
    spec = switching(levels=[100.1, 100.4, 101.7], nominal=100.1, dwell=2, max_move=1.3)
    controller, random = compiled(spec, "float32", compact=True), np.random.default_rng(0)
    inputs = []
    for _ in range(300):
        y = random.choice([np.nan, np.inf, 1e11, -1e30]) if random.random() < 0.1 else random.normal()
        inputs.append(controller.step([y], [3 * random.normal()])[0])
        assert np.isin(controller.plan, levels).all()
    assert set(inputs) == set(levels) and stays(inputs).min() == 2


def test_two_heaters_share_one_supply():
    spec = Spec(
        name="rooms",
        sample_time=1,
        model=[[lag(3, 20), 0], [0, lag(3, 30)]],
        inputs=[Input(name, levels=[0, 6], dwell=3) for name in "ab"],
        outputs=[Output("first", min=6, rank=1), Output("second")],
        limits=[Limit("supply", {"a": 1, "b": 1}, max=10)],
    )
    run = simulate(spec, Scenario(samples=200, setpoints={"first": 5, "second": 15}), compiled(spec))
    assert run.u.sum(axis=1).max() == 6 and min(stays(u).min() for u in run.u.T) == 3
    assert run.y[20:, 0].min() > 6 - 1e-3 and not run.status[20:].any()
    assert run.y[150:, 1].mean() > 9.5  # the rest of the supply goes to the second room


@pytest.mark.parametrize(
    ("model", "dwell", "most"),
    [
        (lag(1, 100, 10), 1, 0.004),
        (lag(1, 100, 10), 8, 0.025),
        (TransferFunction([-6, 1], [60, 16, 1]), 1, 0.035),
    ],
)
def test_default_tuning_leaves_only_the_ripple(model, dwell, most):
    inputs = [Input("u", levels=[0, 1], dwell=dwell)]
    spec = Spec(name="oven", sample_time=1, model=model, inputs=inputs, outputs=[Output("y")])
    run = simulate(spec, Scenario(samples=300, setpoints={"y": 0.2}), compiled(spec))
    assert np.sqrt(np.mean((run.y[150:] - 0.2) ** 2)) < most and not run.status.any()


def test_running_out_of_nodes_is_a_fault_only_where_a_limit_is_crossed():
    spec = loop(lag(1, 20), u={"levels": [0, 1], "move_weight": 1e-3}, y={"max": 0.9}, control_horizon=20)
    scenario, few = Scenario(samples=60, setpoints={"y": 0.4}), replace(spec, max_iterations=4)
    assert may_run_out(resolve(few)) and not may_run_out(resolve(replace(switching(), control_horizon=8)))
    exact, run = (
        simulate(spec, scenario, compiled(spec)),
        simulate(few, scenario, controller := compiled(few)),
    )
    assert not run.status.any() and run.ise[0] < 1.01 * exact.ise[0] and (run.u != exact.u).any()
    controller.set_limits("y", max=0.39)
    controller.step(run.y[-1], [0.6])
    assert controller.status == Status.OUTPUT_LIMIT | Status.NOT_CONVERGED


def test_verify_finds_a_plan_that_is_not_the_best():
    spec = replace(switching(dwell=2), scenario=Scenario(samples=20, setpoints={"y": 0.6}))
    for wrong in (switching(dwell=2, move_weight=0.3), switching(dwell=1)):
        assert not compare(spec, compiled(wrong), "float64").ok


@pytest.mark.slow
def test_the_heated_zone_costs_what_an_exact_solver_does():
    zone, hour = load_spec(ROOT / "examples" / "heated_zone.py"), np.arange(192) / 4 % 24
    price = np.select([(hour >= 22) | (hour < 6), (hour >= 16) & (hour < 20)], [0.10, 0.45], 0.25) / 4
    settings = {"air": {side: band[:192] for side, band in zone.scenario.settings["air"].items()}}
    scenario = Scenario(
        samples=192,
        start=zone.scenario.start,
        disturbances={"outside": zone.scenario.disturbances["outside"][:192]},
        settings=settings | {"heat": {"tariff": price}},
    )
    spec = replace(zone, inputs=[Input("heat", levels=[0, 8], dwell=3, tariff=0)], scenario=scenario)
    exact = simulate(spec)
    for precision in ("float64", "float32"):
        run = simulate(spec, None, compiled(spec, precision))
        assert price @ run.u[:, 0] == pytest.approx(price @ exact.u[:, 0], rel=0.012)  # plans tie
        assert stays(run.u[:, 0]).min() == 3 and not (run.status & Status.NOT_CONVERGED).any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"levels": [0, 9], "max": 8}, "9, outside its range"),
        ({"levels": [1]}, "two values or more"),
        ({"levels": [0, 1, 1]}, "all different"),
        ({"levels": [0, np.nan]}, "levels has nan"),
        ({"levels": [0, 1, 3], "max_move": 1}, "gap of 2"),
        ({"levels": [0, 1], "dwell": 0}, "dwell is 0"),
        ({"dwell": 3}, "no levels"),
        ({"levels": [0, 1], "min_move": 1}, "levels already set"),
        ({"min_move": -1}, "min_move is -1"),
        ({"min_move": 2, "max_move": 1}, "above its max_move"),
        ({"min_move": 2, "min": 0, "max": 1}, "above its range"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(SpecError, match=message):
        Input("u", **settings)


def test_other_solvers_refuse_levels():
    cone = load_spec(ROOT / "examples" / "cone.py")
    for spec in (
        replace(switching(), solver="analytic"),
        replace(
            cone,
            inputs=[replace(cone.inputs[0], max_move=None, levels=[cone.inputs[0].min, cone.inputs[0].max])],
            algorithm="nmpc",
        ),
    ):
        with pytest.raises(SpecError, match="does not support an Input with levels"):
            Reference(spec)


def test_a_joint_limit_between_the_levels_is_refused():
    inputs, gap = [Input(name, levels=[0, 6]) for name in "ab"], Limit("gap", {"a": 1, "b": 1}, min=7, max=11)
    resolve(loop([[lag(1, 5)] * 2], inputs=inputs, limits=[replace(gap, max=12)]))
    with pytest.raises(SpecError, match="ranges and levels keep the Limit 'gap'"):
        resolve(loop([[lag(1, 5)] * 2], inputs=inputs, limits=[gap]))


def test_tune_refuses_levels():
    with pytest.raises(SpecError, match="tune does not support the levels of 'u'"):
        tune(switching())


def test_an_older_pickle_has_no_levels():
    signal = Input("u")
    for field in ("levels", "dwell", "min_move"):
        del vars(signal)[field]
    assert pickle.loads(pickle.dumps(signal)) == Input("u")


def valve(move_weight=100, **settings):
    inputs = {"min": 0, "max": 100, "nominal": 50, "move_weight": move_weight, "min_move": 1}
    return loop(lag(1, 10, 2), u=inputs, y={"nominal": 50}, **settings)


def run_sticky(controller, setpoint, samples, tracks, gain=1.0):
    """A valve that ignores changes under 1. Returns the last flow, and the inputs that were asked for."""
    controller.reset([50], [50])
    y, past, asked = 50.0, [50.0] * 3, [50.0]
    for _ in range(samples):
        asked.append(controller.step([y], [setpoint])[0])
        assert controller.plan[0, 0] == asked[-1]
        past.append(asked[-1] if abs(asked[-1] - past[-1]) >= 1 else past[-1])
        if tracks:
            controller.track(past[-1:])
        y += (1 - np.exp(-0.1)) * (50 + gain * (past[-3] - 50) - y)
    return y, np.array(asked)


@pytest.mark.parametrize(
    ("settings", "precision"),
    [
        ({}, "float32"),
        ({"move_weight": 1000, "algorithm": "gpc"}, "float64"),
        ({"move_weight": 3, "solver": "analytic"}, "float64"),
    ],
)
def test_a_sticky_valve_gets_there_and_then_rests(settings, precision):
    controller = compiled(valve(**settings), precision)
    for setpoint, tracks, gain in ((55, True, 1), (50.8, False, 1), (46.5, False, 1.5), (50.3, True, 1)):
        y, asked = run_sticky(controller, setpoint, 700, tracks, gain)
        moves = np.abs(np.diff(asked))
        assert (
            abs(y - setpoint) < 0.7 * gain and not moves[-200:].any() and np.all((moves == 0) | (moves >= 1))
        )


@both
def test_small_moves_reach_a_limit_and_come_back_from_beyond_it(make):
    controller = make(valve())
    controller.set_limits("u", max=52.4)
    assert run_sticky(controller, 53, 80, False)[1][-1] == 52.4
    controller.set_limits("u", max=52.2)
    assert controller.step([52.4], [53])[0] == pytest.approx(51.4) and controller.status == Status.INPUT_LIMIT


def test_a_held_move_crosses_no_limit():
    spec = Spec(
        name="shared",
        sample_time=1,
        model=[[lag(1, 6), 0], [0, lag(1, 9, 1)]],
        inputs=[Input(name, min=0, max=10, max_move=2, min_move=0.5, move_weight=5) for name in "ab"],
        outputs=[Output("first", max=5.2, rank=1), Output("second")],
        limits=[Limit("supply", {"a": 1, "b": 1}, max=8.3)],
        prediction_horizon=15,
        control_horizon=3,
        scenario=Scenario(samples=90, setpoints={"first": {0: 3, 30: 7, 60: 2}, "second": 6}),
    )
    run = simulate(spec, None, controller := compiled(spec))
    moves = np.abs(np.diff(run.u, axis=0))
    assert np.all((moves == 0) | (moves >= 0.5)) and moves.max() <= 2 + 1e-12 and not run.status.any()
    assert 8.2 < run.u.sum(axis=1).max() <= 8.3 + 1e-12 and 5 < run.y[:, 0].max() < 5.2 + 1e-2
    assert compare(spec, controller, "float64").ok


@pytest.mark.parametrize("algorithm", study(["fdmc", "mpc-no", "nmpc"], quick=["fdmc"]))
def test_nonlinear_algorithms_save_moves_up(algorithm):
    cone = load_spec(ROOT / "examples" / "cone.py")
    least = 0.01 * (cone.inputs[0].max - cone.inputs[0].min)
    spec = replace(cone, inputs=[replace(cone.inputs[0], min_move=least)], algorithm=algorithm)
    spec = replace(spec, scenario=Scenario(samples=120, setpoints={"level": {0: 1.3, 60: 1.35}}))
    run = simulate(spec, None, controller := compiled(spec))
    moves, at_end = (
        np.abs(np.diff(run.u[:, 0])),
        np.isin(run.u[1:, 0], [cone.inputs[0].min, cone.inputs[0].max]),
    )
    plain = replace(spec, inputs=cone.inputs)
    assert np.all((moves == 0) | (moves >= least) | at_end) and np.mean(moves == 0) > 0.5
    assert run.iae[0] < 1.3 * simulate(plain, None, compiled(plain)).iae[0]
    assert compare(spec, controller, "float64", replace(spec.scenario, samples=40)).ok
