"""Joint limits and ranks in all that shows, checks or rewrites a spec."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from support import compiled, lag, loop

from mpcgen import (
    Disturbance,
    Input,
    Limit,
    ModelFollowing,
    Output,
    Pid,
    Scenario,
    SpecError,
    Status,
    build,
    load_spec,
    simulate,
)
from mpcgen.analysis.advice import advise
from mpcgen.design.controller import design_controller
from mpcgen.design.platform import Platform
from mpcgen.passes.fitting import _shortenings
from mpcgen.passes.precision import _likely_cause
from mpcgen.report.page import make_report
from mpcgen.resolve import resolve
from mpcgen.simulation.plotting import plot_runs
from mpcgen.simulation.run import Run, save_csv
from mpcgen.spec.summary import describe_limits
from mpcgen.tuning import spec_file
from mpcgen.tuning.by_scenario import _cost
from mpcgen.tuning.judge import Bounds
from mpcgen.tuning.settings import Settings, untuned
from mpcgen.tuning.trial import Outcome

SUPPLY = Limit("supply", {"a": 1, "b": 1}, max=3)
ZONES = loop(
    [[lag(1, 3), 0, lag(0.5, 2)], [0, lag(1, 4), 0]],
    name="zones",
    inputs=[Input(name, min=0, max=4, max_move=1, move_weight=0.1) for name in "ab"],
    outputs=[Output("p", max=2.5, rank=2), Output("q", min=-1)],
    disturbances=[Disturbance("d")],
    limits=[
        Limit("gap", {"q": -1, "p": 0.5, "d": 2}, min=-2, max=2, rank=1),
        SUPPLY,
        Limit.circle("round", ["a", "b"], 2.5),
    ],
    prediction_horizon=10,
    control_horizon=3,
    scenario=Scenario(
        samples=40,
        setpoints={"p": 2, "q": 2},
        disturbances={"d": {10: 0.2}},
        settings={"supply": {"max": {20: 2}}},
    ),
)


def test_plots_and_the_csv_have_each_limit(tmp_path):
    run = simulate(ZONES, None, compiled(ZONES))
    panels = {axes.get_ylabel(): axes.lines for axes in plot_runs({"dmc": run}).axes if axes.lines}
    assert list(panels) == ["p\nrank 2", "q", "a", "b", "gap\nrank 1", "supply", "round\nradius", "d"]
    supply, limit = (line.get_ydata() for line in panels["supply"])
    assert supply == pytest.approx(run.u.sum(axis=1)) and limit.tolist() == [3] * 20 + [2] * 20
    assert panels["round\nradius"][0].get_ydata() == pytest.approx(np.linalg.norm(run.u, axis=1))
    save_csv({"dmc": run}, tmp_path / "run.csv")
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    assert list(rows[0])[-5:] == ["b", "gap", "supply", "round", "status"]
    assert [float(row["gap"]) for row in rows[1:]] == pytest.approx(run.y[1:] @ [0.5, -1] + 2 * run.z[:-1, 0])


def test_a_build_lists_the_limits_in_their_order():
    assert describe_limits(ZONES).splitlines() == [
        "limit, always held: supply = a + b, max 3",
        "limit, always held: round = the radius of (a, b), max 2.5",
        "limit, rank 1: gap = -q + 0.5 p + 2 d, min -2, max 2",
        "limit, rank 2: p, max 2.5",
        "limit, soft: q, min -1",
    ]
    assert describe_limits(loop(y={"max": 1, "hard": True})) == ""
    docstring = compiled(ZONES).__doc__
    assert "y[0]  p, max 2.5, rank 2" in docstring and "limit supply = a + b, max 3" in docstring


@pytest.mark.slow
def test_the_report_lists_them(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")
    page, figures = make_report(ZONES, None, None)
    assert figures["ok"] and "pid" in figures["runs"]
    for text in (
        "limits of rank 2",
        "a + b</td><td>always held",
        "2 d</td><td>rank 1",
        "limit_weight of gap",
    ):
        assert text in page


@pytest.mark.slow
def test_an_fmu_holds_them(tmp_path, unoptimised):
    fmpy = pytest.importorskip("fmpy")
    build(ZONES, tmp_path, fmu=True)
    wanted = {"p_setpoint": 2, "q_setpoint": 2}
    result = fmpy.simulate_fmu(tmp_path / "zones" / "zones.fmu", stop_time=5, start_values=wanted)
    assert (result["a"] + result["b"]).max() == pytest.approx(3, abs=1e-9)


@pytest.mark.parametrize("kind", [Pid, ModelFollowing])
def test_a_baseline_keeps_to_the_supply_without_windup(kind):
    spec = replace(ZONES, limits=[SUPPLY], inputs=[replace(s, max_move=0.25) for s in ZONES.inputs])
    wanted = {0: 2, 40: 0.5}
    cut = {"supply": {"max": {20: 1.8}}}
    run = simulate(spec, Scenario(samples=70, setpoints={"p": wanted, "q": wanted}, settings=cut), kind(spec))
    total = run.u.sum(axis=1)
    assert total.max() == pytest.approx(3) and total[19:24] == pytest.approx([3, 2.5, 2, 1.8, 1.8])
    assert np.flatnonzero(run.status & Status.INPUT_LIMIT).tolist() == [20, 21]
    assert total[41] < 1.7 and run.y[-1] == pytest.approx(0.5, abs=0.01)


def test_the_default_scenario_asks_no_more_than_the_supply_gives():
    plain = {"model": [row[:2] for row in ZONES.model], "disturbances": [], "scenario": None}
    spec = replace(ZONES, limits=[replace(SUPPLY, max=0.2)], **plain)
    run = simulate(spec, None, compiled(spec))
    assert run.setpoint[-1].min() > 0.01 and run.y[-1] == pytest.approx(run.setpoint[-1], rel=0.01)


def test_tuning_keeps_them(tmp_path):
    source = tmp_path / "zones.py"
    source.write_text("from test_showing_limits import ZONES as spec\n")
    settings = replace(Settings.of(resolve(untuned(ZONES, "dmc", 12))), setpoint_filter=(2.0, 0.0))
    spec_file.write(tmp_path / "tuned.py", source, ZONES, settings, Bounds(1.6, None), [])
    for spec in (load_spec(tmp_path / "tuned.py"), untuned(ZONES, "gpc", None)):
        assert spec.limits == ZONES.limits and spec.outputs[0].rank == 2


def test_tuning_by_scenario_counts_a_crossed_joint_limit():
    def cost(q):
        y, u = np.tile([0, q], (5, 1)), np.zeros((5, 2))
        return _cost(resolve(ZONES), Outcome(Run(ZONES, y, y, u, u[:, :1], u[:, 0]), 1.0, True))

    assert cost(1) == cost(2) < cost(2.1)


def test_advice_on_size_and_precision_knows_of_them():
    problem = resolve(ZONES)
    changes = dict(_shortenings(design_controller(problem, Platform.chip("float32"))))
    assert changes["no output limits"] == {"outputs": [Output("p"), Output("q")]}
    assert changes["no joint limits"] == {"limits": ()}
    assert "['p', 'gap']" in _likely_cause(problem)[0]


def test_a_priority_on_inputs_alone_gets_a_warning():
    def warnings(**priority):
        return advise(resolve(replace(ZONES, limits=[replace(SUPPLY, **priority)])))

    assert warnings() == warnings(rank=1) == warnings(rank=2, terms={"a": 1, "d": 1}) == []
    assert "rank of 'supply' has no effect" in warnings(rank=2)[0]
    assert "limit_weight of 'supply' has no effect" in warnings(limit_weight=5)[0]


def limited(*limits, **changes):
    return resolve(replace(ZONES, **{"limits": limits, "scenario": None} | changes))


def changing(**settings):
    return replace(ZONES, scenario=Scenario(samples=5, settings=settings))


HIDDEN = {"disturbances": [Disturbance("d", measured=False)], "algorithm": "state-space"}
ANGLE = {"outputs": [Output("p", period=360), Output("q")], "algorithm": "state-space"}
SOFT = {"outputs": [Output("p"), Output("q")]}
WRONG = [
    (lambda: Limit(" ", {"a": 1}, max=1), "Limit name is .*give some text"),
    (lambda: Limit("s", ["a", "b"], max=1), "terms is .*give a dict"),
    (lambda: Limit("s", {"a": np.nan}, max=1), r"terms\['a'\]"),
    (lambda: Limit("s", {"a": 1}), "no min and no max"),
    (lambda: Limit("s", {"a": 1}, min=-np.inf, max=np.inf), "no min and no max"),
    (lambda: Limit("s", {"a": 1}, min=2, max=1), "min 2 above max 1"),
    (lambda: Limit("s", {"p": 1}, max=1, rank=0), "'s' rank"),
    (lambda: Limit("s", {"p": 1}, max=1, rank=1.5), "'s' rank"),
    (lambda: Limit("s", {"p": 1}, max=1, limit_weight=0), "'s' limit_weight"),
    (lambda: Limit.circle("s", "ab", 1), "names of two inputs"),
    (lambda: Limit.circle("s", ["a", "a"], 1), "names of two inputs"),
    (lambda: Limit.circle("s", ["a", "b", "c"], 1), "names of two inputs"),
    (lambda: Limit.circle("s", ["a", "b"], 0), "'s' radius"),
    (lambda: Output("y", rank=1), "rank=1 but no limit"),
    (lambda: Output("y", max=1, rank=-1), "'y' rank"),
    (lambda: Output("y", max=1, rank=2, hard=True), "hard=True is rank 1"),
    (lambda: replace(ZONES, limits=SUPPLY), "limits is .*give a list"),
    (lambda: limited(SUPPLY, SUPPLY), "name of a signal or another limit"),
    (lambda: limited(replace(SUPPLY, name="p")), "name of a signal or another limit"),
    (lambda: limited(Limit("s", {"a": 1, "c": 1}, max=1)), "Limit 's'.*'c'.*'a'"),
    (lambda: limited(Limit.circle("s", ["a", "p"], 1)), "Limit 's'.*'p'"),
    (lambda: limited(Limit("s", {}, max=1)), "no input or output in its terms"),
    (lambda: limited(Limit("s", {"a": 0, "d": 1}, max=1)), "no input or output in its terms"),
    (lambda: limited(Limit("s", {"a": 1, "d": 1}, max=1), **HIDDEN), "'d', which is not measured"),
    (lambda: limited(Limit("s", {"p": 1, "q": 1}, max=1), **ANGLE), "sum of angles"),
    (lambda: limited(replace(SUPPLY, max=-1)), "no inputs within their own ranges keep the Limit 'supply';"),
    (
        lambda: limited(*ZONES.limits, Limit("least", {"a": 1, "b": 1}, min=3.1)),
        "keep the Limit 'supply' and 'least';",
    ),
    (lambda: limited(ZONES.limits[2], Limit("least", {"a": 1}, min=2.6)), "Limit 'round' and 'least';"),
    (lambda: limited(SUPPLY, solver="analytic", **SOFT), "a Limit under solver='analytic'"),
    (lambda: limited(solver="analytic"), "a rank under solver='analytic'"),
    (lambda: changing(supply={"min": 0}), "no such limit"),
    (lambda: changing(supply={"max_move": 1}), "a Limit has no max_move"),
]


@pytest.mark.parametrize("make, message", WRONG, ids=[message for _, message in WRONG])
def test_a_wrong_limit_is_refused(make, message):
    with pytest.raises(SpecError, match=message):
        make()
