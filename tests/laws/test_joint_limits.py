"""Limits on sums of signals, and circles."""

from dataclasses import replace

import casadi
import numpy as np
import pytest
from direct import sampled
from scipy import linalg
from support import both, compiled, lag, loop, study

from benchmarks.cases import example
from mpcgen import (
    Disturbance,
    Input,
    Kalman,
    Limit,
    Output,
    Reference,
    Scenario,
    Spec,
    StateSpace,
    Status,
    simulate,
)
from mpcgen.resolve import resolve

EXACT = Kalman(measurement_noise=0, load_noise=0)


def shared(**settings):
    """Two loops whose inputs have 10 between them."""
    return loop(
        [[lag(1, 5), 0], [0, lag(1, 5)]],
        inputs=[Input(name, min=0, max=8, max_move=1, move_weight=1) for name in "ab"],
        outputs=[Output("x"), Output("y")],
        **{"limits": [Limit("supply", {"a": 1, "b": 1}, max=10)]} | settings,
    )


@pytest.mark.parametrize(
    "compact, rank, tunable", [(False, None, False), (True, None, False), (False, 1, True)]
)
def test_a_limit_on_a_sum_acts_as_an_output_that_is_that_sum(compact, rank, tunable):
    """The sum is a + 2 x, and its model is 1 + 4 / (6 s + 1) on a."""
    spec = loop(
        [[lag(2, 6), lag(0.5, 4)], [lag(-0.4, 3), lag(1.5, 8, 2)]],
        inputs=[Input(name, min=-1, max=1, max_move=0.3, move_weight=0.5) for name in "ab"],
        outputs=[Output("x"), Output("y", max=0.9)],
        model_horizon=90,
        tunable=tunable,
    )
    controller = compiled(
        replace(spec, limits=[Limit("sum", {"a": 1, "x": 2}, -1, 1.5, rank, 300)]), compact=compact
    )
    total = Output("sum", weight=0, min=-1, max=1.5, limit_weight=300, rank=rank)
    row = [replace(lag(1, 6), numerator=[6, 5]), lag(1, 4)]
    triple = replace(spec, model=[*spec.model, row], outputs=[*spec.outputs, total])
    scenario = Scenario(samples=70, setpoints={"x": {2: 1, 35: -1}, "y": {10: 1}})
    run = simulate(triple, scenario, Reference(triple))
    assert run.y[:, 2].max() == pytest.approx(1.5, abs=0.01)
    moves = [controller.step(y[:2], setpoint[:2]) for y, setpoint in zip(run.y, run.setpoint, strict=True)]
    np.testing.assert_allclose(moves, run.u, atol=1e-9)


def test_a_supply_under_a_nonlinear_model():
    spec = example("evaporator")
    spec = replace(
        spec, limits=[Limit("supply", {spec.inputs[1].name: 1, spec.inputs[2].name: 0.5}, max=320)]
    )
    run = simulate(spec, replace(spec.scenario, samples=130), compiled(spec))
    assert (run.u @ [0, 1, 0.5]).max() == pytest.approx(320, abs=1e-9)


@both
def test_inputs_come_back_to_a_lowered_limit_as_fast_as_they_can(make):
    scenario = Scenario(samples=26, setpoints={"x": 20, "y": 20}, settings={"supply": {"max": {20: 3}}})
    run = simulate(shared(), scenario, make(shared()))
    assert run.u[19:].sum(axis=1) == pytest.approx([10, 8, 6, 4, 3, 3, 3], abs=1e-9)
    assert run.status[19:].tolist() == [0, *[Status.INPUT_LIMIT] * 3, 0, 0, 0]


@both
def test_a_forecast_load_on_the_supply_is_made_room_for(make):
    limits, model = (
        [Limit("supply", {"a": 1, "b": 1, "oven": 1}, max=10)],
        [[*row, 0] for row in shared().model],
    )
    spec = replace(shared(), model=model, disturbances=[Disturbance("oven")], forecast=True, limits=limits)
    scenario = Scenario(samples=30, setpoints={"x": 20, "y": 20}, disturbances={"oven": {25: 6}})
    run = simulate(spec, scenario, make(spec))
    assert (run.u.sum(axis=1) + run.z[:, 0])[25:] == pytest.approx(10, abs=1e-9) and not run.status.any()


def test_a_solver_that_is_cut_short_still_keeps_the_supply():
    spec, random = shared(max_iterations=1), np.random.default_rng(0)
    controller, cut = compiled(spec, "float32", compact=True), 0
    for y in random.uniform(-40, 15, (200, 2)):
        assert controller.step(y, [9, 9]).sum() < 10 + 3e-6
        cut += Status.NOT_CONVERGED in controller.status
    assert cut > 50


def optimal_law(a, b, horizon, starts, stage_cost, constrain, parameters, solver, options):
    """The first inputs of the best plan, from the state, the last inputs and a column for each sample."""
    problem = casadi.Opti("conic" if solver == "daqp" else "nlp")
    plan, given = problem.variable(b.shape[1], len(starts)), problem.parameter(parameters, horizon)
    x = first = problem.parameter(len(a))
    last = before = problem.parameter(b.shape[1])
    cost = 0
    for p in range(horizon):
        u = plan[:, int(np.searchsorted(starts, p, side="right")) - 1]
        x = a @ x + b @ u
        cost, last = cost + stage_cost(problem, x, u, u - last, given[:, p]), u
    for m in range(len(starts)):
        problem.subject_to(constrain(problem, plan[:, m]))
    problem.minimize(cost)
    problem.solver(solver, *options)
    return problem.to_function("law", [first, before, given], [plan[:, 0]])


