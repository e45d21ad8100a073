"""The economic target of "nmpc", in the C alone: on curved, unstable and integrating plants, under loads."""

from dataclasses import replace

import numpy as np
import pytest
from support import compiled, loop, study

from benchmarks.cases import example
from mpcgen import Disturbance, Economics, Fuzzy, Input, Ode, Output, Reference, Scenario, Status, simulate
from mpcgen.models.process import source_ode
from mpcgen.resolve import resolve


def drain(model=lambda ode: ode, **settings):
    """At rest the level is the square of the inflow and the rain."""
    tank = Ode(lambda x, u, z: [(u[0] + z[0] - np.sqrt(x[0])) / 2], lambda x, u, z: [x[0]], [1])
    defaults = {
        "u": {"min": 0.2, "max": 2, "nominal": 1},
        "y": {"max": 2.5, "margin": 0.25},
        "disturbances": [Disturbance("rain")],
        "algorithm": "nmpc",
        "economics": Economics(lambda u, y, z: -u[0]),
    }
    return loop(model(tank), **defaults | settings)


def cone():
    """A pumped tank that widens. Its level rests anywhere, once the pump takes what the feed brings."""
    tank = Ode(lambda x, u, z: [0.2 * (u[0] - u[1]) / x[0] ** 2], lambda x, u, z: [x[0]], [1])
    return loop(
        tank,
        inputs=[
            Input(name, min=0, max=1, nominal=0.5, move_weight=1, weight=0.01) for name in ("feed", "pump")
        ],
        y={"min": 0.5, "max": 2, "nominal": 1},
        algorithm="nmpc",
        economics=Economics(lambda u, y, z: -u[1]),
    )


def drawn():
    """The same tank, with more asked of its pump than the feed can bring."""
    tank = Ode(
        lambda x, u, z: [0.2 * (u[0] - u[1]) / x[0] ** 2, (u[1] - x[1]) / 2],
        lambda x, u, z: list(x),
        [1, 0.5],
    )
    spec, economics = cone(), Economics(lambda u, y, z: u[0], hold=["flow"])
    return replace(spec, model=tank, outputs=[*spec.outputs, Output("flow")], economics=economics)


def linked():
    """Two tanks share one integrator. The flow between them is largest with their levels farthest apart."""
    tanks = Ode(
        lambda x, u, z: [(u[0] - 0.7 * (x[0] - x[1])) / 3, (0.7 * (x[0] - x[1]) - u[1]) / 5],
        lambda x, u, z: list(x),
        [1.7, 1],
    )
    return replace(
        cone(), model=tanks, outputs=[Output("first", max=2, nominal=1.7), Output("second", min=0.8)]
    )


def reactor(on_rules):
    """Its limit lies where it is unstable."""
    spec = example("exothermic")
    return replace(
        spec,
        model=spec.model if on_rules else source_ode(spec.model),
        algorithm="nmpc",
        outputs=[replace(spec.outputs[0], max=352, margin=2)],
        economics=Economics(lambda u, y, z: -y[0]),
    )


def cart():
    spec = replace(example("cart_pole"), control_horizon=8)
    outputs = [replace(spec.outputs[0], min=-1, max=0.5, margin=0.1), *spec.outputs[1:]]
    return replace(spec, outputs=outputs, economics=Economics(lambda u, y, z: -y[0]))


def blend():
    """The heat is a times b. It is held, at the least a + 4 b that keeps b at 0.8 or more."""
    plant = Ode(
        lambda x, u, z: [(u[0] * u[1] - x[0]) / 3, (u[1] - x[1]) / 2], lambda x, u, z: list(x), [1, 1]
    )
    return loop(
        plant,
        inputs=[Input(name, min=0.1, max=2, nominal=1, move_weight=1) for name in "ab"],
        outputs=[Output("heat"), Output("air", min=0.8, rank=1)],
        algorithm="nmpc",
        economics=Economics(lambda u, y, z: u[0] + 4 * u[1], hold=["heat"]),
    )


def rules(ode):
    return Fuzzy.auto(ode, ranges={"y": (0.3, 3)})


