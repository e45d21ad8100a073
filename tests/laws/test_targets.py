"""The order of an economic target's aims, in every layer: ranks, joint limits and held set-points."""

from dataclasses import replace

import numpy as np
import pytest
from support import both, compiled, lag, loop, study

from benchmarks.cases import example
from mpcgen import (
    Disturbance,
    Economics,
    Hierarchy,
    Input,
    Limit,
    Output,
    Scenario,
    SpecError,
    Status,
    TransferFunction,
    optimal_operating_point,
    simulate,
)
from mpcgen.analysis.advice import advise
from mpcgen.resolve import resolve
from mpcgen.spec.errors import SpecWarning
from mpcgen.tuning.trial import Trial
from mpcgen.verification.agreement import compare


def heater(skin, outlet, cost=lambda u, y, z: u[0], hold=(), **settings):
    """The skin is at twice the fuel, and the outlet at the fuel."""
    return loop(
        [[lag(2, 2)], [lag(1, 2)]],
        u={"min": 0, "max": 100},
        outputs=[Output("skin", **skin), Output("outlet", **outlet)],
        economics=Economics(cost, hold=hold),
        model_horizon=70,
        **settings,
    )


def mixer(cost, hold=(), **settings):
    """The flow is a + b + the leak, and the strength a - b."""
    defaults = {
        "inputs": [Input(name, min=0, max=1, move_weight=1) for name in "ab"],
        "outputs": [Output("flow"), Output("strength")],
        "disturbances": [Disturbance("leak")],
        "economics": Economics(cost, hold=hold),
        "model_horizon": 70,
    }
    return loop([[lag(1, 2)] * 3, [lag(1, 2), lag(-1, 2), 0]], **defaults | settings)


def with_economics(spec, **changes):
    return replace(spec, economics=replace(spec.economics, **changes))


def tanks(**settings):
    """The level rests anywhere once b is half of a."""
    return loop(
        [[TransferFunction([0.1], [1, 0]), TransferFunction([-0.2], [1, 0])]],
        inputs=[Input(name, min=0, max=1, move_weight=1, weight=0.01) for name in "ab"],
        y={"min": -5, "max": 5},
        **settings,
    )


def most_flow(u, y, z):
    return -y[0]


def most_a(u, y, z):
    return -u[0]


