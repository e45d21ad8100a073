"""nmpc against published figures, linear controllers, and the plants themselves."""

import copy
from dataclasses import replace
from functools import cache

import casadi
import numpy as np
import pytest
from random_specs import ode_spec
from support import both, compiled, lag, loop

from benchmarks.cases import example
from benchmarks.nonlinear import published, weighted
from mpcgen import (
    Disturbance,
    Economics,
    Fuzzy,
    Input,
    Kalman,
    Ode,
    OperatingPoint,
    Output,
    Reference,
    Rule,
    Scenario,
    Sigmoid,
    SpecError,
    StateSpace,
    Status,
    StepResponse,
    TransferFunction,
    Triangle,
    simulate,
)
from mpcgen.models.equations.integrator import integrator
from mpcgen.models.process import prepare
from mpcgen.resolve import resolve
from mpcgen.simulation import plants
from mpcgen.simulation.closed_loop import run_loop
from mpcgen.simulation.plants import start_plant
from mpcgen.spec.fuzzy import partition

# By IPOPT on the true equations, with the true state.
PUBLISHED_IAE = {"polymer": 815_270, "exothermic": 331.5, "evaporator": 2_532}


@cache
def built(name, form):
    spec = published(name, form)
    return resolve(spec), compiled(spec, flags="-O1")


def run_of(name, form, plant=None, wrap=None, **changes):
    problem, controller = built(name, form)
    problem = replace(problem, spec=replace(problem.spec, plant=plant))
    controller = copy.copy(controller)
    return run_loop(
        problem, replace(problem.spec.scenario, **changes), wrap(controller) if wrap else controller
    )


@pytest.mark.parametrize(
    "name, form, allowed",
    [
        ("polymer", "equations", 5e-4),
        ("evaporator", "equations", 1e-3),
        ("exothermic", "equations", 1e-3),
        ("polymer", "rules", 0.018),
        ("exothermic", "rules", 0.025),
    ],
)
def test_the_published_runs(name, form, allowed):
    run = run_of(name, form)
    assert weighted(run.spec, run.iae) == pytest.approx(PUBLISHED_IAE[name], rel=allowed)
    assert not run.status.any()


@pytest.mark.parametrize("form", ["rules", "equations"])
def test_the_cone_does_not_drain(form):
    run = run_of("cone", form)
    assert run.iae < 47.5 and run.y.min() > 0.25 and not run.status.any()


@pytest.mark.parametrize("form", ["rules", "equations"])
@pytest.mark.parametrize("load", [{"coolant": {80: 4}}, {"temperature": {80: 2}}])
def test_a_load_on_the_unstable_branch_leaves_no_offset(form, load):
    run = run_of("exothermic", form, samples=500, setpoints={"temperature": {0: 340, 40: 350}}, loads=load)
    assert run.y[-1] == pytest.approx(350, abs=5e-5) and run.y.max() < 355


@pytest.mark.parametrize("form", ["rules", "equations"])
def test_the_reactor_does_not_ignite_under_noise_and_a_wrong_model(form):
    def rates(x, u, z):
        reaction = 7.9e10 * np.exp(-8750 / x[1]) * x[0]
        return [1 - x[0] - reaction, 350 - x[1] + 5e4 / 239 * reaction + 4.7e4 / 23900 * (u[0] - x[1])]

    plant = Ode(rates, lambda x, u, z: [x[1]], guess=[0.877, 324.5])
    run = run_of("exothermic", form, plant, noise={"temperature": 0.1})
    assert run.iae < 1.25 * PUBLISHED_IAE["exothermic"] and run.y.max() < 375


