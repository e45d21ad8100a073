"""The explicit solver and the folded analytic law, against the reference and DAQP."""

from dataclasses import replace

import numpy as np
import pytest
from support import compiled, lag, loop, platform, study

from benchmarks.cases import example
from benchmarks.drives import motor
from mpcgen import (
    Disturbance,
    Economics,
    Input,
    Limit,
    Output,
    Reference,
    Scenario,
    SpecError,
    Status,
    TransferFunction,
    cli,
    simulate,
)
from mpcgen.build import Prepared, prepare
from mpcgen.design.controller import design_controller
from mpcgen.design.solve.explicit import exchanges
from mpcgen.design.solve.explicit import law as laws
from mpcgen.design.solve.explicit.chains import Chains
from mpcgen.design.solve.explicit.exchanges import Starts
from mpcgen.emit.package import render_package
from mpcgen.resolve import resolve
from mpcgen.toolchain.compilers import zig
from mpcgen.toolchain.emulated import EmulatedController
from mpcgen.verification.agreement import compare
from mpcgen.verification.box import compare_over_box

BUCK = replace(example("buck"), prediction_horizon=3, control_horizon=[1, 2])
STEPS = Scenario(samples=50, setpoints={"y": {2: 1.3, 25: -0.6}}, loads={"y": {38: 0.05}})


def small(model=None, u=None, y=None, **settings):
    usual = {"solver": "explicit", "prediction_horizon": 4, "control_horizon": 2, "scenario": STEPS}
    u, y = {"min": -1, "max": 1, "move_weight": 0.2} | (u or {}), {"max": 1} | (y or {})
    return loop(lag(2, 4) if model is None else model, u, y, **usual | settings)


def pair(limit, **settings):
    inputs = [Input(name, min=-1, max=1, move_weight=weight) for name, weight in (("a", 0.2), ("b", 0.5))]
    usual = {"inputs": inputs, "limits": [limit], "control_horizon": 1, "outputs": [Output("y")]}
    return small([[lag(1, 4), lag(0.8, 4)]], **usual | settings)


def changing(name, **schedules):
    return replace(STEPS, settings={name: schedules})


CASES = {
    "moves": small(u={"max_move": 0.5}),
    "gpc": small(lag(2, 4, 1), algorithm="gpc", noise_filter=[1, -0.7]),
    "dead time": small(lag(2, 4, 3), prediction_horizon=7),
    "ramp": small(TransferFunction([0.3], [1, 0])),
    "unstable": small(TransferFunction([3], [6, -1]), terminal_cost=True),
    "rest and lag": small(u={"weight": 0.1}, y={"setpoint_filter": 3}, prediction_horizon=2),
    "gaps": small(y={"max_gap": 2}, scenario=replace(STEPS, intervals={"y": 3})),
    "supply": pair(Limit("supply", {"a": 1, "b": 1}, max=1.2)),
    "circle": pair(Limit.circle("disc", ["a", "b"], 0.9)),
    "soft sum": pair(Limit("sum", {"a": 1, "y": 1}, max=1.5), prediction_horizon=2),
    "output limit changes": small(scenario=changing("y", max={12: 0.7, 20: 1.1})),
    "input limits change": small(scenario=changing("u", max={8: 0.5}, min={26: -0.4}), prediction_horizon=2),
    "radius changes": pair(Limit.circle("disc", ["a", "b"], 0.9), scenario=changing("disc", max={9: 0.6})),
    "no limits": small(u={"min": None, "max": None}, y={"max": None}),
    "in motion": replace(BUCK, scenario=replace(BUCK.scenario, samples=100, state=[4.5, 2])),
}


def box_agreement(spec, precision, compact):
    design = design_controller(resolve(spec), platform(precision, compact))
    return design.explicit_law, compare_over_box(Prepared(design, render_package(design), None, []), 1500)


@pytest.mark.parametrize("name", study(CASES, quick=["moves", "gpc", "supply", "output limit changes"]))
def test_it_makes_the_moves_of_the_reference(name):
    spec = CASES[name]
    agreement = compare(spec, compiled(spec), "float64")
    assert agreement.ok and not agreement.unconverged, str(agreement)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_whole_box_agrees_with_daqp(precision):
    law, agreement = box_agreement(BUCK, precision, precision == "float32")
    assert isinstance(law.form, Chains)
    assert agreement.difference < {"float64": 3e-7, "float32": 5e-6}[precision] and not agreement.unconverged


@pytest.mark.parametrize(
    ("name", "precision"), study([("moves", "float32"), ("circle", "float64")], [("moves", "float32")])
)
def test_exchanges_handle_rows_that_depend_on_each_other(name, precision, monkeypatch):
    monkeypatch.setattr(laws, "TREE_SIDES", 0)
    monkeypatch.setattr(laws, "PROBES", 100)
    monkeypatch.setattr(exchanges, "FIRST_SAMPLES", 600)
    monkeypatch.setattr(exchanges, "MOST_STARTS", 8)
    monkeypatch.setattr(laws, "_solved", laws._solved.__wrapped__)
    law, agreement = box_agreement(CASES[name], precision, False)
    assert isinstance(law.form, Starts) and law.programme.has_dependent_rows
    assert agreement.difference < {"float64": 1e-9, "float32": 2e-4}[precision] and not agreement.unconverged


