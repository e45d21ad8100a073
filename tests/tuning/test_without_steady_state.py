"""Defaults, checks and tuning for plants that never rest, or are flat at the nominal point."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import compiled

from mpcgen import (
    Disturbance,
    Economics,
    Fuzzy,
    Input,
    Kalman,
    Ode,
    Output,
    Scenario,
    Spec,
    SpecError,
    StateSpace,
    TransferFunction,
    load_spec,
    simulate,
    tune,
)
from mpcgen.build import prepare
from mpcgen.resolve import resolve
from mpcgen.spec.errors import SpecWarning
from mpcgen.tuning import spec_file
from mpcgen.tuning.tuner import Tuner


def unicycle():
    return Spec(
        name="unicycle",
        sample_time=0.2,
        model=Ode(
            lambda x, u, z: [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]],
            lambda x, u, z: list(x),
            guess=[0, 0, 0],
            steady=False,
        ),
        inputs=[Input("speed", min=-0.6, max=0.6), Input("turn", min=-0.8, max=0.8)],
        outputs=[Output("x"), Output("y", weight=5), Output("heading", weight=0.1)],
        scenario=Scenario(samples=100, setpoints={"x": 1.5, "y": 1.5}),
    )


def batch():
    def rates(x, u, z):
        a, b, c, d, inside, jacket = x
        r1 = np.exp(20.9057 - 10000 / (inside + 273.15)) * a * b
        r2 = np.exp(38.9057 - 17000 / (inside + 273.15)) * a * c
        heat, capacity = 254.85 * (jacket - inside), 75.31 * a + 167.36 * b + 217.57 * c + 334.73 * d
        warming = (41840 * r1 + 25105 * r2 + heat) / capacity
        return [-r1 - r2, -r1, r1 - r2, r2, warming, (u[0] - jacket) / 3 - heat / 1303.1]

    return Spec(
        name="batch",
        sample_time=0.5,
        model=Ode(rates, lambda x, u, z: [x[4]], guess=[12, 12, 0, 0, 20, 20], steady=False),
        inputs=[Input("jacket", min=20, max=120, nominal=20)],
        outputs=[Output("temperature")],
        scenario=Scenario(samples=240, setpoints={"temperature": 95}),
    )


def car():
    def rates(x, u, z):
        _, heading, speed = x
        return [speed * np.sin(heading), speed * np.tan(u[1]) / 2.7, u[0] / 1200 - 4e-4 * speed**2]

    return Spec(
        name="car",
        sample_time=0.1,
        model=Ode(rates, lambda x, u, z: [x[0], x[2]], guess=[0, 0, 0], steady=False),
        inputs=[Input("force", min=-6000, max=4000), Input("steering", min=-0.5, max=0.5, max_move=0.03)],
        outputs=[Output("lane"), Output("speed")],
        scenario=Scenario(samples=200, setpoints={"speed": 15, "lane": {80: 3.5}}),
    )


def fed_batch():
    def rates(x, u, z):
        cells, sugar, volume = x
        growth, dilution = 0.4 * sugar / (0.5 + sugar + sugar**2 / 20), u[0] / volume
        return [(growth - dilution) * cells, dilution * (200 - sugar) - 2 * growth * cells, u[0]]

    return Spec(
        name="fed_batch",
        sample_time=0.1,
        model=Ode(rates, lambda x, u, z: [x[1], x[2]], guess=[1, 0.5, 2], steady=False),
        inputs=[Input("feed", min=0, max=0.5)],
        outputs=[Output("sugar"), Output("volume", weight=0, max=5)],
        scenario=Scenario(samples=120, setpoints={"sugar": 2}),
    )


def lag(rate, low, high, guess=0.0):
    return Spec(
        name="flat",
        sample_time=1,
        model=Ode(lambda x, u, z: [(rate(u[0]) - x[0]) / 10], lambda x, u, z: [x[0]], guess=[guess]),
        algorithm="nmpc",
        inputs=[Input("u", min=low, max=high)],
        outputs=[Output("y")],
    )


def published(spec, n, nu, weights):
    inputs = [replace(signal, move_weight=w) for signal, w in zip(spec.inputs, weights, strict=True)]
    return replace(spec, inputs=inputs, prediction_horizon=n, control_horizon=nu)


def warnings_of(spec):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpecWarning)
        return prepare(spec, None, None).warnings


def run_of(spec, scenario=None):
    return simulate(spec, scenario, compiled(spec))


def squared_errors(run):
    return ((run.y - run.setpoint) ** 2).sum(axis=0) @ [output.weight for output in run.spec.outputs]


def spending(steady):
    def rates(x, u, z):
        reaction = 0.02 * np.exp(0.06 * (x[1] - 60)) * x[0]
        return [-reaction, 80 * reaction + 0.1 * (u[0] - x[1])]

    return Spec(
        name="spending",
        sample_time=1,
        model=Ode(rates, lambda x, u, z: [x[1], x[0]], guess=[1, 25], steady=steady),
        algorithm="nmpc",
        inputs=[Input("jacket", min=10, max=120, nominal=25)],
        outputs=[Output("temperature", nominal=25), Output("reactant", weight=0, measured=False)],
    )


# The least squared errors are those of a tuning with next to no move weight.
@pytest.mark.parametrize(
    ("make", "least", "excess"),
    [(unicycle, 104.3, 0.01), (batch, 88_450, 0.01), (car, 3587, 0.02), (fed_batch, 2.66, 0.8)],
)
def test_the_defaults_control_a_plant_that_never_rests(make, least, excess):
    spec = make()
    assert warnings_of(spec) == warnings_of(replace(spec, scenario=None)) == []
    run = run_of(spec)
    assert not run.status.any()
    assert least <= squared_errors(run) <= (1 + excess) * least


def test_the_batch_reactor_has_its_published_cost():
    run = run_of(published(batch(), 30, 4, [0.01]))
    moves = np.diff(run.u[:, 0], prepend=20)
    assert squared_errors(run) + 0.01 * moves @ moves == pytest.approx(88_619, rel=1e-4)


def test_the_default_scenario_can_be_followed():
    run = run_of(replace(batch(), scenario=None, preview=True))
    assert np.ptp(run.setpoint) > 40
    assert np.abs(run.y - run.setpoint).mean() < 1


def test_the_linearisations_lie_along_the_scenario_from_its_state():
    spec = batch()
    assert resolve(spec).process.excursion.trajectory.points[-1].y == pytest.approx([95], abs=0.1)
    assert resolve(spec).runs_away
    spent = replace(spec, scenario=replace(spec.scenario, state=[0, 0, 12, 0, 20, 20]))
    assert not resolve(spent).runs_away


def test_a_scenario_that_leaves_the_plant_idle_is_no_reason_to_refuse():
    assert warnings_of(replace(unicycle(), scenario=Scenario(samples=50))) == []


def test_an_input_that_acts_nowhere_is_still_refused():
    spec = unicycle()
    with pytest.raises(SpecError, match="'horn' has no effect"):
        resolve(replace(spec, inputs=[*spec.inputs, Input("horn", min=0, max=1)]))


def test_a_tank_starts_empty_with_its_algebraic_part_solved():
    tank = Ode(
        lambda x, u, z: [u[0] - 0.2 * np.sqrt(np.fmax(x[0], 0))],
        lambda x, u, z: [x[1]],
        guess=[0, 7],
        algebraic=lambda x, u, z: [x[1] - 1 - 2 * x[0]],
        steady=False,
    )
    scenario = Scenario(samples=60, setpoints={"y": 9})
    problem = resolve(replace(lag(abs, 0, 1), model=tank, scenario=scenario))
    assert problem.nominal.x == pytest.approx([0, 1]) and problem.nominal.y == pytest.approx([1])
    assert problem.process.excursion.trajectory.points[-1].u == pytest.approx([0.4], abs=0.01)


def test_discrete_equations_are_steered_by_the_sample():
    stock = Ode(
        lambda x, u, z: [1.01 * x[0] + u[0]], lambda x, u, z: [x[0]], [1], steady=False, discrete=True
    )
    spec = replace(
        lag(abs, -1, 1), model=stock, sample_time=7, scenario=Scenario(samples=40, setpoints={"y": 10})
    )
    assert resolve(spec).process.excursion.trajectory.points[30].u == pytest.approx([-0.1], abs=0.005)
    assert run_of(spec).y[-1] == pytest.approx([10], abs=0.01)


def test_a_batch_starts_charged_as_the_model_and_as_the_plant():
    scenario, spec = Scenario(samples=3, setpoints={"temperature": 60}), spending(False)
    assert run_of(spec, scenario).y[0] == pytest.approx([25, 1])
    lags = [[TransferFunction([1], [10, 1])], [TransferFunction([-0.01], [50, 1])]]
    linear = replace(spec, model=lags, plant=spec.model, algorithm="dmc")
    assert simulate(linear, scenario).y[0] == pytest.approx([25, 1])


def test_a_spent_batch_is_warned_of_and_a_rough_guess_is_not():
    spec = spending(True)
    assert any("far from guess: x[0] is 0 there and not 1" in text for text in warnings_of(spec))
    with pytest.warns(SpecWarning, match="far from guess"):
        run_of(spec, Scenario(samples=3))
    assert warnings_of(lag(lambda u: u, -1, 1, guess=5)) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda spec: replace(spec, algorithm="state-space"), "'state-space' does not support"),
        (lambda spec: replace(spec, economics=Economics(lambda u, y, z: u[0])), "economics does not support"),
        (lambda spec: Fuzzy.grid(spec.model, {"temperature": [20, 90]}), "Fuzzy.grid does not support"),
        (lambda spec: Fuzzy.auto(spec.model, {"temperature": (20, 90)}), "Fuzzy.auto does not support"),
    ],
)
def test_what_needs_a_steady_state_is_refused_by_name(change, message):
    with pytest.raises(SpecError, match=f"{message}.*steady=False"):
        change(batch())


@pytest.mark.parametrize(
    ("rate", "high", "start", "wanted"),
    [
        (lambda u: np.fmax(u - 20, 0) / 20, 100, 30, 2),
        (lambda u: u**2, 3, 0.5, 4),
        (lambda u: np.fmin(np.fmax(u, 1), 2), 3, 1.2, 1.7),
        (lambda u: 1 + np.tanh(4 * (u - 3)), 4, 2.8, 1.2),
    ],
    ids=["dead zone", "square", "saturation", "all but flat"],
)
def test_a_flat_nominal_point_gets_sound_defaults(rate, high, start, wanted):
    spec = lag(rate, 0, high)
    assert not [text for text in warnings_of(spec) if "no input" in text or "far from" in text]
    run = run_of(spec, Scenario(samples=60, start={"u": start}, state=[rate(start)], setpoints={"y": wanted}))
    assert not run.status[5:].any()  # the first plans end on a corner of the saturation
    assert np.abs(run.y[30:] - wanted).max() < 0.01


def test_a_gain_that_reverses_is_warned_of():
    def reverses(high):
        return any("reverses" in text for text in warnings_of(lag(lambda u: u * np.exp(1 - u), 0, high)))

    assert reverses(2) and not reverses(0.9)


@pytest.mark.slow
def test_tune_runs_the_scenario_where_nothing_rests(unoptimised):
    sluggish = published(batch(), 12, 2, [50])
    assert run_of(tune(sluggish)).iae[0] < 0.8 * run_of(sluggish).iae[0]


def cart(**settings):
    """Its place and its speed are measured, and a wind pushes it."""
    return Spec(
        name="cart",
        sample_time=0.1,
        model=StateSpace([[0, 1], [0, -0.2]], [[0, 0], [1, 0.5]], np.eye(2), np.zeros((2, 2))),
        algorithm="state-space",
        inputs=[Input("force", min=-10, max=10)],
        outputs=[Output("place"), Output("speed", weight=0.1)],
        **{"disturbances": [Disturbance("wind")]} | settings,
    )


@pytest.mark.slow
def test_tune_finds_state_noise_for_a_speed():
    place, speed = tune(cart()).kalman.state_noise
    assert place == 0 < speed


@pytest.mark.slow
def test_tune_keeps_state_noise_and_estimates_and_writes_them(tmp_path):
    wind = Disturbance("wind", measured=False, wander=0.05)
    spec, source = cart(kalman=Kalman(state_noise=[0.001, 0.02]), disturbances=[wind]), tmp_path / "cart.py"
    source.write_text(f"import pickle\nspec = pickle.loads({pickle.dumps(spec)!r})\n")
    tuner = Tuner(spec, 1.6, None)
    spec_file.write(tmp_path / "tuned.py", source, spec, tuner.run().settings, tuner.bounds, [])
    tuned = load_spec(tmp_path / "tuned.py")
    assert tuned.kalman.state_noise == (0.001, 0.02) and tuned.disturbances == (wind,)
    controller = compiled(tuned)
    simulate(tuned, Scenario(samples=300, disturbances={"wind": {5: 2}}), controller)
    assert controller.disturbances == pytest.approx([2], abs=0.01)