def test_two_zones_on_one_supply_make_the_moves_of_a_direct_solve():
    """The walls are measured too, so that the direct solve knows the state."""
    zone, horizon = example("heated_zone"), 32
    a, b = linalg.block_diag(zone.model.A, 1.3 * zone.model.A), linalg.block_diag(*[zone.model.B[:, :1]] * 2)
    air = {"weight": 0, "min": 16, "limit_weight": 1000, "scheduled": True}
    spec = replace(
        zone,
        model=StateSpace(a, b, np.eye(4)),
        inputs=[replace(zone.inputs[0], name=name) for name in ("east", "west")],
        outputs=[Output("x", **air), Output("xw", weight=0), Output("y", **air), Output("yw", weight=0)],
        disturbances=[],
        forecast=False,
        kalman=EXACT,
        limits=[Limit("supply", {"east": 1, "west": 1}, max=10)],
        scenario=None,
    )

    def stage_cost(problem, x, u, move, low):
        short = problem.variable(2)
        problem.subject_to(x[[0, 2]] + short >= low)
        return casadi.sumsqr(u) + 0.01 * casadi.sumsqr(move) + 1000 * casadi.sumsqr(short)

    def constrain(problem, u):
        return [problem.bounded(0, u, 8), u[0] + u[1] <= 10]

    a, b = sampled(a, b, zone.sample_time)
    options = [{"daqp": {"primal_tol": 1e-12}}]
    law = optimal_law(a, b, horizon, resolve(spec).tuning.starts, stage_cost, constrain, 1, "daqp", options)
    controller, x, u, total = compiled(spec), np.array([17.0, 15, 16, 14]), np.zeros(2), []
    controller.reset(u, x, x=x)
    for k in range(40):
        low = np.where(k + 1 + np.arange(horizon) >= 24, 21, 16)
        for name in "xy":
            controller.set_limits(name, min=low)
        expected, u = law(x, u, low).full().ravel(), controller.step(x, x)
        assert u == pytest.approx(expected, abs=1e-8)
        x, total = a @ x + b @ u, [*total, u.sum()]
    assert np.isclose(total, 10, atol=1e-9).sum() > 5


RESISTANCE, LD, LQ, BACK_EMF, SPEED, RADIUS = 0.2, 0.6e-3, 0.8e-3, 15, 1000, 48 / np.sqrt(3)
MOTOR = Spec(
    name="motor",
    sample_time=125e-6,
    model=StateSpace(
        [[-RESISTANCE / LD, SPEED * LQ / LD], [-SPEED * LD / LQ, -RESISTANCE / LQ]],
        np.diag([1 / LD, 1 / LQ]),
        np.eye(2),
    ),
    inputs=[Input("vd", move_weight=0.02), Input("vq", move_weight=0.02, nominal=BACK_EMF)],
    outputs=[Output("id", min=-7.5, max=7.5), Output("iq", min=-15, max=15)],
    limits=[Limit.circle("voltage", ["vd", "vq"], RADIUS)],
    algorithm="state-space",
    kalman=EXACT,
    prediction_horizon=8,
    control_horizon=4,
    scenario=Scenario(
        samples=500,
        setpoints={
            "id": {150: -4, 250: -9, 400: 0},
            "iq": {10: 12, 100: -12, 200: 18, 300: -18, 380: 17, 440: 5},
        },
    ),
)


@pytest.mark.parametrize("radius", study([RADIUS, 19.6], quick=[RADIUS]))
def test_a_motor_in_a_circle_costs_little_more_than_with_the_true_circle(radius):
    def stage_cost(problem, x, u, move, wanted):
        over = problem.variable(2)
        problem.subject_to(problem.bounded([-7.5, -15], x - over, [7.5, 15]))
        return casadi.sumsqr(x - wanted) + 0.02 * casadi.sumsqr(move) + 1000 * casadi.sumsqr(over)

    def constrain(problem, u):
        return u[0] ** 2 + (u[1] + BACK_EMF) ** 2 <= radius**2

    a, b = sampled(MOTOR.model.A, MOTOR.model.B, MOTOR.sample_time)
    options = [{"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-6}]
    law = optimal_law(a, b, 8, np.arange(4), stage_cost, constrain, 2, "ipopt", options)

    class Optimum:
        def reset(self, u, *_):
            self.u = u

        def step(self, y, setpoint, z=None):
            self.u = law(y, self.u - [0, BACK_EMF], np.tile(setpoint, (8, 1)).T).full().ravel() + [
                0,
                BACK_EMF,
            ]
            return self.u

    def cost(run):
        return run.ise.sum() + 0.02 * np.sum(np.diff(run.u, axis=0) ** 2)

    best = cost(simulate(MOTOR, controller=Optimum()))
    for precision in ("float64", "float32"):
        controller = compiled(MOTOR, precision, compact=precision == "float32")
        controller.set_limits("voltage", max=radius)
        run = simulate(MOTOR, controller=controller)
        assert 0.98 * radius < np.hypot(*run.u.T).max() <= radius and cost(run) < 1.02 * best


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_circle_is_reached_to_98_percent_in_any_direction_and_never_left(precision):
    spec = replace(shared(), inputs=[Input(name, move_weight=1) for name in "ab"])
    controller = compiled(replace(spec, limits=[Limit.circle("round", ["b", "a"], 3)]), precision)
    for angle in np.linspace(0, 2 * np.pi, 193):
        controller.reset([0, 0], [0, 0])
        assert 0.98 * 3 < np.hypot(*controller.step([0, 0], [30 * np.cos(angle), 30 * np.sin(angle)])) <= 3
    with pytest.raises(ValueError, match="radius"):
        controller.set_limits("round", max=-1)
