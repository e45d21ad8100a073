"""The reference, the compiled controller and the emulated one take the same calls, and refuse the same."""

import importlib.util
import inspect
import os
from functools import cache, partial
from unittest import mock

import numpy as np
import pytest
from support import lag, loop

from mpcgen import Disturbance, Economics, Input, Output, Reference, StateSpace, calls, interface
from mpcgen.design.controller import design_controller
from mpcgen.design.platform import Platform
from mpcgen.emit.package import render_package
from mpcgen.protocol import Controller
from mpcgen.resolve import resolve
from mpcgen.toolchain.cross import cross_compile
from mpcgen.toolchain.emulated import EmulatedController
from mpcgen.toolchain.loading import load_scratch
from mpcgen.toolchain.targets import find_target

N = 6
SPECS = {
    "full": loop(
        [[lag(1, 3), lag(0.3, 2), lag(1, 2)], [lag(0.5, 4), lag(2, 3), 0]],
        inputs=[
            Input("a", min=-1, max=1, max_move=0.5, move_weight=1),
            Input("b", min=-2, max=2, move_weight=1),
        ],
        outputs=[Output("p", min=-3, max=3, scheduled=True), Output("q", max=2)],
        disturbances=[Disturbance("d")],
        economics=Economics(lambda u, y, z: u[0] - y[1]),
        prediction_horizon=N,
        control_horizon=2,
        preview=True,
        forecast=True,
        tunable=True,
    ),
    "filter": loop(
        StateSpace([[0, 1], [0, -0.2]], [[0, 0, 0], [1, 0.5, -1]], [[1, 0]]),
        y={"period": 8},
        disturbances=[Disturbance("wind", measured=False), Disturbance("slope")],
        algorithm="state-space",
    ),
    # Its C has no setter at all.
    "bare": loop(y={"max": 5}, solver="analytic"),
}
SAMPLE = {"full": ([0.1, 0.2], [1, 1.5], [0.1]), "filter": ([0.1], [1], [0, 0.1]), "bare": ([0.1], [1])}
RAMP = np.linspace(0.1, 0.6, N)
call = mock.call

