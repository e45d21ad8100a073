"""mpcgen compiles model predictive controllers to dependency-free C."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .build import build
from .spec.economics import Economics
from .spec.errors import SpecError
from .spec.fuzzy import Fuzzy, OperatingPoint, Rule
from .spec.linear import StateSpace, StepResponse, TransferFunction
from .spec.loading import load_spec
from .spec.ode import Ode
from .spec.scenario import Scenario
from .spec.sets import Bell, Gaussian, Sigmoid, Trapezoid, Triangle
from .spec.signals import Disturbance, Input, Output
from .spec.spec import Kalman, Spec
from .spec.status import Status

if TYPE_CHECKING:
    from .identification.early import identify_early
    from .identification.fit import identify
    from .identification.set_tuning import tune_sets
    from .reference.controller import Reference
    from .simulation.baselines import ModelFollowing, Pid
    from .simulation.closed_loop import simulate
    from .simulation.hierarchy import Hierarchy
    from .simulation.optimum import optimal_operating_point

# These need SciPy or CasADi, so they are imported on first use.
_HEAVY = {
    "Hierarchy": ".simulation.hierarchy",
    "ModelFollowing": ".simulation.baselines",
    "Pid": ".simulation.baselines",
    "Reference": ".reference.controller",
    "identify": ".identification.fit",
    "identify_early": ".identification.early",
    "optimal_operating_point": ".simulation.optimum",
    "simulate": ".simulation.closed_loop",
    "tune_sets": ".identification.set_tuning",
}

__all__ = [
    "Bell",
    "Disturbance",
    "Economics",
    "Fuzzy",
    "Gaussian",
    "Hierarchy",
    "Input",
    "Kalman",
    "ModelFollowing",
    "Ode",
    "OperatingPoint",
    "Output",
    "Pid",
    "Reference",
    "Rule",
    "Scenario",
    "Sigmoid",
    "Spec",
    "SpecError",
    "StateSpace",
    "Status",
    "StepResponse",
    "TransferFunction",
    "Trapezoid",
    "Triangle",
    "build",
    "identify",
    "identify_early",
    "load_spec",
    "optimal_operating_point",
    "simulate",
    "tune_sets",
]


def __getattr__(name: str) -> Any:
    if name in _HEAVY:
        return getattr(import_module(_HEAVY[name], __name__), name)
    raise AttributeError(f"module 'mpcgen' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
