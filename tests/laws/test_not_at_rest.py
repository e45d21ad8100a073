"""A falling pole, a robot and a batch, beside IPOPT with the true equations and the true state."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from optimum import closed_loop, most_at_the_end, optimal, weights
from support import compiled, study

from benchmarks.cases import example
from mpcgen import Output, Scenario, Status, simulate

pytestmark = pytest.mark.filterwarnings("ignore:\\s*casadi. a numpy function was called on a casadi value")


@cache
def built(name):
    spec = example(name)
    return spec, type(compiled(spec))


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def from_outputs(spec, controller):
    """The controller as a law that sees only the outputs, and each angle between -pi and pi."""
    angles = [bool(output.period) for output in spec.outputs]

    def law(state, last, y, setpoints):
        y, setpoints = (np.where(angles, wrapped(each), each) for each in (y, setpoints))
        u = controller.step(y, setpoints if spec.preview else setpoints[0])
        assert controller.status == Status.OK
        return u

    return law


def held(spec, setpoint, samples):
    return np.tile(setpoint, (samples + spec.prediction_horizon, 1))


@pytest.mark.parametrize("name", study(["cart_pole", "unicycle", "batch_reactor"], quick=["cart_pole"]))
def test_each_example_comes_near_its_optimum(name):
    spec, make = built(name)
    run, (weight, move_weight) = simulate(spec, None, make()), weights(spec)
    moves = np.diff([[signal.nominal for signal in spec.inputs], *run.u], axis=0)
    cost = run.ise @ weight + (moves**2).sum(axis=0) @ move_weight
    state, setpoints = spec.scenario.state or spec.model.guess, held(spec, run.setpoint[0], len(run.y))
    best, _ = closed_loop(spec, optimal(spec, state, run.z[0]), state, setpoints, run.z[0])
    assert cost == pytest.approx(best, rel=1e-3) and not run.status.any()


def test_a_tap_on_the_pole_costs_little_more_than_under_state_feedback():
    spec, make = built("cart_pole")
    ours, best = (
        closed_loop(spec, law, np.zeros(4), held(spec, np.zeros(4), 80), kicks={10: [0, 0, 0, 0.5]})[0]
        for law in (from_outputs(spec, make()), optimal(spec, np.zeros(4)))
    )
    assert ours == pytest.approx(best, rel=0.1)


def test_a_lasting_push_on_the_cart_leaves_no_offset():
    spec, make = built("cart_pole")
    run = simulate(spec, Scenario(samples=400, loads={"force": {10: 2}}), make())
    assert np.abs(run.y[-1]).max() < 2e-4 and run.u[-1] == pytest.approx(-2, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_ten_laps_with_a_heading_that_wraps(precision):
    spec, lap = replace(example("unicycle"), preview=True), 80
    heading = 2 * np.pi * np.arange(10 * lap + spec.prediction_horizon) / lap
    circle, state = np.column_stack([np.sin(heading), 1 - np.cos(heading), heading]), [0, -0.3, 0]
    (controller := compiled(spec, precision, flags="-O1")).reset([0, 0], state, x=state)
    cost, y = closed_loop(spec, from_outputs(spec, controller), state, circle)
    # From the second lap on there is nothing left to pay.
    best, _ = closed_loop(spec, optimal(spec, state), state, circle[: lap + spec.prediction_horizon])
    assert cost == pytest.approx(best, rel=1e-4)
    assert np.abs(y - circle[: len(y)])[lap:].max() < 1e-5


@pytest.mark.slow
def test_a_fouled_batch_is_estimated_and_comes_near_its_optimum():
    spec, make = built("batch_reactor")
    controller, state, z = make(), spec.model.guess, [0.75 * spec.disturbances[0].nominal]
    controller.reset([20], [20], x=state)
    (ours, y), (best, ideal) = (
        closed_loop(spec, law, state, held(spec, [95], 240), z)
        for law in (from_outputs(spec, controller), optimal(spec, state, z))
    )
    assert ours == pytest.approx(best, rel=1e-4) and y[-1] == pytest.approx(95, abs=0.06)
    assert controller.disturbances == pytest.approx(z, rel=1e-3)


@cache
def best_yield():
    spec = replace(example("batch_reactor"), sample_time=2)
    return most_at_the_end(spec, 60, 2, spec.disturbances[0].nominal)


@pytest.mark.parametrize(
    ("sample_time", "moves", "precision", "loss"),
    study(
        [(4, None, "float64", 5e-4), (2, 6, "float32", 1.5e-3), (0.5, (20,) * 12, "float64", 0.01)],
        quick=[(4, None, "float64", 5e-4)],
    ),
)
def test_a_tariff_alone_gets_the_most_out_of_a_batch(sample_time, moves, precision, loss):
    spec, end = example("batch_reactor"), round(120 / sample_time)
    spec = replace(
        spec,
        sample_time=sample_time,
        model=replace(spec.model, outputs=lambda x, u, z: [x[4], x[2]]),
        inputs=[replace(spec.inputs[0], move_weight=None)],
        outputs=[Output("temperature", weight=0), Output("product", weight=0, measured=False, tariff=0)],
        prediction_horizon=end,
        control_horizon=moves,
        scenario=Scenario(samples=end + 1, settings={"product": {"tariff": {end: -1, end + 1: 0}}}),
    )
    run = simulate(spec, None, compiled(spec, precision, flags="-O1" if end > 100 else "-O0"))
    assert -run.bill == run.y[-1, 1] == pytest.approx(best_yield(), rel=loss) and not run.status.any()
