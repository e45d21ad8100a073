"""What many tests need: compiled controllers, small specs, and the traces."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from mpcgen import Input, Output, Reference, Spec, TransferFunction
from mpcgen.design.controller import design_controller
from mpcgen.design.platform import Platform
from mpcgen.emit.package import render_package
from mpcgen.resolve import resolve
from mpcgen.toolchain.loading import load_scratch

ROOT = Path(__file__).parent.parent
EXAMPLES = sorted(path.stem for path in (ROOT / "examples").glob("*.py"))
STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-Werror"]


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            (pytest.fail if os.environ.get("MPCGEN_REQUIRE_TOOLS") else pytest.skip)(f"needs {program}")


def platform(precision, compact):
    return (Platform.chip if compact else Platform.host)(precision)


def write_package(spec, folder, precision="float64", compact=False):
    package = render_package(design_controller(resolve(spec), platform(precision, compact)))
    for name, text in package.files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text, encoding="utf-8")
    return package


def compiled(spec, precision="float64", compact=False, flags="-O0"):
    """A generated Controller, built with every warning as an error. Unoptimised, it compiles at once."""
    with mock.patch.dict(os.environ, CFLAGS=" ".join([flags, *STRICT])):
        package = render_package(design_controller(resolve(spec), platform(precision, compact)))
        return load_scratch(package).Controller()


def stagewise(pays=True):
    """Within this, the stagewise solver is chosen wherever it can serve, or else nowhere."""
    return mock.patch("mpcgen.design.solve.stagewise.choice.pays", return_value=pays)


def study(cases, quick):
    """A long study's parameters. `make test` runs the `quick` ones, and `make test-slow` the rest."""
    cases = list(cases)
    assert quick and all(case in cases for case in quick)
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]), marks=[pytest.mark.slow] * (case not in quick)
        )
        for case in cases
    ]


both = pytest.mark.parametrize("make", [compiled, Reference], ids=["c", "reference"])


def lag(gain, time_constant, delay=0):
    return TransferFunction([gain], [time_constant, 1], delay=delay)


def loop(model=None, u=None, y=None, **settings):
    """A one-loop spec. `u` and `y` are the arguments of its input and output."""
    defaults = {
        "name": "loop",
        "sample_time": 1.0,
        "model": lag(2, 5, 1) if model is None else model,
        "inputs": [Input("u", **{"move_weight": 1} | (u or {}))],
        "outputs": [Output("y", **(y or {}))],
        "prediction_horizon": 20,
        "control_horizon": 4,
    }
    return Spec(**defaults | settings)


def trace(name, variant, spec):
    """The set-points, disturbances, outputs and inputs of a recorded run."""
    rows = np.loadtxt(ROOT / "tests" / "traces" / f"{name}.{variant}.csv", delimiter=",", skiprows=1)
    return np.split(
        rows[:, 1:], np.cumsum([len(spec.outputs), len(spec.disturbances), len(spec.outputs)]), axis=1
    )


def run(*command, **options):
    result = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def command_line(*arguments, **options):
    script = "import sys; from mpcgen.cli import main; sys.exit(main())"
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True, **options
    )
