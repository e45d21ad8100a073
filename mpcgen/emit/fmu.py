"""The description and the sources of an FMI 2 co-simulation unit."""

import hashlib
import uuid
from dataclasses import dataclass, replace
from typing import Any

from ..design.controller import Design
from ..estimators.motion import state_origin
from ..models.prices import Cost
from ..problem import Problem
from ..spec.errors import SpecError
from ..spec.status import MEANINGS, Status
from ..spec.summary import describe
from ..templating import render
from ..toolchain.package import Package
from .c_source import context_of


@dataclass(frozen=True)
class Variable:
    """Its place in the list is its value reference. Without a `start`, it is calculated and never set."""

    name: str
    causality: str
    start: float | None
    unit: str
    description: str
    type: str = "Real"
    variability: str = ""

    @property
    def settable(self) -> str:
        if self.causality == "input" or self.variability == "tunable":
            return "always"
        return "never" if self.start is None else "atStart"


def render_fmu(design: Design, package: Package) -> tuple[str, dict[str, str]]:
    name, variables = package.name, _variables(design.problem)
    names = [variable.name for variable in variables]
    for taken in (one for one in names if names.count(one) > 1):
        raise SpecError(f"the FMU would have two variables named {taken!r}; rename that signal.")
    for variable in _motion(design.problem):
        while variable.name in names:  # a signal keeps its name
            variable = replace(variable, name=f"{variable.name}_")
        variables.append(variable)
    identity = hashlib.sha256(repr((package.library, variables)).encode()).digest()
    context = context_of(design) | {
        "variables": variables,
        "prices": _prices(design.problem),
        "units": list(dict.fromkeys(variable.unit for variable in variables if variable.unit)),
        "guid": f"{{{uuid.UUID(bytes=identity[:16])}}}",
    }
    sources = {file: package.files[file] for file in (f"{name}.c", f"{name}.h")}
    # The dash keeps it apart from any controller's name.
    sources[f"{name}-fmu.c"] = render("fmu/unit.c", context)
    return render("fmu/modelDescription.xml", context), sources


def _variables(problem: Problem) -> list[Variable]:
    spec, nominal = problem.spec, problem.nominal

    def group(signals: Any, starts: Any, causality: str, role: str, suffix: str = "") -> list[Variable]:
        return [
            Variable(
                _plain(s.name + suffix),
                causality,
                None if start is None else float(start),
                _plain(s.unit),
                _plain(f"{role}: {describe(s)}"),
            )
            for s, start in zip(signals, starts, strict=True)
        ]

    disturbances = []
    for signal, start in zip(spec.disturbances, nominal.z, strict=True):
        if signal.measured:
            disturbances += group([signal], [start], "input", "Measured disturbance")
        else:
            disturbances += group([signal], [None], "output", "Estimated disturbance")
    period = "The time between steps, in the simulation's unit. Change it only to convert the spec's unit."
    flags = "A sum of flags: " + ", ".join(f"{int(Status[name])} {name}" for name in MEANINGS)
    economic = "The controller chooses the cheapest set-points, and ignores the given ones"
    economic += ", apart from those that it holds" * bool(problem.held.any())
    return [
        *group(spec.outputs, nominal.y, "input", "Measurement"),
        *group(spec.outputs, nominal.y, "input", "Set-point", "_setpoint"),
        *disturbances,
        *group(spec.inputs, nominal.u, "output", "To the plant"),
        Variable("sample_time", "parameter", float(spec.sample_time), "", period, "Real", "fixed"),
        Variable("status", "output", 0, "", flags, "Integer", "discrete"),
        *[Variable("economic", "parameter", 1, "", economic, "Boolean", "tunable")] * problem.has_target,
    ]


def _prices(problem: Problem) -> list[list[float]]:
    """Those to go back to, where taking them away is what switches economics off."""
    holds = problem.has_target and problem.held.any()
    return [part.tolist() for part in Cost(problem.spec).prices(problem.nominal)] if holds else []


def _motion(problem: Problem) -> list[Variable]:
    """What a Kalman filter adds."""

    def parameter(name: str, start: float, description: str, kind: str) -> Variable:
        return Variable(name, "parameter", start, "", description, kind, "fixed")

    if not problem.has_filter:
        return []
    variables = [parameter("at_rest", 1, "If false, the first state comes from the measurements", "Boolean")]
    if problem.states:
        variables.append(parameter("use_first_state", 0, "The plant starts in the given state", "Boolean"))
        for i, x in enumerate(state_origin(problem).tolist()):
            variables.append(parameter(f"first_state_{i}", x, f"x[{i}] at the start", "Real"))
        for i in range(problem.states):
            variables.append(Variable(f"state_{i}", "output", None, "", f"The estimate of x[{i}]"))
    return variables


def _plain(text: str) -> str:
    """XML has no place for control characters."""
    return "".join(character if character.isprintable() else " " for character in text)
