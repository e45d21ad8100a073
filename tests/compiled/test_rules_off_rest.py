"""Rules on inputs and hidden states, and the check of a model on its way to a limit."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, command_line, compiled, loop

from benchmarks.nonlinear import published, weighted
from mpcgen import Fuzzy, Input, Ode, Output, Reference, Scenario, Spec, SpecError, load_spec, simulate
from mpcgen.analysis.model_fit import fit_warnings
from mpcgen.build import describe_defaults
from mpcgen.models.equations.traced import Point
from mpcgen.models.rules.rule_base import source_ode
from mpcgen.resolve import resolve
from mpcgen.simulation.plants import start_plant


def iae(spec):
    return weighted(spec, simulate(spec, None, compiled(spec)).iae)


@pytest.mark.parametrize(
    "name, axis, excess",
    [
        ("evaporator", "cooling", 0.005),
        ("four tanks, minimum phase", "x[2]", 0.025),
        ("four tanks, non-minimum phase", "x[2]", 0.01),
    ],
)
@pytest.mark.slow
def test_automatic_rules_control_as_well_as_their_equations(name, axis, excess):
    rules = published(name, "rules")
    assert f"; {axis} at " in describe_defaults(resolve(rules))
    assert fit_warnings(resolve(rules)) == []
    assert iae(rules) < (1 + excess) * iae(published(name, "equations"))


def cascade(centers=None, delay=0.0, **settings):
    """A valve that acts as a root fills a hidden tank, which drains into a measured one."""
    ode = Ode(
        lambda x, u, z: [0.3 * (np.sqrt(u[0]) - np.sqrt(x[0])), 0.1 * (np.sqrt(x[0]) - 0.5 * x[1])],
        lambda x, u, z: [x[1] + 0.1 * x[0]],
        guess=[1, 2],
        output_delay=delay,
    )
    model = replace(Fuzzy.auto(ode, {"y": (1.5, 3)}), centers=centers)
    u = {"min": 0.1, "max": 4, "nominal": 1, "move_weight": 0.1}
    return loop(model, u=u, scenario=Scenario(samples=25, setpoints={"y": 2.8}), **settings)


CENTERS = {"y": (1.5, 3), "u": (0.3, 1, 3), "x[0]": (0.5, 1.5, 3)}


@pytest.mark.parametrize("delay", [0, 0.5])
def test_a_rule_away_from_rest_steps_as_the_equations_do(delay):
    process = resolve(cascade(CENTERS, delay)).process
    rules, x, u, z = process.shared, np.array([1.5, 2.85]), np.array([3.0]), np.zeros(0)
    plant, _ = start_plant(process, process.nominal)
    plant.x = x
    plant.advance(u, z)
    point = rules.point_at(Point(u, np.array([3.0]), z, x))[None]
    later = point[0, : rules.states] + rules.change(point, rules.weights(point, np.zeros(1)))[0]
    assert later[1] + rules.kept_origin[0] == pytest.approx(plant.x[0], abs=2e-4)
    assert later[rules.readings[0]] + process.nominal.y[0] == pytest.approx(plant.measure(z)[0], abs=2e-4)
    assert abs(plant.x[0] - x[0]) > 0.1


def test_the_c_and_the_reference_agree_on_them():
    spec = cascade(CENTERS)
    spec = replace(spec, model=replace(spec.model, move_weights=[0.05, 2]))
    ours, theirs = (simulate(spec, None, make(spec)) for make in (compiled, Reference))
    assert ours.u == pytest.approx(theirs.u, abs=0.02)


def test_they_start_from_a_given_state():
    controller = compiled(cascade(CENTERS))
    controller.reset([1.0], [2.2], x=[2.0, 2.0])
    assert controller.state == pytest.approx([2.0, 2.0])


@pytest.mark.slow
def test_tune_writes_them_out_and_they_verify(tmp_path, unoptimised):
    source, tuned = tmp_path / "cascade.py", tmp_path / "tuned.py"
    folders = [str(ROOT), str(ROOT / "tests"), str(ROOT / "tests" / "compiled")]
    source.write_text(
        f"import sys\nsys.path += {folders}\nfrom test_rules_off_rest import cascade\nspec = cascade()\n"
    )
    for arguments in (("tune", source, "--out", tuned), ("verify", tuned)):
        result = command_line(*arguments)
        assert result.returncode == 0, result.stdout + result.stderr
    centers = {name: tuple(own) for name, own in load_spec(tuned).model.centers.items()}
    assert centers == resolve(cascade()).spec.model.centers and "u" in centers


def test_other_algorithms_keep_their_rules_at_steady_states():
    assert list(resolve(cascade()).spec.model.centers) != ["y"]
    assert list(resolve(cascade(algorithm="fdmc-npl")).spec.model.centers) == ["y"]
    wide, plain = (cascade(centers, algorithm="fdmc-npl") for centers in (CENTERS, {"y": CENTERS["y"]}))
    assert np.array_equal(simulate(wide).u, simulate(plain).u)


def test_the_added_axes_count_towards_max_rules():
    spec = cascade()
    assert len(resolve(replace(spec, model=replace(spec.model, max_rules=6))).blended.rules) <= 6


def test_centers_on_a_state_that_the_ode_has_lost_are_named():
    with pytest.raises(SpecError, match=r"centers on 'x\[2\]'.*tune the spec again"):
        compiled(cascade({"y": (1.5, 3), "x[2]": (1, 2)}))


def ball(level):
    return np.pi * level * (3 - level) + 0.02


def funnel(level):
    return 2 * level**2 + 0.05


def tank(area, centers, algorithm, **limit):
    ode = Ode(lambda x, u, z: [(u[0] - 0.05 * np.sqrt(x[0])) / area(x[0])], lambda x, u, z: [x[0]], guess=[1])
    return Spec(
        name="tank",
        sample_time=5,
        model=Fuzzy.grid(ode, {"level": centers}) if centers else ode,
        algorithm=algorithm,
        prediction_horizon=30,
        control_horizon=3,
        inputs=[Input("inflow", min=0, max=0.15, move_weight=300)],
        outputs=[Output("level", nominal=1.5, **limit)],
    )


def beyond_limit(spec, setpoint):
    [output], scenario = spec.outputs, Scenario(samples=150, setpoints={"level": {2: setpoint}})
    y = simulate(spec, scenario, compiled(spec) if spec.algorithm == "nmpc" else None).y
    return output.min - y.min() if output.max is None else y.max() - output.max


COARSE, FINE = [0.12, 0.6, 1.5], [0.1, 0.15, 0.22, 0.3, 0.45, 0.6, 0.8, 1.1, 1.5]


@pytest.mark.parametrize(
    "spec, setpoint, words",
    [
        (tank(ball, COARSE, "fdmc-npl", min=0.1), 0.18, "its min of 0.1.*add centers"),
        (tank(ball, COARSE, "fdmc-sl", min=0.1), 0.18, "its min of 0.1"),
        (tank(ball, COARSE, "nmpc", min=0.1), 0.18, "its min of 0.1.*add centers"),
        (tank(ball, FINE, "fdmc-npl", min=0.1), 0.18, "'nmpc', which predicts well"),
        (tank(ball, [], "dmc", max=2.9), 2.895, "linear.*its max"),
    ],
)
def test_a_model_that_lets_the_plant_through_a_limit_is_warned_of(spec, setpoint, words):
    [warning] = fit_warnings(resolve(spec))
    assert re.search(words, warning), warning
    assert beyond_limit(spec, setpoint) > 0.01


@pytest.mark.parametrize(
    "spec",
    [
        tank(ball, FINE, "nmpc", min=0.1),
        tank(lambda level: 4, COARSE, "fdmc-npl", min=0.1),
        tank(lambda level: 4, [], "dmc", min=0.1),
    ],
)
def test_one_that_keeps_it_is_not(spec):
    assert fit_warnings(resolve(spec)) == []
    assert beyond_limit(spec, 0.18) < 0


def test_the_check_goes_beyond_the_ranges_of_automatic_rules():
    spec = tank(funnel, [], "nmpc", min=0.2)
    short, whole = (
        replace(spec, model=Fuzzy.auto(source_ode(spec.model), {"level": (low, 1.5)})) for low in (1, 0.2)
    )
    assert "widen the ranges to the limit" in fit_warnings(resolve(short))[0]
    assert fit_warnings(resolve(whole)) == []
