"""Which limits bind: against values known by hand, and against the plan and prediction of random plants."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from random_specs import fuzzy_spec, linear_spec, ode_spec
from support import both, compiled, lag, loop, study

from mpcgen import Disturbance, Economics, Input, Limit, Output, Reference, Status, simulate
from mpcgen.build import prepare
from mpcgen.resolve import resolve
from mpcgen.toolchain.emulated import EmulatedController


def on_a_chip(spec):
    pytest.importorskip("unicorn", reason="needs the embedded extra")
    built = prepare(spec, None, "cortex-m4f")
    return EmulatedController(built.package, built.firmware)


def pair(**settings):
    """Each output follows its own input, with a gain of 1."""
    inputs = [Input(name, min=-2, max=2, move_weight=0.01) for name in "ab"]
    signals = {"inputs": inputs, "outputs": [Output("p"), Output("q")], "prediction_horizon": 8}
    loads = [0] * len(settings.get("disturbances", ()))
    return loop([[lag(1, 2), 0, *loads], [0, lag(1, 2), *loads]], **signals | settings)


@both
def test_an_input_binds_at_the_move_just_made(make):
    controller = make(loop(u={"min": 0, "max": 1, "max_move": 0.5}))
    assert controller.binding == {"u": ("min",)}
    controller.step([0], [50])
    assert controller.plan[1] == pytest.approx(1) and controller.binding == {"u": ("max_move",)}
    controller.step([0], [50])
    controller.track([0.7])
    assert controller.binding == {"u": ("max", "max_move")}
    controller.step([0], [50])
    assert controller.binding == {"u": ("max",)}
    controller.set_limits("u", max=1.001)
    assert controller.binding == {}
    controller.set_limits("u", max=0.9)
    assert controller.binding == {"u": ("max",)}


def test_an_input_with_levels_binds_at_the_outer_ones():
    controller = compiled(loop(u={"levels": [0, 0.5, 1], "move_weight": 0.01}))
    for wanted, u, binding in ((9, 1, {"u": ("max",)}), (1, 0.5, {}), (-9, 0, {"u": ("min",)})):
        controller.reset([0.5], [1])
        assert controller.step([1], [wanted]) == u and controller.binding == binding


@both
def test_an_output_binds_anywhere_along_the_plan(make):
    controller = make(loop(y={"min": -1, "max": 1, "scheduled": True}))
    controller.step([0], [0.5])
    assert controller.binding == {}
    controller.set_limits("y", max=[1] * 19 + [0.4])
    controller.step([0], [0.5])
    assert controller.binding == {"y": ("max",)}


@both
def test_a_limit_that_is_held_binds_although_it_is_not_crossed(make):
    controller = make(loop(y={"min": -1, "hard": True}))
    controller.step([0], [-3])
    assert controller.status == Status.OK and controller.binding == {"y": ("min",)}


@both
def test_nothing_binds_where_the_law_has_no_limits(make):
    for spec in (loop(), loop(y={"max": 1}, solver="analytic")):
        controller = make(spec)
        controller.step([2], [3])
        assert controller.binding == {} and not hasattr(controller, "target_binding")


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_wide_range_does_not_make_its_other_side_bind(precision):
    controller = compiled(loop(u={"min": 0, "max": 9e4}), precision)
    assert 0.001 < controller.step([0], [0.01])[0] < 0.02 and controller.binding == {}
    controller.step([0], [-1])
    assert controller.binding == {"u": ("min",)}


def test_a_circle_is_one_limit_and_a_supply_binds_only_now():
    limits = [Limit.circle("round", ["a", "b"], 1), Limit("supply", {"a": 1, "b": 1}, min=-3, max=3)]
    controller = compiled(pair(limits=limits, preview=True))
    for angle in np.arange(12) * np.pi / 6:
        controller.reset([0, 0], [0, 0])
        controller.step([0, 0], [5 * np.cos(angle), 5 * np.sin(angle)])
        assert controller.binding == {"round": ("max",)}
    controller.set_limits("round", max=10)
    controller.reset([0, 0], [0, 0])
    controller.step([0, 0], [[0, 0]] * 3 + [[-1.7, -1.7]] * 5)
    assert controller.plan[-1].sum() < -2.99 and controller.binding == {}
    controller.step([0, 0], [-5, -5])
    assert controller.binding == {"supply": ("min",)}


def test_a_sum_reads_the_forecast():
    limits = [Limit("gap", {"p": 1, "d": -1}, max=1)]
    controller = compiled(pair(limits=limits, disturbances=[Disturbance("d")], forecast=True))
    controller.step([0, 0], [0.5, 0], [0])
    assert controller.binding == {}
    controller.step([0, 0], [0.5, 0], [0] * 7 + [-0.8])
    assert controller.binding == {"gap": ("max",)}


@both
def test_the_target_binds_at_its_margin(make):
    outputs = [Output("p", max=1, margin=0.25), Output("q", min=-5, max=5, margin=1)]
    controller = make(pair(outputs=outputs, economics=Economics(lambda u, y, z: u[1] - y[0])))
    controller.step([0, 0])
    assert controller.target[0] == pytest.approx(0.75)
    assert controller.target_binding == {"b": ("min",), "p": ("max",)} and "p" not in controller.binding
    controller.set_prices([0, -1], [-1, 0])
    controller.set_limits("p", max=4)
    controller.set_limits("q", max=2)
    controller.step([0, 0])
    assert controller.target_binding == {"a": ("max",), "q": ("max",)}


@pytest.mark.parametrize("make", [compiled, Reference, pytest.param(on_a_chip, marks=pytest.mark.slow)])
def test_joint_limits_bind_at_the_target(make):
    limits = [Limit.circle("round", ["a", "b"], 1), Limit("gap", {"q": 1, "d": -1}, min=-0.5, rank=1)]
    settings = {"disturbances": [Disturbance("d")], "forecast": True, "limits": limits}
    controller = make(pair(economics=Economics(lambda u, y, z: u[1] - u[0]), **settings))
    controller.step([0, 0], None, [-1])
    assert controller.target_binding == controller.binding == {"round": ("max",)}
    controller.step([0, 0], None, [-1] * 7 + [0.2])
    assert controller.target_binding == {"round": ("max",), "gap": ("min",)}
    controller.set_limits("round", max=9)
    controller.step([0, 0], None, [-2])
    assert controller.target_binding == {"a": ("max",), "b": ("min",)}


@both
def test_a_program_keeps_its_own_attributes_of_these_names(make):
    controller = make(pair(economics=Economics(lambda u, y, z: u[0])))
    controller.binding, controller.target_binding = ["eth0"], "tcp"
    twin = copy.copy(controller)
    assert (twin.binding, twin.target_binding) == (["eth0"], "tcp")


class Watched:
    """Notes how far inside each limit every plan stays, as a part of the span, and whether it was named."""

    def __init__(self, spec, controller):
        self.problem, self.controller, self.named, self.others = resolve(spec), controller, [], []

    def reset(self, u, y, z):
        self.controller.reset(u, y, z)
        self.u = self.controller.plan[0]

    def step(self, y, setpoint, z=()):
        problem, controller, spec = self.problem, self.controller, self.problem.spec
        before, self.u = self.u, controller.step(y, setpoint, z)
        binding, ahead = controller.binding, controller.prediction
        plan = controller.plan[np.minimum(np.arange(len(ahead)), len(controller.plan) - 1)]
        watched = [*zip(spec.inputs, self.u, problem.input_span, strict=True)]
        if problem.solver == "qp":
            watched += zip(spec.outputs, ahead.T, problem.output_span, strict=True)
        for limit, each in zip(spec.limits, problem.sums, strict=True):
            values = each.value(plan, ahead, np.array(z))
            watched.append((limit, values if each.on_outputs.any() else values[0], each.span))
        rooms = {}
        for signal, values, span in watched:
            for side, sign in (("min", 1), ("max", -1)):
                if getattr(signal, side) is not None:
                    rooms[signal.name, side] = np.min(sign * (values - getattr(signal, side))) / span
        for signal, move in zip(spec.inputs, self.u - before, strict=True):
            if signal.max_move is not None:
                rooms[signal.name, "max_move"] = 1 - abs(move) / signal.max_move
        for (name, side), room in rooms.items():
            (self.named if side in binding.get(name, ()) else self.others).append(room)
        assert {(name, side) for name in binding for side in binding[name]} <= set(rooms)
        return self.u


def with_sums(spec):
    """A limit on all the inputs together, and one on an input and an output."""
    problem = resolve(spec)
    shares = dict(zip([s.name for s in spec.inputs], 1 / problem.input_span, strict=True))
    middle, first = problem.nominal.u @ (1 / problem.input_span), spec.inputs[0].name
    mixed = {first: shares[first], spec.outputs[0].name: 1 / problem.output_span[0]}
    level = problem.nominal.u[0] * shares[first] + problem.nominal.y[0] / problem.output_span[0]
    limits = [Limit("all", shares, max=middle + 0.2), Limit("mixed", mixed, min=level - 0.2)]
    return replace(spec, limits=limits)


KINDS = {
    "dmc": linear_spec,
    "hard": lambda seed: linear_spec(seed, hard=True),
    "analytic": lambda seed: linear_spec(seed, solver="analytic"),
    "sums": lambda seed: with_sums(linear_spec(seed, "state-space")),
    "gpc": lambda seed: linear_spec(seed, "gpc"),
    "fdmc": lambda seed: fuzzy_spec(seed, "fdmc"),
    "fdmc-npl": lambda seed: with_sums(fuzzy_spec(seed, "fdmc-npl")),
    "mpc-no": lambda seed: fuzzy_spec(seed, "mpc-no", smooth=True),
    "nmpc": lambda seed: with_sums(ode_spec(seed)),
}


def watch(spec, controller, samples=70):
    watched = Watched(spec, controller)
    simulate(spec, replace(spec.scenario, samples=samples), watched)
    return np.array(watched.named), np.array(watched.others)


@pytest.mark.parametrize("precision", study(["float64", "float32"], quick=["float64"]))
@pytest.mark.parametrize("kind", KINDS)
def test_a_limit_is_named_where_the_plan_reaches_it(kind, precision):
    spec, single = KINDS[kind](1), precision == "float32"
    named, others = watch(spec, compiled(spec, precision, compact=single))
    assert named.max() < (2e-4 if single else 2e-6) and others.min() > (1e-5 if single else 1e-7)


@pytest.mark.parametrize("kind", ["sums", "analytic"])
def test_the_reference_names_the_same(kind):
    spec = KINDS[kind](1)
    named, others = watch(spec, Reference(spec), samples=40)
    assert named.max() < 2e-6 and others.min() > 1e-7
