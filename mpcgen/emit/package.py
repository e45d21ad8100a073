"""The files of generated/<name>/."""

import hashlib
import math
from dataclasses import dataclass

from ..design.controller import Design
from ..spec.signals import Input, Output
from .c_source import context_of, render_header, render_source
from .environment import render
from .packaging import packaging_files


@dataclass(frozen=True)
class Package:
    """`files` maps relative paths to text. `library` is the compiled library's name, without its suffix."""

    files: dict[str, str]
    library: str

    def library_sources(self, name: str) -> dict[str, str]:
        """The C of the library that Python loads."""
        return self.files | {
            f"{name}.c": self.files[f"{name}.c"] + render("python/binding.c", {"name": name})
        }


def render_package(design: Design) -> Package:
    spec = design.problem.spec
    files = {f"{spec.name}.h": render_header(design), f"{spec.name}.c": render_source(design)}
    # A process that loads one file name twice gets the first library again, so the name follows the content.
    library = f"{spec.name}-{hashlib.sha256(''.join(files.values()).encode()).hexdigest()[:16]}"
    signals: list[Input | Output] = [*spec.inputs, *spec.outputs]
    limits = {
        signal.name: {
            field: value
            for field in ("min", "max", "max_move")
            if (value := getattr(signal, field, None)) is not None
        }
        for signal in signals
    }
    size = sum(
        math.prod(field.shape) * (design.platform.real_size if field.kind == "real" else 4)
        for field in design.state
    )
    context = context_of(design) | {"library": library, "limits": limits, "size": math.ceil(size / 8) * 8}
    files |= {"__init__.py": render("python/package.py", context), "py.typed": ""}
    return Package(files | packaging_files(design), library)
