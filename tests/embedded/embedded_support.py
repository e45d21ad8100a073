"""What the microcontroller tests share."""

import importlib.util
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from sharing import shared

from mpcgen import load_spec
from mpcgen.design.controller import design_controller
from mpcgen.design.platform import Platform
from mpcgen.emit.package import render_package
from mpcgen.resolve import resolve
from mpcgen.verification.on_target import run_on_target

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = sorted(file.stem for file in (ROOT / "examples").glob("*.py"))
# After so many samples, these examples' scenarios only go on as they began.
ENOUGH = dict.fromkeys(["ph_a", "ph_b", "polymer_a", "polymer_b", "tank"], 260)
# Each Debian package, and a program or file that shows it to be installed.
DEBIAN = {
    "arduino-builder": "arduino-builder",
    "arduino-core-avr": "/usr/share/arduino/hardware/arduino/avr",
    "avr-libc": "/usr/lib/avr/include",
    "cmake": "cmake",
    "cppcheck": "cppcheck",
    "g++": "g++",
    "gcc-arm-none-eabi": "arm-none-eabi-gcc",
    "gcc-avr": "avr-gcc",
    "libnewlib-arm-none-eabi": "/usr/lib/arm-none-eabi/newlib",
    "make": "make",
    "qemu-system-arm": "qemu-system-arm",
    "simavr": "simavr",
}


def _lacking(reason):
    (pytest.fail if os.environ.get("MPCGEN_REQUIRE_TOOLS") else pytest.skip)(reason)


def need_debian(*packages):
    missing = [p for p in packages if not (shutil.which(DEBIAN[p]) or Path("/", DEBIAN[p]).is_dir())]
    if missing:
        _lacking(f"needs Debian's {', '.join(missing)}")


@pytest.fixture
def embedded_extra():
    if not all(map(importlib.util.find_spec, ("ziglang", "unicorn", "elftools"))):
        _lacking('needs ziglang, unicorn and pyelftools: pip install ".[embedded]"')


def example_path(name):
    return str(ROOT / "examples" / f"{name}.py")


def example(file, **changes):
    return replace(load_spec(example_path(file)), **changes)


def emulated(name, target, precision=None, **changes):
    def run():
        spec = example(name, **changes)
        scenario = replace(spec.scenario, samples=ENOUGH.get(name, spec.scenario.samples))
        return run_on_target(replace(spec, scenario=scenario), target, precision, search=False)

    return shared(("emulated", name, target, precision, changes), run)


def write_package(spec, folder, precision="float32"):
    """The text that a target's build writes, without compiling it."""
    files = render_package(design_controller(resolve(spec), Platform.chip(precision))).files
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def succeed(*command, cwd=None):
    """What the command printed."""
    result = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stdout[-4000:]
    return result.stdout
