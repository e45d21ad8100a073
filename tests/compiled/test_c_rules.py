"""The promises that docs/reference/c-interface.md makes about generated code."""

import itertools
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from random_specs import fuzzy_spec, ode_spec
from support import ROOT, STRICT, compiled, loop, need, run, write_package

from benchmarks.cases import example
from benchmarks.masses import masses
from mpcgen import Input, Output, simulate
from mpcgen.toolchain.compilers import zig

SPECS = {
    "textbook": lambda: example("textbook"),
    "wood_berry": lambda: example("wood_berry"),
    "gpc": lambda: example("wood_berry", "gpc"),
    "tank": lambda: example("tank"),
    "ph_a": lambda: example("ph_a"),
    "mpc-no": lambda: fuzzy_spec(2, "mpc-no", smooth=True),
    "nmpc": lambda: ode_spec(7),
    "stagewise": lambda: replace(masses(4, 24), name="masses"),
}


QUICK = [("textbook", "float64"), ("wood_berry", "float32"), ("ph_a", "float64"), ("nmpc", "float32")]


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(case, marks=[pytest.mark.slow] * (case not in QUICK))
        for case in itertools.product(SPECS, ("float64", "float32"))
    ],
    ids=str,
)
def source(request, tmp_path_factory):
    need("gcc", "g++", "nm")
    name, precision = request.param
    spec, folder = SPECS[name](), tmp_path_factory.mktemp("c")
    write_package(spec, folder, precision)
    flags = ["-std=c99", "-O2", "-Wvla", "-fno-pic", "-fno-stack-protector", "-fcallgraph-info=su", *STRICT]
    run("gcc", *flags, "-c", f"{spec.name}.c", cwd=folder)
    return folder / f"{spec.name}.c"


def code_of(file):
    return re.sub(r"/\*.*?\*/", "", file.read_text(encoding="utf-8"), flags=re.S)


def test_symbols_are_prefixed_constant_and_self_contained(source):
    for line in run("nm", source.with_suffix(".o")).splitlines():
        kind, name = line.split()[-2:]
        assert kind in "TtrU", f"{name} is mutable or public data"
        assert kind != "U" or name in ("memcpy", "memset", "memmove")
        assert kind != "T" or name.startswith(f"{source.stem}_")
    assert re.findall(r"#include (\S+)", code_of(source)) == [
        f'"{source.stem}.h"',
        "<stdbool.h>",
        "<stddef.h>",
        "<stdint.h>",
    ]


def test_no_recursion_and_a_small_fixed_stack(source):
    import graphlib

    graph = source.with_suffix(".ci").read_text()
    calls = {}
    for caller, callee in re.findall(r'sourcename: "(.*?)" targetname: "(.*?)"', graph):
        calls.setdefault(caller, set()).add(callee)
    assert list(graphlib.TopologicalSorter(calls).static_order()) is not None  # raises on a cycle
    frames = re.findall(r"(\d+) bytes \((.*?)\)", graph)
    assert frames and all(kind in ("static", "dynamic,bounded") and int(size) < 2048 for size, kind in frames)


def test_no_loop_is_open_ended(source):
    code = code_of(source)
    assert not re.search(r"\bgoto\b|while \((1|true)\)|for \([^;]*;\s*;", code)
    for condition in re.findall(r"\bwhile (\(.*\))", code) + re.findall(r"\bfor \([^;]*;([^;]*);", code):
        assert re.search(r"[^-][<>]", condition), condition


def test_the_header_is_prefixed_and_works_from_cpp(source):
    header = source.with_suffix(".h")
    assert all(
        name.startswith(f"{source.stem.upper()}_") for name in re.findall(r"#define (\w+)", code_of(header))
    )
    name = source.stem
    program = f'#include "{name}.h"\nstatic {name}_controller c;\nint main() {{ {name}_init(&c); }}\n'
    (source.parent / "main.cpp").write_text(program)
    run("g++", *STRICT, "-no-pie", "main.cpp", source.with_suffix(".o"), "-o", "main", cwd=source.parent)
    run(source.parent / "main")


@pytest.mark.slow
def test_clang_has_no_warning(source):
    if not zig():
        pytest.skip("needs ziglang")
    run(
        *zig(),
        "cc",
        "-std=c99",
        *STRICT,
        "-O0",
        "-fno-sanitize=all",
        "-c",
        source,
        "-o",
        source.parent / "clang.o",
    )