GOOD = {
    "full": [
        call.step((0, 1), np.array([1, 2]), 0.5),
        call.step([0, 1], np.array([RAMP, -RAMP]).T, RAMP),
        call.step([0, 1], np.ones((N, 2)), RAMP[:, None]),
        call.step({"p": 0.1, "q": 0.2}.values(), z=[0]),
        call.step([np.nan, 0], [np.inf, 1], [0]),
        call.reset([0.2, 0.1], [1, 0.5]),
        call.reset(u=[np.nan, 0], y=[1, 0], z=0.3),
        call.track([0.3, np.nan]),
        call.set_limits("a", max=0.1, max_move=np.inf),
        call.set_limits("b", min=-np.inf, max=0),
        call.set_limits("p", max=RAMP),
        call.set_limits("p", max=0.2),
        call.set_limits("q", max=0.3),
        call.set_rest("a", [0.5]),
        call.set_weights("a", weight=2, move_weight=0),
        call.set_weights("q", weight=[3]),
        call.set_weights("q"),
        call.set_prices([-1, 1], np.zeros(2)),
    ],
    "filter": [
        call.step([7.9], [-7], [np.nan, 0.2]),
        call.reset([0.2], [1], [5, 0.1]),
        call.reset([0.2], [1], at_rest=False),
        call.reset(0.2, 1, None, (1, -0.5)),
        call.reset([0.2], [np.nan], x=np.array([1, 2]), at_rest=False),
        call.reset([0.2], [np.nan], at_rest=False),
    ],
    "bare": [
        call.step(0, 1),
        call.step([0], [1], []),
        call.reset(0, 1, []),
        call.set_limits("y", max=1),
        call.set_limits("u"),
    ],
}
BAD = {
    "full": [
        (call.step(0, [1, 1], [0]), "y has shape"),
        (call.step(np.eye(2), [1, 1], [0]), "y has shape"),
        (call.step([0, 0], RAMP, [0]), "setpoint has shape"),
        (call.step([0, 0], [1, 1]), "z has shape"),
        (call.step([0, 0], [1, 1], RAMP[1:]), "z has shape"),
        (call.step(["high", 0], [1, 1], [0]), "could not convert"),
        (call.reset([0], [0, 0]), "u has shape"),
        (call.reset([0, 0], [0, 0], RAMP), "z has shape"),
        (call.track(0), "u has shape"),
        (call.set_limits("d", max=1), "no input, output or Limit"),
        (call.set_limits("b", max=0, max_move=1), "has no max_move"),
        (call.set_limits("q", max=RAMP), "scheduled=True"),
        (call.set_limits("p", max=RAMP[1:]), "scheduled=True"),
        (call.set_limits("p", min=RAMP, max=0.3), "min up to max"),
        (call.set_limits("a", max=np.nan), "min up to max"),
        (call.set_limits("a", min=np.inf, max=np.inf), "min up to max"),
        (call.set_limits("a", max=0, max_move=-1), "max_move 0 or more"),
        (call.set_rest("p", 1), "no input with a weight"),
        (call.set_rest("a", None), "finite"),
        (call.set_rest("a", [1, 2]), "has shape"),
        (call.set_weights("d", weight=1), "no such weight"),
        (call.set_weights("p", move_weight=1), "no such weight"),
        (call.set_weights("a", weight=5, move_weight=-1), "0 or more"),
        (call.set_weights("a", weight=np.inf), "finite"),
        (call.set_prices([1, np.nan], [0, 0]), "finite"),
        (call.set_prices([1, 1], 0), "y has shape"),
    ],
    "filter": [
        (call.step([0], [1]), "z has shape"),
        (call.reset([1], [1], x=1), "give 2 finite"),
        (call.reset([1], [1], x=np.eye(2)), "give 2 finite"),
        (call.reset([1], [1], x=[0, np.nan]), "give 2 finite"),
        (call.reset([1, 1], [1], x=[0, 1]), "u has shape"),
    ],
    "bare": [
        (call.reset([1], [1], x=[0]), "x needs a Kalman filter"),
        (call.reset([1], [1], at_rest=False), "at_rest=False needs a Kalman filter"),
        (call.step([0]), "setpoint is None"),
        (call.step([0], [1], [0]), "z has shape"),
        (call.step([0], np.ones(20)), "setpoint has shape"),
        (call.set_limits("u", max=1), "has no max"),
        (call.set_rest("u", 1), "no input with a weight"),
    ],
}


ALL_SPECS = SPECS | {"priced": loop(u={"min": 0, "max": 1, "tariff": 1})}


@cache
def package(spec):
    return render_package(design_controller(resolve(ALL_SPECS[spec]), Platform.chip("float32")))


@cache
def maker(spec, kind):
    if kind == "reference":
        return partial(Reference, ALL_SPECS[spec])
    if kind == "compiled":
        with mock.patch.dict(os.environ, CFLAGS="-O0"):
            return load_scratch(package(spec)).Controller
    if not all(map(importlib.util.find_spec, ("ziglang", "unicorn", "elftools"))):
        (pytest.fail if os.environ.get("MPCGEN_REQUIRE_TOOLS") else pytest.skip)("needs the embedded extra")
    return partial(EmulatedController, package(spec), cross_compile(package(spec), find_target("cortex-m4f")))


in_c = pytest.mark.parametrize("kind", ["compiled", "emulated"])


def make(controller, made):
    method, arguments, options = made
    return getattr(controller, method)(*arguments, **options)


def what_follows(controller, spec):
    """All that shows of the controller, now and in the next steps."""
    seen = [controller.status, controller.step(*SAMPLE[spec]), controller.plan, controller.prediction]
    if spec == "filter":
        seen += [controller.state, controller.disturbances]
    if spec == "full":
        seen += [controller.step([0.1, 0.2], None, [0.1]), controller.target, controller.target_inputs]
        seen += [sides_of(controller.target_binding)]
    return np.concatenate(
        [np.ravel(each) for each in (*seen, controller.status, sides_of(controller.binding))]
    )


