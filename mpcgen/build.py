"""From a spec to a folder of C, with a compiled Python package."""

import os
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from .spec import checks
from .spec.errors import SpecWarning
from .spec.loading import as_spec
from .spec.spec import Spec

if TYPE_CHECKING:
    from .design.controller import Design
    from .models.problem import Problem


@dataclass(frozen=True)
class Built:
    design: "Design"
    folder: Path
    warnings: list[str]


def build(
    spec: Spec | str | os.PathLike[str], out: str | os.PathLike[str] = "generated", precision: str = "float64"
) -> ModuleType:
    """Writes out/<name>/, compiles it, and returns the loaded module, with its Controller and Status.

    Prints the tuning that it had to choose. A build that fails leaves the last good one as it was.
    """
    from .toolchain.loading import load_package

    built = compile_spec(as_spec(spec), out, precision)
    print(describe_defaults(built.design.problem), end="")
    return load_package(built.folder)


def compile_spec(spec: Spec, out: str | os.PathLike[str], precision: str) -> Built:
    from .design.controller import design_controller
    from .design.platform import Platform
    from .emit.package import render_package
    from .models.advice import advise
    from .models.resolve import resolve
    from .toolchain.folder import OutputFolder
    from .toolchain.host import compile_library

    checks.choice("precision", precision, ("float64", "float32"))
    problem = resolve(spec)
    design = design_controller(problem, Platform(precision))
    advice = advise(problem)
    for message in advice:
        warnings.warn(message, SpecWarning, stacklevel=3)
    package = render_package(design)
    library = compile_library(spec.name, package.files, package.library)
    OutputFolder(Path(out) / spec.name).replace(package.files, library)
    return Built(design, Path(out) / spec.name, advice)


def scratch_controller(spec: Spec, precision: str = "float64") -> Any:
    """A compiled controller that leaves no files behind."""
    from .toolchain.loading import load_package

    with tempfile.TemporaryDirectory(prefix="mpcgen-", ignore_cleanup_errors=True) as out:
        return load_package(compile_spec(spec, out, precision).folder).Controller()


def describe_defaults(problem: "Problem") -> str:
    return "".join(
        f"chose {setting} = {value}: {reason}\n" for setting, value, reason in problem.tuning.defaults
    )
