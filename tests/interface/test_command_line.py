"""The `mpcgen` command, as a user meets it."""

import csv
import json
import sys

import pytest
from support import ROOT, command_line, compiled, run

from benchmarks.cases import example
from mpcgen import cli
from mpcgen.commands import verify

TEXTBOOK = ROOT / "examples" / "textbook.py"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFLAGS", "-O0")


def as_json(capsys, *arguments):
    assert cli.main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_build(capsys, tmp_path):
    assert as_json(capsys, "build", TEXTBOOK, "--precision", "float32")["defaults"] == {"model_horizon": "6"}
    assert "typedef float textbook_real" in (tmp_path / "generated" / "textbook" / "textbook.h").read_text()


def test_simulate_compares_algorithms_and_saves_them(capsys, tmp_path):
    options = ["--algorithms", "dmc", "fdmc-npl", "--csv", "run.csv", "--plot", "run.png"]
    runs = as_json(capsys, "simulate", ROOT / "examples" / "polymer.py", *options)["runs"]
    assert runs["fdmc-npl"]["iae"] < runs["dmc"]["iae"]
    with open("run.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["controller"] == "dmc"]
    errors = [abs(float(row["molar_mass"]) - float(row["molar_mass_setpoint"])) for row in rows]
    assert [sum(errors)] == pytest.approx(runs["dmc"]["iae"])
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_a_csv_replaces_only_an_earlier_run(tmp_path):
    (tmp_path / "test.csv").write_text("time,u,y\n")
    statuses = [
        cli.main(["simulate", str(TEXTBOOK), "--csv", name]) for name in ("test.csv", "run.csv", "run.csv")
    ]
    assert statuses == [1, 0, 0] and (tmp_path / "test.csv").read_text() == "time,u,y\n"


def test_verify_passes_a_right_controller_and_fails_a_wrong_one(capsys, monkeypatch):
    from dataclasses import replace
    from types import SimpleNamespace

    assert as_json(capsys, "verify", TEXTBOOK)["difference"] < 1e-12
    wrong = compiled(replace(example("textbook"), control_horizon=2))
    monkeypatch.setattr(verify, "load_checked", lambda _: SimpleNamespace(Controller=lambda: wrong))
    assert cli.main(["verify", str(TEXTBOOK)]) == 1
    assert "DIFFERS" in capsys.readouterr().out


@pytest.mark.parametrize(
    "content, message",
    [
        (None, "cannot read"),
        (b"x = 1", "sets no spec"),
        (b"spec = (", "line 1"),
        (b"\nspec = Spek()", "line 2: NameError"),
        (b"# \xb0C\nunit = '\xb0C'", "UTF-8"),
        (b"from mpcgen import Input\nInput('u', min=1, max=0)", "line 2: Input 'u' has min 1 above max 0"),
    ],
)
def test_mistakes_give_one_short_message(content, message, tmp_path):
    if content:
        (tmp_path / "spec.py").write_bytes(content)
    result = command_line("build", "spec.py")
    assert result.returncode == 1 and not result.stdout
    assert message in result.stderr and result.stderr.count("\n") == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spec_files_saved_on_windows(encoding, capsys, tmp_path):
    (tmp_path / "spec.py").write_text(TEXTBOOK.read_text() + "# °C\n", encoding=encoding, newline="\r\n")
    assert as_json(capsys, "build", "spec.py")["name"] == "textbook"


@pytest.mark.parametrize("command", [[], *([name] for name in cli.COMMANDS)], ids=str)
def test_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([*command, "--help"])
    assert "example:\n  mpcgen " in capsys.readouterr().out


def test_the_command_starts_without_the_heavy_libraries():
    loaded = run(sys.executable, "-c", "import sys, mpcgen.cli; print(*sys.modules)").split()
    assert not {"scipy", "casadi", "matplotlib", "jinja2", "cffi"} & set(loaded)


def test_names_stay_text_in_a_saved_run(tmp_path):
    names = ["=1+1", "+a", " -b", "@c", "d;=2", "a-b", "flow, in"]
    (tmp_path / "spec.py").write_text(
        "from mpcgen import *\n"
        f"spec = Spec(name='p', sample_time=1, model=[[1] * 6], outputs=[Output({names[0]!r})], "
        f"inputs=[Input(name) for name in {names[1:]!r}])"
    )
    assert [cli.main(["simulate", "spec.py", "--csv", "run.csv"]) for _ in range(2)] == [0, 0]
    with open("run.csv", newline="") as file:
        heading = next(csv.reader(file))
    assert heading[2:-1] == ["'=1+1_setpoint", "'=1+1", "'+a", "' -b", "'@c", "d;'=2", "a-b", "flow, in"]


@pytest.mark.parametrize("own", [None, "dmc"])
def test_simulate_goes_on_past_an_algorithm_that_cannot_run(own, capsys, tmp_path):
    (tmp_path / "spec.py").write_text(
        "from mpcgen import *\n"
        f"spec = Spec(name='p', sample_time=1, model=TransferFunction([1], [9, -1]), algorithm={own!r}, "
        "inputs=[Input('u')], outputs=[Output('y')])"
    )
    command = ["simulate", "spec.py", "--algorithms", "dmc", "state-space", "fdmc"]
    figures = as_json(capsys, *command)
    assert (list(figures["runs"]), list(figures["failed"])) == (["state-space"], ["dmc", "fdmc"])
    assert cli.main(command) == 0
    *_, row, first, second = capsys.readouterr().out.splitlines()
    assert row.startswith("state-space") and "not Fuzzy" in second
    assert first.startswith("dmc could not run: model is unstable")
    assert cli.main(["simulate", "spec.py", "--algorithms", "dmc", "fdmc"]) == 1
