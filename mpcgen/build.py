"""From a spec to a folder of C, with a compiled Python package."""

import os
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from .spec import checks
from .spec.errors import SpecError, SpecWarning
from .spec.loading import as_spec
from .spec.spec import Spec
from .spec.summary import describe_limits

if TYPE_CHECKING:
    from .design.controller import Design
    from .passes.pricing import Kept
    from .problem import Problem
    from .protocol import Controller
    from .toolchain.cross import Firmware
    from .toolchain.package import Package


@dataclass(frozen=True)
class Prepared:
    """A build that is still in memory. It has `firmware` where there is a target."""

    design: "Design"
    package: "Package"
    firmware: "Firmware | None"
    warnings: list[str]
    kept: "Kept | None" = None


@dataclass(frozen=True)
class Built:
    design: "Design"
    folder: Path
    warnings: list[str]
    firmware: "Firmware | None"
    module: ModuleType
    kept: "Kept | None" = None
    fmu_platforms: tuple[str, ...] | None = None

    @property
    def fmu(self) -> Path:
        return self.folder / f"{self.folder.name}.fmu"

    @property
    def static_library(self) -> Path:
        return self.folder / f"lib{self.folder.name}.a"


def build(
    spec: Spec | str | os.PathLike[str],
    out: str | os.PathLike[str] = "generated",
    precision: str | None = None,
    *,
    target: str | None = None,
    max_flash: int | None = None,
    max_ram: int | None = None,
    max_instructions: int | None = None,
    fmu: bool = False,
) -> ModuleType:
    """Writes a controller's C and Python package, compiles them, and returns the loaded module.

    The module has Controller and Status. The build prints the tuning that it had to choose and a target's
    sizes, and warns of what looks wrong. One that fails leaves the last good one as it was.

    Args:
        spec: A Spec, or the path of a spec file.
        out: The files go into out/<name>/. Default: "generated".
        precision: "float64" or "float32". Default: "float64", or "float32" with a target.
        target: A microcontroller core, such as "cortex-m4f", to make a static library for. Default: none.
        max_flash: The bytes that its code and tables may take. Default: any number.
        max_ram: The bytes that one controller and its stack may take. Default: any number.
        max_instructions: The instructions that one step may take on the target. One that runs out
            returns its best move so far, with NOT_CONVERGED. Default: any number.
        fmu: Whether to write <name>.fmu too, an FMI 2 co-simulation unit. Default: False.

    Example:
        >>> controller = build("oven.py").Controller()  # doctest: +ELLIPSIS
        chose prediction_horizon = ...
        >>> print(controller.step(y=[50], setpoint=[70]))
        [50.]
    """
    built = compile_spec(
        as_spec(spec),
        out,
        precision,
        target=target,
        max_flash=max_flash,
        max_ram=max_ram,
        max_instructions=max_instructions,
        fmu=fmu,
    )
    # Names and units may be beyond the stream's encoding.
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    text = describe_defaults(built.design.problem) + describe_limits(built.design.problem.spec)
    text += describe_products(built)
    print(text.encode(encoding, "backslashreplace").decode(encoding), end="")
    return built.module


def compile_spec(
    spec: Spec,
    out: str | os.PathLike[str],
    precision: str | None = None,
    *,
    target: str | None = None,
    max_flash: int | None = None,
    max_ram: int | None = None,
    max_instructions: int | None = None,
    fmu: bool = False,
) -> Built:
    from .passes.fitting import check_budgets
    from .toolchain.folder import OutputFolder
    from .toolchain.host import compile_package
    from .toolchain.loading import load_package

    budgets = [
        None if size is None else checks.whole(field, size)
        for field, size in (("max_flash", max_flash), ("max_ram", max_ram))
    ]
    if any(budgets) and target is None:
        raise SpecError("a flash or RAM budget needs a target; give one, such as cortex-m4f.")
    prepared = prepare(spec, precision, target, max_instructions)
    design, package, firmware = prepared.design, prepared.package, prepared.firmware
    if firmware:
        check_budgets(design, firmware, *budgets)
    binaries = compile_package(package)
    [library], platforms = binaries, None
    if design.platform.single or design.explicit_law:
        load_checked(prepared, binaries)
    if firmware:
        binaries[f"lib{spec.name}.a"] = firmware.library
    if fmu:
        binaries[f"{spec.name}.fmu"], platforms = _fmu(prepared)
    folder = OutputFolder(Path(out) / spec.name)
    with folder.locked():
        folder.replace(package.files, binaries, library)
        module = load_package(folder.path)
    return Built(design, folder.path, prepared.warnings, firmware, module, prepared.kept, platforms)


