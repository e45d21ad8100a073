"""What lets other build systems take generated/<name>/ as it is."""

from ..design.controller import Design
from ..templating import render
from . import text
from .c_source import context_of

# CMake keeps these target names for itself, and Zephyr keeps the last three.
_TAKEN = {"all", "clean", "help", "install", "package", "preinstall", "test", "app", "kernel", "zephyr"}


def packaging_files(design: Design) -> dict[str, str]:
    """A CMake target and, for a microcontroller, an Arduino and PlatformIO library."""
    problem, platform = design.problem, design.platform
    name = problem.spec.name
    context = context_of(design) | {
        "cmake_target": f"{name}_mpc" if name in _TAKEN else name,
        "description": f"A model predictive controller ({problem.algorithm}, {platform.precision}).",
        "nominal": {kind: text.literals(getattr(problem.nominal, kind), platform.single) for kind in "uyz"},
    }
    templates = {"CMakeLists.txt": "CMakeLists.txt"}
    if platform.compact:
        templates |= {
            "library.properties": "library.properties",
            "library.json": "library.json",
            "examples/ControlLoop/ControlLoop.ino": "sketch.ino",
        }
    return {file: render(f"packaging/{template}", context) for file, template in templates.items()}
