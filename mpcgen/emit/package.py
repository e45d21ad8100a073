"""The files of generated/<name>/."""

import ast
import hashlib
import re
from functools import cache
from importlib import resources
from typing import Any

from ..design.controller import Design
from ..interface import Interface
from ..protocol import interface_of
from ..templating import render
from ..toolchain.package import Package
from .c_source import context_of, render_header, render_source
from .packaging import packaging_files
from .text import with_contents

# Up to this many numbers go into a step faster one by one than through NumPy.
_MOST_UNROLLED = 8


def render_package(design: Design) -> Package:
    name, interface = design.problem.spec.name, interface_of(design.problem)
    files = {f"{name}.h": render_header(design), f"{name}.c": render_source(design)}
    # A process that loads one file name twice gets the first library again, so the name follows the content.
    library = f"{name}-{hashlib.sha256(''.join(files.values()).encode()).hexdigest()[:16]}"
    context = _python_context(design, interface, files[f"{name}.h"]) | {"library": library}
    files |= {"__init__.py": with_contents(render("python/package.py", context)), "py.typed": ""}
    files |= packaging_files(design)
    return Package(name, design.platform.precision, design.problem.solver == "qp", interface, files, library)


def _python_context(design: Design, interface: Interface, header: str) -> dict[str, Any]:
    problem, shared = design.problem, context_of(design)
    name = problem.spec.name
    prototypes = re.findall(rf"^{name.upper()}_API (\w+ {name}_(\w+)\(.*?\);)", header, flags=re.M | re.S)
    extras = ["WithWeights"] * interface.tunable + ["WithTarget"] * interface.has_target
    extras += ["WithTariffs"] * bool(interface.priced)
    return {key: shared[key] for key in ("name", "signals", "statuses", "c_real", "precision")} | {
        "kind": f"{problem.algorithm}, {problem.solver}, {design.platform.precision}",
        "sample_time": problem.spec.sample_time,
        "moves": len(problem.tuning.blocks),
        "state_size": design.state_size,
        "prototypes": {function: " ".join(prototype.split()) for prototype, function in prototypes},
        "interface": interface,
        # Within __init__.py, so that a rebuild replaces one module, and no import can mix two builds.
        "interface_source": _definitions("interface.py"),
        "calls_source": _definitions("calls.py"),
        "bases": extras or ["CallsC"],
        "take_y": _quick_way("y", (len(interface.outputs),)),
        "take_setpoint": _quick_way("setpoint", interface.setpoint_shape),
        "take_z": _quick_way("z", interface.z_shape),
        "as_new_floats": "astype(float)" if design.platform.single else "copy()",
    }


@cache
def _definitions(file: str) -> str:
    """A module's text after its imports, which the package makes itself."""
    text = resources.files("mpcgen").joinpath(file).read_text(encoding="utf-8")
    imports = [node for node in ast.parse(text).body if isinstance(node, ast.Import | ast.ImportFrom)]
    return "\n".join(text.splitlines()[imports[-1].end_lineno :]).strip()


def _quick_way(name: str, shape: tuple[int, ...]) -> str:
    """Python that copies an argument of `step` into its buffer, and fails on any but the whole shape."""
    if shape == (0,):
        return f"if {name} is not None and len({name}):\n    raise ValueError"
    if len(shape) == 1 and shape[0] <= _MOST_UNROLLED:
        cells = ", ".join(f"{name}_cells[{index}]" for index in range(shape[0]))
        return f"[{cells}] = {name}.tolist() if type({name}) is _ARRAY else {name}"
    wrong = f"len({name}) != {shape[0]}" if len(shape) == 1 else f"np.shape({name}) != {shape}"
    return f"if {wrong}:\n    raise ValueError\nself._{name}[...] = {name}"