def test_where_the_gain_reverses_an_output_above_the_models_peak_has_no_offset():
    def reactor(rate):  # van de Vusse's, whose yield peaks at 1.27 with a rate of 50
        def rates(x, u, z):
            return [(10 - x[0]) * u[0] - rate * x[0] - 10 * x[0] ** 2, rate * x[0] - (100 + u[0]) * x[1]]

        return Ode(rates, lambda x, u, z: [x[1]], guess=[2.5, 1])

    u = {"min": 0, "max": 200, "nominal": 25, "move_weight": None}
    spec = loop(reactor(50), u, sample_time=0.002, algorithm="nmpc", plant=reactor(65))
    run = simulate(spec, Scenario(samples=400, setpoints={"y": 1.35}), compiled(spec, flags="-O1"))
    assert run.y[-1] == pytest.approx(1.35, abs=1e-4)


@pytest.mark.parametrize("delay", [0, 2, 1.3])
def test_on_a_linear_plant_it_is_state_space_mpc(delay, monkeypatch):
    # The two estimators differ, so the plant must give them nothing to correct: not even integration error.
    monkeypatch.setattr(plants, "integrator", lambda *given: integrator(*given[:-1], 1e-13))
    plant = Ode(
        lambda x, u, z: [-0.1 * x[0] + 0.2 * x[1] + 0.1 * z[0], -0.3 * x[1] + 0.3 * u[0]],
        lambda x, u, z: [x[0] + 0.1 * u[0] + 0.2 * z[0]],
        guess=[0, 0],
        output_delay=delay,
    )
    limits = {"min": -1, "max": 1, "max_move": 0.3, "weight": 0.01}
    spec = loop(
        plant, limits, {"max": 0.9, "nominal": 0}, disturbances=[Disturbance("z")], algorithm="state-space"
    )
    scenario = Scenario(samples=50, setpoints={"y": {2: 1, 25: -0.5}}, disturbances={"z": {15: 0.4}})
    linear = simulate(spec, scenario)
    for model in (plant, Fuzzy.grid(plant, {"y": [-1, 1]})):
        controller = compiled(replace(spec, model=model, algorithm="nmpc"))
        assert simulate(spec, scenario, controller).u == pytest.approx(
            linear.u, abs=2e-3 if model is plant else 1e-9
        )


@pytest.mark.parametrize("seed", [1, 4, 7, 9, 13])
def test_the_prediction_is_what_the_plant_does_under_the_plan(seed):
    spec = replace(ode_spec(seed), preview=False)
    problem, controller = resolve(spec), compiled(spec)
    plant, rest = start_plant(problem.process, problem.nominal)
    controller.step(
        rest.y, [values[24] for values in spec.scenario.setpoints.values()], *[rest.z][: len(rest.z)]
    )
    outputs = []
    for p in range(problem.tuning.prediction):
        plant.advance(controller.plan[min(p, len(controller.plan) - 1)], rest.z)
        outputs.append(plant.measure(rest.z))
    assert np.all(np.abs(controller.prediction - outputs) <= 1e-4 * np.ptp(outputs, axis=0))


FUNCTIONS = [
    *(
        np.exp,
        np.expm1,
        np.sin,
        np.cos,
        np.tanh,
        np.sinh,
        np.cosh,
        np.arctan,
        np.arcsinh,
        np.fabs,
        np.floor,
        np.ceil,
    ),
    *(np.sqrt, np.log, np.log1p, np.log10, np.sign, casadi.erf),
    lambda x: np.tan(x / 9),
    lambda x: np.arcsin(x / 13) + 2 * np.arccos(x / 13) + np.arctanh(x / 13),
    lambda x: np.arccosh(1 + x) + np.hypot(x, 2),
    lambda x: np.arctan2(x - 3, 5 - x) + np.sin(-7 * x),
    lambda x: x**1.7 + 3**x + x**x,
    lambda x: np.fmod(x - 5, 1.37) + np.fmin(x, 2) + np.fmax(x, 4) + (x > 1) * (x <= 6),
]


