"""`mpcgen build` and `mpcgen verify` with a target, and with budgets."""

import importlib.util
import json
import re
import sys

import pytest
from embedded_support import example, example_path, succeed

from mpcgen import SpecError, build
from mpcgen.cli import main
from mpcgen.spec.errors import BuildError

TANK, TEXTBOOK, M4F = example_path("tank"), example_path("textbook"), ["--target", "cortex-m4f"]
pytestmark = pytest.mark.usefixtures("unoptimised")
needs_extra = pytest.mark.usefixtures("embedded_extra")


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@needs_extra
def test_a_build_gives_a_library_and_its_sizes(tmp_path, capsys, unshared):
    out = tmp_path / "with a space"
    assert main(["build", TEXTBOOK, *M4F, "--out", str(out), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["precision"], figures["target"]) == ("float32", "cortex-m4f")
    assert 0 < figures["ram"] < figures["flash"]
    library = (out / "textbook" / "libtextbook.a").read_bytes()
    assert library.startswith(b"!<arch>") and b"textbook_step" in library
    assert "vector_size" not in (out / "textbook" / "textbook.c").read_text()

    module = build(TEXTBOOK, tmp_path / "again", target="cortex-m4f")
    assert re.search(rf"flash {figures['flash']:,} B.*RAM {figures['ram']} B.*stack", capsys.readouterr().out)
    assert module.Controller().step([0], [1]) == pytest.approx([1.7201], abs=1e-4)
    assert (tmp_path / "again" / "textbook" / "libtextbook.a").read_bytes() == library

    build(TEXTBOOK, out)
    assert not (out / "textbook" / "libtextbook.a").exists()


@needs_extra
def test_verify_prints_its_figures_and_what_they_are_not(capsys):
    assert main(["verify", TEXTBOOK, *M4F, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["ok"] and figures["difference"] <= figures["tolerance"] == 1e-4
    assert 0 < figures["mean_instructions"] <= figures["max_instructions"]
    assert figures["stack_depth"] <= figures["stack"]
    assert main(["verify", TEXTBOOK, *M4F]) == 0
    text = capsys.readouterr().out
    assert f"largest {figures['max_instructions']:,}" in text
    assert "estimated cycles per step" in text and "slowest found" in text and "no proven bound" in text


@pytest.mark.slow
@needs_extra
def test_verify_fails_where_a_cap_changes_the_moves(capsys):
    assert main(["verify", example_path("wood_berry"), *M4F, "--max-iterations", "1"]) == 1
    assert re.search("DIFFERS.*NOT_CONVERGED", capsys.readouterr().out)


@pytest.mark.slow
@needs_extra
def test_a_blown_budget_gives_advice_that_holds_and_keeps_the_last_build(tmp_path, capsys):
    command = ["build", TANK, *M4F, "--out", str(tmp_path)]
    assert main([*command, "--json"]) == 0
    figures, before = json.loads(capsys.readouterr().out), contents(tmp_path)
    flash, ram = figures["flash"], figures["ram"] + figures["stack"]
    assert main([*command, "--max-flash", str(flash), "--max-ram", str(ram)]) == 0

    retimed = example("tank", sample_time=1.01)  # the same size, but other text
    with pytest.raises(BuildError, match=f"(?s){ram:,} B of RAM.*solver='analytic'[^\\n]*which fits"):
        build(retimed, tmp_path, target="cortex-m4f", max_flash=flash - 1000, max_ram=ram - 1)
    assert contents(tmp_path) == before
    build(example("tank", solver="analytic"), tmp_path, target="cortex-m4f", max_flash=flash - 1000)


@needs_extra
@pytest.mark.parametrize("size", ["0.25K", "256", "0.25 KiB"])
def test_sizes_are_bytes_or_kib(size, tmp_path, capsys):
    assert main(["build", TEXTBOOK, *M4F, "--out", str(tmp_path), "--max-flash", size]) == 1
    assert "budget 256 B" in capsys.readouterr().err
    assert not contents(tmp_path)


@pytest.mark.slow
@needs_extra
def test_ziglang_is_the_only_compiler_needed(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    script = """import sys, mpcgen.cli
sys.exit(any(mpcgen.cli.main([command, *sys.argv[1:]]) for command in ("build", "verify")))"""
    assert "agrees with" in succeed(sys.executable, "-c", script, TEXTBOOK, *M4F, cwd=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "cortex-m4"}, "choose one of.*cortex-m4f"),
        ({"max_flash": 1000}, "needs a target"),
        ({"target": "cortex-m4f", "max_ram": 0}, "max_ram is 0"),
    ],
)
def test_mistakes_name_their_remedy(options, message, tmp_path):
    with pytest.raises(SpecError, match=message):
        build(TEXTBOOK, tmp_path, **options)


@pytest.mark.parametrize("command", ["build", "verify"])
def test_a_missing_extra_says_how_to_install_it(command, tmp_path, monkeypatch, capsys):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "elftools" else find(name))
    monkeypatch.chdir(tmp_path)
    assert main([command, TEXTBOOK, *M4F]) == 1
    assert re.search(r"pyelftools.*pip install.*\[embedded\]", capsys.readouterr().err)