# The spec, the held set-points, and the outputs at the target.
CASES = {
    "hard": (heater({"max": 100, "hard": True}, {"min": 60, "limit_weight": 1e4}), None, [100, 50]),
    "ranks": (heater({"max": 100, "rank": 7}, {"min": 60, "rank": 2}), None, [120, 60]),
    "weights": (heater({"max": 100, "limit_weight": 1}, {"min": 60, "limit_weight": 4}), None, [110, 55]),
    "limit before hold": (heater({"max": 100, "margin": 4}, {}, hold=["outlet"]), [None, 70], [96, 48]),
    "holds by weight": (heater({}, {"weight": 4}, hold=["skin", "outlet"]), [100, 60], [110, 55]),
    "hold before cost": (mixer(most_flow, ["strength"]), [np.nan, 0.4], [1.6, 0.4]),
    "supply before ranks": (
        mixer(
            lambda u, y, z: u[0],
            outputs=[Output("flow", min=1.8, rank=1), Output("strength")],
            limits=[Limit("supply", {"a": 1, "b": 1, "leak": 1}, max=1.5)],
        ),
        None,
        [1.5, -0.5],
    ),
    "circle": (
        mixer(most_flow, ["strength"], limits=[Limit.circle("round", ["a", "b"], 0.8 / (1 - 2e-6))]),
        [0, 0],
        [0.8 * np.sqrt(2) * np.cos(np.pi / 20), 0],  # equal inputs meet the middle of a side
    ),
    "ranked sum": (
        heater(
            {"max": 100, "rank": 2}, {}, limits=[Limit("both", {"skin": 1, "outlet": 1}, min=180, rank=1)]
        ),
        None,
        [120, 60],
    ),
    "nearest": (mixer(lambda u, y, z: 0 * u[0], ["strength"]), [0, 0.4], [0.4, 0.4]),
    "held level": (tanks(economics=Economics(most_a, hold=["y"])), [3], [3]),
    "level in a sum": (
        tanks(economics=Economics(most_a), limits=[Limit("head", {"y": 1, "a": 4}, max=1, rank=1)]),
        None,
        [-3],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_c_keeps_the_order(case):
    spec, setpoint, expected = CASES[case]
    controller = compiled(spec)
    controller.step(np.zeros(len(expected)), setpoint, np.zeros(len(spec.disturbances)))
    assert controller.target == pytest.approx(expected, abs=1e-9)
    assert not controller.status & (Status.BAD_INPUT | Status.NOT_CONVERGED)


@pytest.mark.parametrize("case", CASES)
def test_the_layers_in_python_keep_the_order(case):
    spec, setpoint, expected = CASES[case]
    assert optimal_operating_point(spec, setpoint=setpoint).y == pytest.approx(expected, rel=1e-6, abs=1e-4)
    hierarchy = Hierarchy(with_economics(spec, period=9, target="plant"))
    rest = np.zeros(len(spec.inputs)), np.zeros(len(expected)), np.zeros(len(spec.disturbances))
    for tolerance in (1e-4, 1e-7):  # the LSSO, and then the target on the plant
        hierarchy.track(rest[0])
        hierarchy.step(*rest[1:], setpoint)
        assert hierarchy.target == pytest.approx(expected, abs=tolerance) and not hierarchy.failure


def test_a_conflict_that_the_spec_leaves_open_is_named_and_shared():
    spec = with_economics(heater({"max": 100}, {"min": 60}), target=None)
    hierarchy = Hierarchy(spec)
    hierarchy.step([0, 0])
    assert "skin max 100, outlet min 60" in hierarchy.failure and Status.NOT_CONVERGED in hierarchy.status
    assert hierarchy.target == pytest.approx([104, 52], abs=1e-4)
    hierarchy.set_limits("outlet", min=30)
    hierarchy.step([0, 0])
    assert hierarchy.target == pytest.approx([60, 30], abs=1e-4) and not hierarchy.failure


@pytest.mark.parametrize("target", ["controller", "plant", None])
def test_every_layer_follows_a_joint_limit_that_changes(target):
    supply = Limit("supply", {"a": 1, "b": 1, "leak": 1}, max=1.5)
    spec = with_economics(mixer(most_flow, ["strength"], limits=[supply]), period=10, target=target)
    scenario = Scenario(
        samples=75,
        setpoints={"strength": {0: 0.2, 33: -0.1}},
        disturbances={"leak": {15: 0.3}},
        settings={"supply": {"max": {25: 1}}},
    )
    run = simulate(spec, scenario, compiled(spec))
    assert run.setpoint[33] == pytest.approx([1, -0.1], abs=1e-7)
    assert run.u[-1] == pytest.approx([0.3, 0.4], abs=1e-6)


@both
def test_a_step_reads_only_the_held_setpoints(make):
    controller = make(mixer(most_flow, ["strength"]))

    def target(setpoint):
        controller.track([0.5, 0.3])
        controller.step([0.8, 0.2], setpoint, [0])
        return (*controller.target.round(9), controller.status)

    controller.reset([0.5, 0.3], [0.8, 0.2], [0])
    assert target(None) == (1.8, 0.2, Status.OK)
    for setpoint in ([None, 0.5], [np.nan, 0.5], [np.inf, 0.5], [1e300, 0.5], [0.1, 0.5], None):
        assert target(setpoint) == (1.5, 0.5, Status.OK)
    assert target([1, np.nan]) == (1.5, 0.5, Status.BAD_INPUT)
    assert target([1, 3]) == (1, 1, Status.OK)
    controller.set_limits("a", max=4)
    assert target(None) == (5, 3, Status.OK)  # the caller's own, and not what could be reached of it
    controller.set_prices(None, None)
    assert target([1, 0.25]) == (1, 0.25, Status.OK)
    controller.set_prices([1, 1], [0, 0])
    assert target([1, 0.25]) == (0.25, 0.25, Status.OK)


@both
def test_a_held_output_that_starts_unknown_stays_at_its_first_value(make):
    controller = make(mixer(most_flow, ["strength"]))
    controller.reset([0.5, 0.3], [0.8, np.nan], [0])
    controller.step([0.8, 0.2], None, [0])
    assert controller.target == pytest.approx([1.8, 0.2])


@both
def test_held_outputs_follow_their_weights_in_force(make):
    controller = make(heater({}, {}, hold=["skin", "outlet"], tunable=True))
    for weight, fuel in ((1, 52), (4, 55), (0, 50)):
        controller.set_weights("outlet", weight=weight)
        controller.reset([0], [0, 0])
        controller.step([0, 0], [100, 60])
        assert controller.target == pytest.approx([2 * fuel, fuel])


def test_a_held_output_keeps_its_preview():
    spec = with_economics(mixer(most_flow, ["strength"], preview=True), period=100)
    scenario = Scenario(samples=60, setpoints={"strength": {0: 0.2, 30: 0.6, 45: 3}})
    controller = compiled(spec)
    run = simulate(spec, scenario, controller)
    assert run.setpoint[[20, 35, 50], 1] == pytest.approx([0.2, 0.6, 1])
    assert compare(spec, controller, "float64", scenario).ok


def test_an_optimum_inside_the_limits_keeps_the_held_setpoint():
    spec = with_economics(mixer(lambda u, y, z: (y[0] - 1) ** 2, ["strength"]), period=1000)
    run = simulate(spec, Scenario(samples=60, setpoints={"strength": {0: 0.2, 20: -0.3}}), compiled(spec))
    assert run.setpoint[[0, 19, 20, 59]] == pytest.approx(
        np.array([[1, 0.2]] * 2 + [[1, -0.3]] * 2), abs=1e-7
    )
    assert run.y[-1] == pytest.approx([1, -0.3], abs=1e-6)


def test_a_load_leaves_no_offset_in_a_held_output():
    spec = mixer(most_flow, ["strength"])
    scenario = Scenario(samples=45, setpoints={"strength": 0.2}, loads={"a": -0.3})
    assert simulate(spec, scenario, compiled(spec)).y[-1] == pytest.approx([1.2, 0.2], abs=1e-5)


@pytest.mark.parametrize(
    "mistake, cause",
    [
        (lambda: mixer(most_flow, ["flw"]), r"hold names 'flw'.*\['flow', 'strength'\]"),
        (lambda: mixer(most_flow, ["a"]), "equal min and max"),
        (lambda: Economics(most_flow, hold={"flow": 1}), "list of outputs' names"),
        (lambda: heater({"weight": 0}, {}, hold=["skin"]), "weight is 0"),
        (lambda: optimal_operating_point(mixer(most_flow), setpoint=[1, 0]), "Economics hold"),
        (lambda: optimal_operating_point(mixer(most_flow, ["flow"]), setpoint=[None, 0]), "finite"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises(SpecError, match=cause):
        mistake()


@pytest.mark.parametrize(
    "hold, message", [((), "switch economics off.*hold="), (["strength"], "ignored.*hold")]
)
def test_setpoints_that_mislead_are_warned_of(hold, message):
    spec = mixer(most_flow, hold, scenario=Scenario(samples=2, setpoints={"flow": 1}))
    with pytest.warns(SpecWarning, match=message) as caught:
        simulate(spec)
    assert str(caught[0].message) in advise(resolve(spec))


def test_a_tuning_is_tried_on_every_setpoint():
    problem = resolve(
        mixer(most_flow, ["strength"], scenario=Scenario(samples=30, setpoints={"strength": 0}))
    )
    assert Trial(problem)(problem).iae == 0


def shell(**changes):
    """As it was posed, on the plain example's tuning."""
    spec = example("shell")
    outputs = [
        Output("top_end", min=-0.5, max=0.5),
        Output("side_end"),
        Output("bottom_temp", min=-0.5, **changes),
    ]
    economics = Economics(lambda u, y, z: u[2], period=100, hold=["top_end", "side_end"])
    return replace(spec, outputs=outputs, economics=economics, scenario=None)


@pytest.mark.parametrize("precision", study(["float64", "float32"], quick=["float64"]))
def test_the_shell_problem(precision):
    spec, both_high = shell(), {"middle_duty": {400: 0.5}, "upper_duty": {400: 0.5}}
    scenario = Scenario(samples=800, setpoints={"top_end": 0, "side_end": 0}, disturbances=both_high)
    run = simulate(spec, scenario, compiled(spec, precision))
    for sample, z, u in ((399, 0, [0.5, -0.0875, -0.3181]), (799, 0.5, [0.0059, -0.0356, -0.2178])):
        assert run.u[sample] == pytest.approx(u, abs=1e-4) == optimal_operating_point(spec, [z, z]).u
        assert run.y[sample, :2] == pytest.approx(0, abs=2e-5)
    assert not (run.status & Status.NOT_CONVERGED).any()


@pytest.mark.parametrize("tracks", [False, True])
def test_the_shell_problem_with_the_top_draw_held(tracks):
    spec = shell(rank=1)
    controller = compiled(spec)

    class Operator:
        reset = controller.reset

        def step(self, y, setpoint, z):
            u = controller.step(y, [0, 0, None], z)
            if tracks:
                u[0] = 0.2
                controller.track(u)
            return u

    controller.set_limits("top_draw", min=0.2, max=0.2)
    run = simulate(spec, Scenario(samples=400), Operator())
    gains = np.array([[4.05, 1.77, 5.88], [5.39, 5.72, 6.90]])
    assert run.u[-1] == pytest.approx([0.2, *np.linalg.solve(gains[:, 1:], -0.2 * gains[:, 0])], abs=1e-5)
    assert run.y[-1, :2] == pytest.approx(0, abs=1e-5) and run.y[:, 2].min() > -0.5