def sides_of(binding):
    return [side in binding.get(name, ()) for name in "abpquy" for side in ("min", "max", "max_move")]


@in_c
@pytest.mark.parametrize("spec", SPECS)
def test_good_calls_have_the_same_effect(spec, kind):
    for made in GOOD[spec]:
        pair = maker(spec, kind)(), maker(spec, "reference")()
        ours, expected = (make(controller, made) for controller in pair)
        assert ours == pytest.approx(expected, abs=1e-3), made
        assert what_follows(pair[0], spec) == pytest.approx(what_follows(pair[1], spec), abs=1e-3), made


@in_c
@pytest.mark.parametrize("spec", SPECS)
def test_bad_calls_get_the_same_error_and_change_nothing(spec, kind):
    messages = []
    for new in (maker(spec, kind), maker(spec, "reference")):
        controller = new()
        for made, message in BAD[spec]:
            with pytest.raises(ValueError, match=message) as error:
                make(controller, made)
            messages.append(str(error.value))
        assert (what_follows(controller, spec) == what_follows(new(), spec)).all()
    assert messages[: len(BAD[spec])] == messages[len(BAD[spec]) :]


@pytest.mark.parametrize("kind", ["reference", "compiled", "emulated"])
def test_weights_that_make_the_cost_singular_change_nothing(kind):
    controller, twin = maker("full", kind)(), maker("full", kind)()
    for each in (controller, twin):
        each.set_weights("p", weight=0)
        each.set_weights("q", weight=0)
    with pytest.raises(ValueError, match="weights for 'a' make the cost singular"):
        controller.set_weights("a", weight=0, move_weight=0)
    assert (what_follows(controller, "full") == what_follows(twin, "full")).all()


@in_c
def test_what_the_c_cannot_hold_is_refused_or_rounded_inwards(kind):
    controller = maker("full", kind)()
    for made in (
        call.set_limits("p", min=1e35, max=np.inf),
        call.set_rest("a", 1e300),
        call.set_weights("a", weight=1e300),
        call.set_prices([1e300, 0], [0, 0]),
    ):
        with pytest.raises(ValueError, match="smaller"):
            make(controller, made)
    controller.set_limits("a", max=0.1)  # the nearest float32 is larger
    assert 0.0999 < controller.step([0, 0], [3, 0], [0])[0] <= 0.1


@pytest.mark.parametrize("kind", ["reference", "compiled", "emulated"])
def test_each_has_the_members_of_the_protocol(kind):
    def arguments(method):
        return [(p.name, p.kind, p.default) for p in inspect.signature(method).parameters.values()]

    having = {"state": "filter", "disturbances": "filter", "set_tariff": "priced"}
    for name, member in vars(Controller).items():
        if not name.startswith("_"):
            controller = maker(having.get(name, "full"), kind)()
            assert hasattr(controller, name)
            assert not callable(member) or arguments(getattr(type(controller), name)) == arguments(member)


def test_a_package_holds_the_checks_and_only_the_methods_of_its_spec():
    for shared in (interface.Interface, calls.CallsC):
        assert inspect.getsource(shared) in package("bare").files["__init__.py"]
    controller = maker("bare", "compiled")()
    public = {name for name in dir(controller) if not name.startswith("_") and hasattr(controller, name)}
    methods = {"step", "reset", "track", "set_limits", "set_rest"}
    assert public == methods | {"status", "plan", "prediction", "binding"}


@pytest.mark.parametrize("kind", ["compiled", "reference"])
def test_a_program_keeps_its_own_attribute_named_state(kind):
    for controller in (maker("bare", kind)(), maker("filter", kind)()):
        controller.state = "auto"
        assert controller.state == "auto"
    with pytest.warns(UserWarning, match="does not change it"):
        maker("filter", kind)().state = [1.0]
