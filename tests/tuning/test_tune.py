"""`tune`, judged by simulations of the compiled controller, which share nothing with its analysis."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import compiled, lag, loop

from benchmarks.batch import BATCH, Process
from benchmarks.cases import example
from mpcgen import (
    Input,
    Ode,
    Output,
    Pid,
    Scenario,
    Spec,
    SpecError,
    TransferFunction,
    cli,
    load_spec,
    simulate,
    tune,
)
from mpcgen.analysis.quality import contour_of, loops_of
from mpcgen.resolve import resolve
from mpcgen.spec.errors import SpecWarning

pytestmark = pytest.mark.filterwarnings("error::mpcgen.spec.errors.SpecWarning")
UNTUNED = {"u": {"move_weight": None}, "prediction_horizon": None, "control_horizon": None}


def measured(spec, samples=3000):
    """The peak, the noise gain and the load IAE of one loop, from a load and a pulse on its sensor."""
    controller = compiled(spec)
    load = simulate(spec, Scenario(samples=samples, loads={"u": 1}), controller)
    back = np.fft.rfft(np.diff(load.u[:, 0], prepend=0), 16 * samples)
    pulse = simulate(spec, Scenario(samples=samples, loads={"y": {0: 1, 1: 0}}), controller)
    return (
        max(np.abs(back).max(), np.abs(1 + back).max()),
        np.linalg.norm(pulse.u),
        load.iae[0] * spec.sample_time,
    )


@pytest.mark.parametrize(
    "process, allowed",
    [
        pytest.param(BATCH["exp(-s) / (50 s + 1)"], 1.02, marks=pytest.mark.slow),
        (BATCH["1 / (s + 1)⁴"], 0.63),
        pytest.param(BATCH["exp(-0.9 s) / (s (0.1 s + 1))"], 1.05, marks=pytest.mark.slow),
        pytest.param(Process([[1, 0]], 0.1, 7.718, delay=1), 1.21, marks=pytest.mark.slow),
    ],
)
def test_the_batch_is_within_the_bounds_and_near_the_best_pid(process, allowed):
    peak, noise_gain, iae = measured(tune(process.spec, 1.6, 10))
    assert peak <= 1.6 and noise_gain <= 10 and iae <= allowed * process.pid


@pytest.mark.slow
def test_an_ill_conditioned_column_under_errors_in_its_gains():
    def column(gains):
        return [
            [lag(gain, 75, 1) for gain in row] for row in np.array([[87.8, -86.4], [108.2, -109.6]]) * gains
        ]

    signals = {"inputs": [Input("reflux"), Input("boilup")], "outputs": [Output("top"), Output("bottom")]}
    spec = tune(Spec(name="column", sample_time=1, model=column(1), **signals))
    for gains in ([1.2, 0.8], [0.8, 1.2]):
        run = simulate(
            replace(spec, plant=column(gains)), Scenario(samples=600, setpoints={"top": 1}), compiled(spec)
        )
        assert np.abs(run.y - run.setpoint)[150:].max() < 0.005 and (run.y - run.setpoint).max() < 0.5


@pytest.mark.slow
def test_the_intent_stays_and_the_noise_comes_from_the_scenario():
    scenario = Scenario(samples=150, noise={"y": 0.5})
    limits = {"min": -50, "max": 50, "max_move": 20, "move_weight": [1, 2, 3, 4]}
    spec = loop(lag(1, 20, 2), limits, {"max": 30, "weight": 7}, algorithm="dmc", scenario=scenario)
    tuned = tune(spec)
    assert tuned.algorithm == "dmc" and tuned.outputs == spec.outputs and tuned.scenario == scenario
    assert replace(tuned.inputs[0], move_weight=[1, 2, 3, 4]) == spec.inputs[0]
    assert not resolve(tuned).tuning.defaults
    assert 1 < simulate(tuned, replace(scenario, samples=1500), compiled(tuned)).u.std() < 2.1


def test_a_horizon_that_callers_depend_on_stays():
    assert tune(loop(preview=True, algorithm="dmc", prediction_horizon=23)).prediction_horizon == 23


@pytest.mark.slow
def test_bounds_that_cannot_be_met_give_the_nearest():
    spec = loop(TransferFunction([1], [10, -1], delay=5), algorithm="state-space", **UNTUNED)
    with pytest.warns(SpecWarning, match="cannot be met.*peak of 2"):
        assert measured(tune(spec))[0] < 0.75 * measured(spec)[0]


@pytest.mark.slow
def test_the_bounds_hold_at_every_rule_and_the_pid_is_beaten():
    spec = example("polymer")
    tuned = tune(spec)
    problem = resolve(tuned)
    assert len({rule.move_weight for rule in tuned.model.rules}) > 10
    for rule, local in list(zip(tuned.model.rules, problem.rule_base.rules, strict=True))[::7]:
        steps = local.model.steps(600)[1:, 0, 0]
        horizons = {name: getattr(tuned, f"{name}_horizon") for name in ("prediction", "control", "model")}
        alone = loop(
            TransferFunction(np.diff(steps, prepend=0), np.eye(601)[0], discrete=True),
            {"move_weight": rule.move_weight[0]},
            **{f"{name}_horizon": value for name, value in horizons.items()},
        )
        assert measured(alone, 800)[0] <= 1.6
    assert simulate(tuned, controller=compiled(tuned)).iae < simulate(spec, controller=Pid(spec)).iae


@pytest.mark.slow
def test_an_uncertain_plant_is_held_to_the_bounds_too():
    spec = loop(lag(1, 10, 2), algorithm="dmc", plant=lag(1.5, 10, 3))
    assert measured(tune(spec))[0] <= 1.6


@pytest.mark.parametrize("bounds", [{"peak": 1}, {"peak": np.nan}, {"peak": "2"}, {"noise_gain": 0}])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(SpecError, match=next(iter(bounds))):
        tune(loop(), **bounds)


def test_the_command_writes_a_spec_and_loses_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cli.main(["init", "it's.py", "--example", "textbook"])
    Path("it's.py").write_text(Path("it's.py").read_text().replace("solver=", 'algorithm="dmc", solver='))
    command = ["tune", "it's.py", "--out", "out/tuned.py"]
    assert cli.main([*command, "--plot", "tuned.png"]) == 0 and Path("tuned.png").exists()
    printed, first = capsys.readouterr(), Path("out/tuned.py").read_text()
    assert all(word in printed.out for word in ("before", "after", "PID", "state-space would have"))
    assert "searching" in printed.err and load_spec("out/tuned.py").inputs == tune("it's.py").inputs

    assert cli.main([*command, "--json"]) == 0 and Path("out/tuned.py").read_text() == first
    figures = json.loads(capsys.readouterr().out)
    assert figures["after"]["peak"] <= 1.6 < figures["before"]["peak"] and figures["pid"]["peak"] <= 1.6

    Path("again.py").write_text("from mpcgen import load_spec\nspec = load_spec('out/tuned.py')")
    assert cli.main(["tune", "again.py", "--out", "out/tuned.py"]) == 1
    Path("out/tuned.py").write_text(edited := first.replace("    base,", "    base,  # mine"))
    assert cli.main(command) == cli.main(["tune", "it's.py", "--out", "it's.py", "--force"]) == 1
    assert Path("out/tuned.py").read_text() == edited and load_spec("it's.py").name == "textbook"


@pytest.mark.slow
def test_identify_writes_a_tuned_spec_unless_told_not_to(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    time = np.arange(200.0)
    rows = np.c_[time, time >= 10, 2 - 2 * np.exp(-np.maximum(time - 13, 0) / 30)]
    np.savetxt("test.csv", rows, delimiter=",", header="t,u,y", comments="")
    command = ["identify", "test.csv", "--time", "t", "--inputs", "u", "--outputs", "y", "--out"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert cli.main([*command, "tuned.py"]) == cli.main([*command, "plain.py", "--no-tune"]) == 0
    (peak, _, quick), (*_, slow) = (measured(load_spec(name), 1000) for name in ("tuned.py", "plain.py"))
    assert peak <= 1.6 and quick < 0.3 * slow


@pytest.mark.slow
def test_nmpc_is_tuned_within_the_bound_and_its_rules_stay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFLAGS", "-O0")
    assert cli.main(["init", "reactor.py", "--example", "exothermic"]) == 0
    assert cli.main(["tune", "reactor.py", "--out", "tuned.py", "--peak", "1.8"]) == 0
    before, after = (resolve(load_spec(name)) for name in ("reactor.py", "tuned.py"))
    assert after.algorithm == "nmpc" and after.rule_base.sets == before.rule_base.sets
    # The search looks at four of the rules, and another may lie a little above the bound.
    assert max(one.peaks.max() for one in loops_of(after, contour_of(after))) < 1.815
    runs = [simulate(problem.spec, None, compiled(problem.spec)) for problem in (before, after)]
    assert runs[1].iae < 0.75 * runs[0].iae and not runs[1].status.any()


@pytest.mark.slow
def test_nmpc_on_equations_is_tuned_within_the_bound(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")
    tank = Ode(lambda x, u, z: [0.2 * (u[0] - np.sqrt(x[0]))], lambda x, u, z: [x[0]], guess=[1])
    scenario = Scenario(samples=30, setpoints={"y": 1.5}, loads={"u": {15: 0.1}})
    spec = loop(
        tank, {"min": 0.5, "max": 2, "move_weight": 100}, {"nominal": 1}, algorithm="nmpc", scenario=scenario
    )
    before, after = resolve(spec), resolve(tune(spec, peak=1.4))
    assert after.algorithm == "nmpc"
    assert 1.35 < max(one.peaks.max() for one in loops_of(after, contour_of(after))) <= 1.4
    runs = [simulate(problem.spec, None, compiled(problem.spec)) for problem in (before, after)]
    assert runs[1].iae < 0.25 * runs[0].iae and not runs[1].status.any()