@pytest.mark.parametrize(
    "precision, compact, allowed",
    [("float64", False, 1e-12), ("float64", True, 1e-12), ("float32", True, 2e-5)],
)
def test_our_elementary_functions(precision, compact, allowed):
    plant = Ode(
        lambda x, u, z: [u[0] - x[0]], lambda x, u, z: [x[0], *(f(z[0]) for f in FUNCTIONS)], guess=[0]
    )
    shown = [Output(f"f{i}", weight=0, measured=False) for i in range(len(FUNCTIONS))]
    settings = {
        "disturbances": [Disturbance("z", nominal=1.5)],
        "prediction_horizon": 2,
        "control_horizon": 1,
    }
    controller = compiled(
        loop(plant, outputs=[Output("y"), *shown], algorithm="nmpc", **settings), precision, compact
    )
    for z in np.float32([1e-3, 0.2, 0.9, 1.1, 2.7, 3.3, 4.9, 6.5]).astype(float):
        controller.step(np.zeros(len(shown) + 1), np.zeros(len(shown) + 1), [z])
        assert controller.prediction[0, 1:] == pytest.approx(
            [float(f(z)) for f in FUNCTIONS], rel=allowed, abs=allowed
        )


@pytest.mark.parametrize("form", ["rules", "equations"])
@pytest.mark.parametrize("temperature, coolant", [(322, 298), (350, 300), (368, 290)])
def test_a_reset_anywhere_gives_no_bump(form, temperature, coolant):
    controller = copy.copy(built("exothermic", form)[1])
    controller.reset([coolant], [temperature])
    for _ in range(3):
        assert controller.step([temperature], [temperature]) == pytest.approx(coolant, abs=1e-6)
        assert controller.status == Status.OK


@both
@pytest.mark.slow
def test_a_level_outside_the_domain_gives_a_safe_move_and_a_flag(make):
    controller = make(published("cone", "equations"))
    for _ in range(4):
        assert 0 <= controller.step([-0.3], [1]) <= 0.06 and Status.NOT_CONVERGED in controller.status
    for _ in range(6):
        controller.step([1], [1])
    assert controller.status == Status.OK


@pytest.mark.parametrize(
    "name, form", [("evaporator", "equations"), ("exothermic", "rules"), ("cone", "rules")]
)
@pytest.mark.parametrize("error, samples", [(1e7, 1), (1e5, 9), (np.nan, 5)])
def test_wild_samples_do_not_spoil_later_ones(name, form, error, samples):
    class Spoilt:
        def __init__(self, controller):
            self.controller, self.reset, self.count = controller, controller.reset, 0

        def step(self, y, setpoint):
            self.count += 1
            u = self.controller.step(y + error if 40 < self.count <= 40 + samples else y, setpoint)
            self.status = self.controller.status
            return u

    run, clean = run_of(name, form, wrap=Spoilt, samples=58), run_of(name, form, samples=58)
    assert np.all(np.abs(run.y - clean.y) <= 1e-3 * np.ptp(clean.y, axis=0))
    assert np.flatnonzero(run.status).tolist() == list(range(40, 40 + samples))


@pytest.mark.parametrize("shape", [None, "triangle"])
def test_a_hard_limit_is_held(shape):
    tank = Ode(
        lambda x, u, z: [0.2 * (x[1] - np.sqrt(x[0])), 0.3 * (u[0] - x[1])],
        lambda x, u, z: [x[0]],
        guess=[1, 1],
    )
    model = Fuzzy.grid(tank, {"y": np.linspace(0.5, 2.5, 9)}) if shape else tank
    spec = loop(
        model,
        {"min": 0, "max": 3},
        {"nominal": 1, "max": 2, "hard": True, "limit_weight": 1e-3},
        algorithm="nmpc",
    )
    run = simulate(spec, Scenario(samples=60, setpoints={"y": 3}), compiled(spec))
    assert run.y.max() == pytest.approx(2, abs=3e-3 if shape else 2e-4) and not run.status.any()


def test_state_space_rules_need_no_states_at_their_operating_points():
    spec, centers = published("exothermic", "equations"), list(range(320, 376, 5))
    made = prepare(spec, Fuzzy.grid(spec.model, {"temperature": centers})).rule_base.rules
    rules = [
        Rule({"temperature": shape}, rule.system, OperatingPoint(rule.point.u, rule.point.y))
        for shape, rule in zip(partition(centers, "triangle"), made, strict=True)
    ]
    spec = replace(spec, model=Fuzzy(rules), plant=spec.model, algorithm=None)
    assert simulate(spec, None, compiled(spec)).iae < 1.05 * PUBLISHED_IAE["exothermic"]


