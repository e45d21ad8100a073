"""The design report, the margins in it, and `mpcgen init`."""

import json
import os
import re
from dataclasses import replace

import numpy as np
import pytest
from support import EXAMPLES, compiled, lag, loop, need, run, study

from benchmarks.cases import example
from mpcgen import Input, Ode, Output, Scenario, TransferFunction, build, cli, load_spec, simulate
from mpcgen.analysis import stability as analysis
from mpcgen.analysis.margins import margins as loop_margins
from mpcgen.analysis.shortcomings import loop_warnings
from mpcgen.report.page import make_report
from mpcgen.resolve import resolve
from mpcgen.spec.errors import SpecWarning


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFLAGS", "-O0")


@pytest.mark.parametrize("name", study(EXAMPLES, quick=["textbook", "heated_zone", "cone"]))
def test_every_example_can_be_copied_and_reported(name):
    assert cli.main(["init", "copy.py", "--example", name]) == 0
    spec = load_spec("copy.py")
    page, figures = make_report(replace(spec, scenario=replace(spec.scenario, samples=12)), None, None)
    assert figures["ok"] and figures["step_microseconds"]["mean"] > 0
    # No PID holds four integrators in a row, or a pole and its cart.
    assert ("pid" in figures["runs"]) == (name not in ("quadcopter", "cart_pole"))
    loopless = name in ("unicycle", "batch_reactor", "heated_zone", "heat_pump")
    assert ("Noise gain" in page) == (not loopless) == bool(figures["loop"]["peak"])
    assert ("Static curve" in page) == (figures["stability"] is None and not isinstance(spec.model, Ode))
    assert ("against the equations" in page) == ("Static curve" in page) == bool(figures["prediction_error"])
    assert not re.search(r'(?:src|href)="(?!data:)|<script|url\(', page)


def test_a_new_spec_builds_and_is_never_overwritten(tmp_path, capsys):
    assert cli.main(["init", "2nd oven.py"]) == 0
    assert cli.main(["verify", "2nd oven.py"]) == 0
    text = (tmp_path / "2nd oven.py").read_text()
    assert cli.main(["init", "2nd oven.py", "--example", "tank"]) == 1
    assert cli.main(["report", "2nd oven.py", "--out", "2nd oven.py"]) == 1
    assert (tmp_path / "2nd oven.py").read_text() == text
    assert "exists already" in capsys.readouterr().err


def test_the_report_for_a_target(capsys, tmp_path):
    pytest.importorskip("unicorn", reason="needs the embedded extra")
    cli.main(["init", "small.py", "--example", "textbook"])
    capsys.readouterr()
    assert cli.main(["report", "small.py", "--target", "cortex-m4f", "--json"]) == 0
    flash = json.loads(capsys.readouterr().out)["target"]["flash"]
    assert f"{flash:,}" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_page_in_a_browser(tmp_path):
    need("chromium")
    wild = '<img src=x onerror="document.title=1">$\\frac$ & 温度'
    page, _ = make_report(
        loop(inputs=[Input(wild, unit="</td>")], outputs=[Output("y", unit="°C")]), None, None
    )
    probe = """<script>onload = () => document.title = JSON.stringify([
        [...document.images].map(image => image.naturalWidth > 0),
        document.documentElement.scrollWidth <= innerWidth,
        document.querySelector("td").textContent.length])</script>"""
    (tmp_path / "page.html").write_text(page + probe, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        f"--user-data-dir={tmp_path}/profile",
    ]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    dom = run("chromium", *flags, "--dump-dom", (tmp_path / "page.html").as_uri(), timeout=120)
    assert json.loads(re.search("<title>(.*)</title>", dom)[1]) == [[True] * 4, True, len(wild)]


@pytest.mark.parametrize("algorithm", ["dmc", "gpc", "state-space"])
def test_margins_are_where_simulations_turn_unstable(algorithm):
    spec = loop(lag(2, 5, 2), algorithm=algorithm, noise_filter=[1, -0.7] if algorithm == "gpc" else None)
    (margins,) = loop_margins(resolve(spec))
    controller, scenario = compiled(spec), Scenario(samples=1200, setpoints={"y": 1})

    def grows(plant):
        error = np.abs(simulate(replace(spec, plant=plant), scenario, controller).y - 1)
        return error[-100:].max() > max(error[300:400].max(), 1e-6)

    assert [grows(lag(2 * margins.highest_gain * part, 5, 2)) for part in (0.98, 1.02)] == [False, True]
    assert [grows(lag(2, 5, 2 + margins.delay * part)) for part in (0.9, 1.1)] == [False, True]


def test_the_build_warns_of_an_unstable_loop(monkeypatch):
    spec = loop(
        TransferFunction([-8, 1], [12, 7, 1]), {"move_weight": 0.01}, prediction_horizon=4, control_horizon=1
    )
    with pytest.warns(SpecWarning, match="loop without limits is unstable"):
        build(spec)
    radius = analysis.closed_loop(resolve(spec)).radius()
    monkeypatch.setattr(analysis, "DENSE", 0)  # the method for large plants
    assert analysis.closed_loop(resolve(spec)).radius() == pytest.approx(radius, rel=1e-6)
    assert not loop_warnings(resolve(example("wood_berry")))