def _fmu(prepared: Prepared) -> tuple[bytes, tuple[str, ...]]:
    from .emit.fmu import render_fmu
    from .toolchain.fmu import fmu_binaries, pack_fmu

    name = prepared.package.name
    description, sources = render_fmu(prepared.design, prepared.package)
    binaries = fmu_binaries(name, sources)
    return pack_fmu(description, sources, binaries), tuple(path.split("/")[0] for path in binaries)


def prepare(
    spec: Spec, precision: str | None, target: str | None, max_instructions: int | None = None
) -> Prepared:
    """Designs the controller, gives the warnings about it, and compiles it for any target."""
    from .analysis.advice import advise
    from .analysis.model_fit import fit_warnings
    from .analysis.rounding import rounding_warnings
    from .analysis.shortcomings import loop_warnings
    from .design.controller import design_controller
    from .design.platform import Platform
    from .emit.package import render_package
    from .resolve import resolve
    from .toolchain.cross import cross_compile
    from .toolchain.targets import find_target

    core = None if target is None else find_target(target)
    if precision is None:
        precision = "float32" if core else "float64"
    checks.choice("precision", precision, ("float64", "float32"))
    if max_instructions is not None:
        from .passes.pricing import MOST_INSTRUCTIONS, within_budget  # with all of the simulation

        max_instructions = checks.whole("max_instructions", max_instructions)
        if core is None:
            raise SpecError("max_instructions needs a target; give one, such as cortex-m4f.")
        if max_instructions > MOST_INSTRUCTIONS:
            raise SpecError(
                f"max_instructions is {max_instructions:,}; give at most {MOST_INSTRUCTIONS:,}, or none."
            )
    problem = resolve(spec)
    design = design_controller(problem, (Platform.chip if core else Platform.host)(precision))
    advice = advise(problem) + fit_warnings(problem) + loop_warnings(problem) + rounding_warnings(design)
    _warn(advice)
    if core and max_instructions:
        design, package, metered, kept = within_budget(design, core, max_instructions)
        _warn(kept.warnings())
        return Prepared(design, package, metered, advice + kept.warnings(), kept)
    package = render_package(design)
    firmware = cross_compile(package, core) if core else None
    return Prepared(design, package, firmware, advice)


def load_checked(prepared: Prepared, library: dict[str, bytes] | None = None) -> ModuleType:
    """Loads a build that leaves no files behind, and adds any warning that a trial of it gives."""
    from .passes.box_trial import box_warnings
    from .passes.precision import precision_warnings
    from .toolchain.loading import load_scratch

    module = load_scratch(prepared.package, library)
    found = precision_warnings(prepared.design, module.Controller())
    found += box_warnings(prepared.design, module.Controller())
    _warn(found)
    prepared.warnings.extend(found)
    return module


def scratch_controller(spec: Spec, precision: str = "float64") -> "Controller":
    return load_checked(prepare(spec, precision, None)).Controller()


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, SpecWarning, stacklevel=5)


def describe_defaults(problem: "Problem") -> str:
    return "".join(
        f"chose {setting} = {value}: {reason}\n" for setting, value, reason in problem.tuning.defaults
    )


def describe_products(built: Built) -> str:
    lines = [str(law)] if (law := built.design.explicit_law) else []
    if built.design.is_stagewise:
        lines.append("the plan is long, so its QP is solved stage by stage")
    if built.firmware:
        lines.append(
            f"{built.static_library.name} for {built.firmware.target.name}: {built.firmware.footprint}"
        )
    if built.kept:
        lines.append(str(built.kept))
    if (platforms := built.fmu_platforms) is not None:
        others = "; run `pip install ziglang` for Windows, Linux and macOS" * (len(platforms) < 2)
        lines.append(f"{built.fmu.name} with its sources, and binaries for {', '.join(platforms)}{others}")
    return "".join(f"{line}\n" for line in lines)