def test_two_controllers_share_a_file_and_copies_are_independent(tmp_path):
    need("gcc")
    write_package(example("wood_berry"), tmp_path)
    write_package(example("small_mimo"), tmp_path, "float32")
    (tmp_path / "main.c").write_text("""
        #include <stddef.h>
        #include <string.h>
        #include "small_mimo.h"
        #include "wood_berry.h"
        static wood_berry_controller a, b;
        static small_mimo_controller other;
        int main(void) {
            double y[WOOD_BERRY_OUTPUTS] = {0}, r[2] = {1, -1}, z[WOOD_BERRY_DISTURBANCES] = {0};
            double u[WOOD_BERRY_INPUTS], v[WOOD_BERRY_INPUTS];
            float zero[2] = {0}, one[2] = {1, 1}, w[2];
            wood_berry_init(&a);
            small_mimo_init(&other);
            wood_berry_step(&a, y, r, z, u);
            b = a;
            wood_berry_step(&a, y, r, z, u);
            memset(&a, 0xFF, sizeof a);
            if (small_mimo_step(&other, zero, one, NULL, w) != SMALL_MIMO_OK) return 1;
            if (wood_berry_set_input_limits(&b, 2, 0, 1, 1) != WOOD_BERRY_BAD_INPUT) return 2;
            if (wood_berry_set_output_limits(&b, 0, 1, 0) != WOOD_BERRY_BAD_INPUT) return 3;
            wood_berry_step(&b, y, r, z, v);
            return u[WOOD_BERRY_INPUT_REFLUX] != v[0] || u[1] != v[1] || u[0] == 0;
        }
    """)
    run("gcc", "-std=c99", "main.c", "wood_berry.c", "small_mimo.c", "-o", "main", cwd=tmp_path)
    assert subprocess.run([tmp_path / "main"]).returncode == 0


@pytest.mark.parametrize("name", ["wood_berry", "polymer"])
@pytest.mark.parametrize("flag", ["-D{}_PORTABLE", "-mno-avx"])
def test_every_vector_width_gives_the_same_moves(name, flag):
    import platform

    if flag == "-mno-avx" and platform.machine() != "x86_64":
        pytest.skip("needs x86-64")
    spec = example(name)
    wide, narrow = (
        simulate(spec, controller=compiled(spec, flags=f"-O0 {f}")) for f in ("", flag.format(name.upper()))
    )
    np.testing.assert_allclose(narrow.u, wide.u, atol=1e-9)


def test_the_same_spec_gives_the_same_bytes(tmp_path):
    first, second = (write_package(example("ph"), tmp_path / folder).files for folder in ("one", "two"))
    assert first == second
    assert not any(re.search(rf"{tmp_path}|{ROOT}|20\d\d-\d\d", text) for text in first.values())


def test_names_and_units_stay_text(tmp_path):
    wild = '*/ #error "no" /* \\\n??/ """ {0} \'débit\' °C \\'
    spec = loop(inputs=[Input(wild, min=0, max=1, unit=wild)], outputs=[Output("limit", unit=wild)])
    controller = compiled(spec)
    controller.set_limits(wild, max=0.25)
    assert controller.step([0], [9]) == [0.25]
    assert wild in repr(controller) and "'débit' °C" in type(controller).__doc__
    twins = replace(loop([[1, 1]], inputs=[Input("a-b"), Input("a b")]), outputs=[Output("温度")])
    macros = re.findall(
        r"#define LOOP_(?:IN|OUT)PUT_(\w+) \d ", write_package(twins, tmp_path).files["loop.h"]
    )
    assert macros == ["A_B", "A_B_1", "0"]


def test_unused_features_leave_no_code(tmp_path):
    plain = write_package(example("textbook"), tmp_path).files["textbook.c"]
    assert not re.search(r"slot|multiplier|rule|price|tail|max_move|disturbance_|exponential", plain)
    limited = write_package(example("small_mimo"), tmp_path).files["small_mimo.c"]
    assert "solve_dual" in limited and not re.search(r"violation\(|output_max|rule|price", limited)
    tables = re.findall(r"(.*)\nstatic const IN_FLASH", limited)
    assert tables and all(comment.startswith("/*") for comment in tables)


def test_equal_channels_are_stored_once(tmp_path):
    # The tank's 18 rules have 108 channels, but only the level's and the pH's shape.
    assert "step_shapes[2][" in write_package(example("ph"), tmp_path).files["ph.c"]


@pytest.mark.parametrize("name", ["textbook", "small_mimo"])
def test_committed_outputs_are_current(name, tmp_path):
    """Numbers may differ in their last digits between machines. Run `make generated` to refresh them."""
    number = r"-?\d+\.\d+(?:e[+-]?\d+)?|-?\d+e[+-]\d+"

    def words(text):
        return re.sub(rf"{name}-[0-9a-f]{{16}}|{number}", "#", text).split()

    for file, text in write_package(example(name), tmp_path).files.items():
        committed = (ROOT / "generated" / name / file).read_text(encoding="utf-8")
        assert words(committed) == words(text)
        if file.endswith(".c"):
            old, new = (np.array(re.findall(number, each), dtype=float) for each in (committed, text))
            np.testing.assert_allclose(old, new, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    "file, sections",
    [
        ("small_mimo.c", ["Signals", "Predict", "Solve", "Measure and commit", "The interface"]),
        ("small_mimo.h", ["Signals and sizes", "Functions"]),
        ("__init__.py", ["The compiled library", "Status and Controller"]),
    ],
)
def test_each_file_opens_with_its_sections(file, sections, tmp_path):
    opening = write_package(example("small_mimo"), tmp_path).files[file][:1500]
    listed = re.findall(r"^[ *]+- (.*)", opening, re.M)
    assert [title for title in listed if title in sections] == sections