@pytest.mark.slow
def test_a_motor_has_too_many_regions_to_store_and_is_still_exact(monkeypatch):
    monkeypatch.setattr(exchanges, "FIRST_SAMPLES", 2000)
    spec = motor()
    law, agreement = box_agreement(spec, "float64", False)
    assert isinstance(law.form, Starts) and agreement.difference < 1e-9 and not agreement.unconverged
    run = simulate(spec, controller=compiled(spec))
    assert run.u == pytest.approx(simulate(spec, controller=compiled(replace(spec, solver="qp"))).u, abs=1e-7)
    _, capped = box_agreement(replace(spec, max_iterations=1), "float64", False)
    assert capped.unconverged > 100 and capped.difference < 1e-9 and not capped.ok


def test_the_read_outs_are_those_of_the_reference():
    ours, reference = compiled(BUCK), Reference(BUCK)
    for y, crosses in (([0, 0], False), ([2.5, 0.1], True), ([4, 0.2], True)):
        assert ours.step(y, [0, 8], [0]) == pytest.approx(reference.step(y, [0, 8], [0]), abs=1e-6)
        assert ours.plan == pytest.approx(reference.plan, abs=1e-6)
        assert ours.prediction == pytest.approx(reference.prediction, abs=1e-5)
        assert ours.status == reference.status == Status.OUTPUT_LIMIT * crosses
        assert ours.binding == reference.binding and ("current" in ours.binding) == crosses


def test_outside_the_box_it_says_so_and_pushes_the_right_way():
    controller = compiled(BUCK)
    for y, wanted, duty in (([40, 5], 5, 0), ([-40, 5], 5, 1), ([0, 5], 500, 1), ([1e11, 5], 5, 0)):
        controller.reset([0.4], y, [0], x=y)
        assert controller.step(y, [0, wanted], [0]) == [duty]
        assert Status.NOT_CONVERGED in controller.status
    controller.step([np.nan, 5], [0, 5], [np.inf])
    assert Status.BAD_INPUT in controller.status
    for _ in range(4):
        controller.track([5 / 12])
        u = controller.step([0, 5], [0, 5], [0])
    assert u == pytest.approx(5 / 12) and controller.status == Status.OK


@pytest.mark.parametrize("make", [compiled, Reference])
def test_a_limit_that_is_built_in_cannot_be_set(make):
    controller = make(CASES["output limit changes"])
    controller.set_limits("y", max=0.8)
    controller.set_limits("u", max=1)
    with pytest.raises(ValueError, match="max of 'u' is built into the law"):
        controller.set_limits("u", max=0.5)
    if make is compiled:
        assert controller._call_c("set_input_limits", 0, -1.0, 0.5, 1e30) == Status.BAD_INPUT
        assert controller._call_c("set_output_limits", 0, -5.0, 0.8) == Status.BAD_INPUT


@pytest.mark.parametrize(
    ("spec", "named"),
    [
        (small(algorithm="dmc"), "'dmc' does not support solver='explicit'"),
        (small(preview=True), "preview"),
        (small(tunable=True), "tunable"),
        (small([[lag(2, 4), lag(1, 4)]], disturbances=[Disturbance("z")], forecast=True), "forecast"),
        (small(u={"tariff": 1}), "tariff"),
        (small(u={"levels": [-1, 1]}), "levels"),
        (small(u={"min_move": 0.1}), "min_move"),
        (small(y={"hard": True}), "hard=True"),
        (small(y={"scheduled": True}), "scheduled"),
        (small(economics=Economics(lambda u, y, z: u[0], target="controller")), "economics"),
        (small(scenario=changing("y", max={5: np.inf})), "infinite limit"),
        (small(u={"max_move": 0.1}, scenario=changing("u", max={5: 0.2})), "cannot always meet"),
        (small(TransferFunction([1], [1, -1]), prediction_horizon=12), "grows"),
        (replace(motor(), prediction_horizon=16, control_horizon=8), r"too many regions here: \d+.*shorten"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_it_cannot_do_is_refused_by_name(spec, named):
    with pytest.raises(SpecError, match=named):
        design_controller(resolve(spec), platform("float64", False))


@pytest.mark.slow
def test_the_commands_show_the_depth_the_box_and_the_regions(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["init", "buck.py", "--example", "buck"]) == 0
    assert cli.main(["build", "buck.py"]) == cli.main(["verify", "buck.py"]) == 0
    printed = capsys.readouterr().out
    assert "the worst case is the tree's depth, 1" in printed and "current -6 to 6" in printed
    assert "agrees with DAQP at 20,000 points of its box" in printed


def test_the_same_spec_gives_the_same_bytes():
    def source():
        laws._solved.cache_clear()
        return render_package(design_controller(resolve(CASES["moves"]), platform("float32", True))).files

    assert source() == source()


def steps_on_chip(spec, **options):
    if not zig():
        pytest.skip("needs the embedded extra")
    prepared = prepare(spec, None, "cortex-m4f", **options)
    controller = EmulatedController(prepared.package, prepared.firmware)
    return controller, simulate(spec, replace(spec.scenario, samples=60), controller)


@pytest.mark.slow
def test_the_converter_fits_its_sample_and_keeps_its_limit():
    controller, run = steps_on_chip(example("buck"))
    assert max(controller.cycles) <= 1300
    assert 4 < run.y[:, 0].max() < 4.04 and run.y[-1, 1] == pytest.approx(5, abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("algorithm", ["state-space", "gpc", "dmc"])
def test_the_analytic_law_costs_the_same_at_any_horizon(algorithm):
    longest = 12 if algorithm == "dmc" else None
    spec = small(lag(2, 3, 1), solver="analytic", algorithm=algorithm, model_horizon=longest)
    short, long = (max(steps_on_chip(replace(spec, prediction_horizon=n))[0].instructions) for n in (15, 90))
    assert long <= short + 5
