"""mpcgen compiles model predictive controllers to dependency-free C.

Describe the plant in a Spec, try it with `simulate`, and compile it with `build`. The examples in these
docstrings assume `from mpcgen import *`, and the oven.py that `mpcgen init oven.py` writes.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .build import build
from .spec.economics import Economics
from .spec.errors import SpecError
from .spec.fuzzy import Fuzzy, OperatingPoint, Rule
from .spec.limits import Limit
from .spec.linear import StateSpace, StepResponse, TransferFunction
from .spec.loading import load_spec
from .spec.ode import Ode
from .spec.scenario import Scenario
from .spec.sets import Bell, Gaussian, Sigmoid, Trapezoid, Triangle
from .spec.signals import Disturbance, Input, Output
from .spec.spec import Kalman, Spec
from .spec.status import Status
from .version import VERSION as __version__  # noqa: F401

if TYPE_CHECKING:
    from .baselines.controllers import ModelFollowing, Pid
    from .economics.hierarchy import Hierarchy
    from .economics.optimum import optimal_operating_point
    from .identification.early.method import identify_early
    from .identification.fit import identify
    from .identification.fuzzy.set_tuning import tune_sets
    from .reference.controller import Reference
    from .simulation.closed_loop import simulate
    from .tuning.tuner import tune

# These need SciPy or CasADi, so they are imported on first use.
_HEAVY = {
    "Hierarchy": ".economics.hierarchy",
    "ModelFollowing": ".baselines.controllers",
    "Pid": ".baselines.controllers",
    "Reference": ".reference.controller",
    "identify": ".identification.fit",
    "identify_early": ".identification.early.method",
    "optimal_operating_point": ".economics.optimum",
    "simulate": ".simulation.closed_loop",
    "tune": ".tuning.tuner",
    "tune_sets": ".identification.fuzzy.set_tuning",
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
    "Limit",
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
    "tune",
    "tune_sets",
]


def __getattr__(name: str) -> Any:
    if name in _HEAVY:
        return getattr(import_module(_HEAVY[name], __name__), name)
    raise AttributeError(f"module 'mpcgen' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