RAIN = {"disturbances": {"rain": {20: 0.3}}}
# The spec, its scenario, and the inputs and outputs at the end.
CASES = {
    "curved": (drain, RAIN | {"loads": {"u": {30: -0.1}}}, [1.3], [2.25]),
    "at an input's limit": (drain, {"loads": {"u": {10: -0.8}}}, [2], [1.44]),
    "on rules": (lambda: drain(rules), RAIN, [1.2], [2.25]),
    "estimated": (lambda: drain(disturbances=[Disturbance("rain", measured=False)]), RAIN, [1.2], [2.25]),
    "forecast": (lambda: drain(forecast=True), RAIN, [1.2], [2.25]),
    "integrating": (cone, {"loads": {"feed": {20: -0.2}}}, [1, 0.8], [1]),
    "out of reach": (drawn, {"setpoints": {"flow": 1.5}, "loads": {"feed": {20: -0.2}}}, [1, 0.8], [1, 0.8]),
    "linked": (linked, {}, [0.84, 0.84], [2, 0.8]),
    "unstable": (lambda: reactor(False), {"loads": {"coolant": {40: 2}}}, [298], [350]),
    "unstable rules": (lambda: reactor(True), {"loads": {"coolant": {40: 2}}}, [298], [350]),
    "chain of integrators": (cart, {}, [0], [0.4, 0, 0, 0]),
    "hold": (blend, {"setpoints": {"heat": 1.2}, "loads": {"b": {20: 0.1}}}, [1.5, 0.7], [1.2, 0.8]),
}


class Alone:
    """Leaves the target to the controller, with no LSSO above it. A reference may watch."""

    def __init__(self, spec, controller, reference=None):
        self.controller, self.reference, self.holds = controller, reference, bool(spec.economics.hold)
        self.targets, self.statuses = [], []

    def reset(self, *point):
        for each in filter(None, (self.controller, self.reference)):
            each.reset(*point)

    def step(self, y, setpoint, z=None):
        both = list(filter(None, (self.controller, self.reference)))
        u, *_ = (each.step(y, setpoint if self.holds else None, z) for each in both)
        for each in both:
            each.track(u)
        self.targets.append([np.append(each.target_inputs, each.target) for each in both])
        self.statuses.append(self.controller.status)
        return u

    def run(self, spec, scenario):
        return simulate(replace(spec, economics=None), scenario, self)


QUICK = [("curved", "float64"), ("integrating", "float32"), ("unstable", "float64")]


@pytest.mark.parametrize(
    "case, precision", study([*QUICK, *((c, "float32") for c in CASES if c != "integrating")], quick=QUICK)
)
def test_it_reaches_the_best_steady_state(case, precision):
    make, events, u, y = CASES[case]
    spec = make()
    alone = Alone(spec, compiled(spec, precision))
    run = alone.run(spec, Scenario(samples=600 if case in ("integrating", "out of reach") else 250, **events))
    assert (*run.u[-1], *run.y[-1]) == pytest.approx((*u, *y), rel=1e-5, abs=2e-4)
    assert alone.targets[-1][0] == pytest.approx((*u, *y), rel=1e-5, abs=2e-4)
    assert not any(Status.NOT_CONVERGED in status for status in alone.statuses)
    if case == "integrating":  # no price draws the level, so its set-point never moves
        assert np.array(alone.targets)[:, 0, -1] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("case", study(["hold", "on rules", "integrating", "linked"], quick=["hold"]))
def test_the_reference_finds_the_same_targets(case):
    make, events, *_ = CASES[case]
    spec = replace(make(), prediction_horizon=8, control_horizon=2)
    alone = Alone(spec, compiled(spec), Reference(spec))
    alone.run(spec, Scenario(samples=8, setpoints=events.get("setpoints", {})))
    found, exact = np.swapaxes(alone.targets, 0, 1)
    assert found == pytest.approx(exact, abs=1e-3)


def test_the_hierarchy_leaves_a_level_without_a_price_alone():
    spec = cone()
    assert simulate(spec, Scenario(samples=3), compiled(spec)).setpoint == pytest.approx(1)


def test_rules_under_economics_keep_their_default_algorithm():
    assert resolve(drain(rules, algorithm=None)).algorithm == "fdmc-npl"