LOW, HIGH = Triangle(-np.inf, 0, 1), Triangle(0, 1, np.inf)
BY_HAND = {
    "unstable": [
        Rule({"y": LOW}, StateSpace([[0, 1], [0.03, 0]], [0, 0.1], [1, 0])),
        Rule({"y": HIGH}, StateSpace([[0, 1], [0.01, 0]], [0, 0.03], [1, 0])),
    ],
    "integrating": [
        Rule({"y": LOW}, TransferFunction([0.5], [1, 0], delay=2.5)),
        Rule({"y": HIGH}, TransferFunction([0.15], [4, 1, 0], delay=2)),
    ],
    "mixed": [
        Rule({("y", 1): Sigmoid(0.5, -4)}, StepResponse(1 - 0.8 ** np.arange(1, 25))),
        Rule({"u": Sigmoid(0.5, 4)}, lag(2, 4)),
    ],
}


@pytest.mark.parametrize("kind", BY_HAND)
def test_rules_by_hand_hold_a_set_point_under_a_load(kind):
    spec = loop(Fuzzy(BY_HAND[kind]), {"min": -2, "max": 2}, algorithm="nmpc" if kind == "mixed" else None)
    assert resolve(spec).algorithm == "nmpc"
    run = simulate(
        spec, Scenario(samples=400, setpoints={"y": {5: 0.8}}, loads={"u": {80: 0.1}}), compiled(spec)
    )
    assert run.y[-1] == pytest.approx(0.8, abs=1e-5) and not run.status.any()


def test_exact_measurements_without_loads_are_state_feedback():
    spec = replace(example("evaporator"), kalman=Kalman(measurement_noise=0, load_noise=0))
    controller = compiled(spec)
    controller.step([1.2, 23, 52], [1, 25, 50.5])
    problem = resolve(spec)
    plant, _ = start_plant(problem.process, replace(problem.nominal, x=np.array([1.2, 23, 52])))
    plant.advance(controller.plan[0], np.zeros(0))
    assert controller.prediction[0] == pytest.approx(plant.measure(np.zeros(0)), abs=2e-5)


@pytest.mark.slow
def test_the_reference_controls_the_unstable_branch_by_itself():
    spec = published("exothermic", "rules")
    scenario = Scenario(samples=25, setpoints={"temperature": 350}, start={"temperature": 335})
    assert simulate(spec, scenario).u == pytest.approx(
        run_of("exothermic", "rules", **vars(scenario)).u, abs=0.06
    )


TANK = Ode(lambda x, u, z: [u[0] - x[0]], lambda x, u, z: [x[0]], guess=[0])


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"model": lag(1, 5)}, "a linear model"),
        ({"solver": "analytic"}, "solver='analytic'"),
        ({"terminal_cost": True}, "terminal_cost"),
        ({"model": Fuzzy(BY_HAND["integrating"]), "algorithm": "fdmc-npl"}, "use algorithm='nmpc'"),
        ({"model": Fuzzy(BY_HAND["integrating"]), "outputs": [Output("y", measured=False)]}, "undetectable"),
    ],
)
def test_what_is_not_built_is_refused_by_name(changes, cause):
    with pytest.raises(SpecError, match=cause):
        Reference(replace(loop(TANK, algorithm="nmpc"), **changes))


def test_economics_on_the_plant_steers_it_to_the_optimum():
    economics = Economics(lambda u, y, z: u[0] - 3 * y[0], period=10, target="plant")
    spec = loop(
        TANK,
        outputs=[Output("y", max=1, margin=0.1)],
        inputs=[Input("u", min=-2, max=2)],
        algorithm="nmpc",
        economics=economics,
    )
    assert simulate(spec, Scenario(samples=30), compiled(spec)).y[-1] == pytest.approx(0.9, abs=1e-5)
