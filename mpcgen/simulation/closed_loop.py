"""Runs a controller against a plant."""

import inspect
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from ..economics.hierarchy import Hierarchy
from ..models.equations.traced import Point
from ..models.prices import Cost
from ..models.rules.rule_base import as_point
from ..models.survey import spent_warnings
from ..problem import Problem
from ..protocol import Controller, Steppable
from ..reference.controller import Reference
from ..resolve import resolve
from ..spec.checks import Array
from ..spec.economics import setpoint_warnings
from ..spec.errors import SpecError, SpecWarning
from ..spec.fuzzy import OperatingPoint
from ..spec.loading import as_spec
from ..spec.scenario import Scenario
from ..spec.signals import joined
from ..spec.spec import Spec
from ..spec.validation import check_scenario
from .operator import Operator
from .plants import Plant, start_plant, start_plant_at
from .run import Run
from .schedules import default_scenario, lay_out


def simulate(
    spec: Spec | str | os.PathLike[str],
    scenario: Scenario | None = None,
    controller: Steppable | Hierarchy | None = None,
) -> Run:
    """Runs a controller against the spec's plant, and returns the run.

    Where the spec has economics and the scenario has no set-points, the whole Hierarchy runs. With `hold`
    it always does, on the scenario's set-points for the held outputs.

    Args:
        spec: A Spec, or the path of a spec file.
        scenario: What happens. Default: the spec's, else a step in each set-point and disturbance.
        controller: Anything with `reset` and `step`. Default: the Reference; a generated Controller is much
            faster.

    Returns:
        A run with `time`, `setpoint`, `y`, `u`, `z` and `status` by sample; `iae`, `ise`, `itae` and `itse`
        by output; `profit` where the spec has economics; and `bill` where it has tariffs.

    Example:
        >>> run = simulate("oven.py")
        >>> print(run.y[-1].round(1), run.y.shape)
        [70.] (160, 1)
    """
    spec = as_spec(spec)
    if not isinstance(scenario, Scenario | None):
        raise SpecError(f"scenario is a {type(scenario).__name__}; give a Scenario, or None.")
    problem = resolve(spec)
    scenario = scenario or spec.scenario or default_scenario(problem)
    check_scenario(spec, scenario)
    if scenario.state is None:
        for message in spent_warnings(problem.plant):
            warnings.warn(message, SpecWarning, stacklevel=2)
    controller = Reference(spec) if controller is None else controller
    for message in setpoint_warnings(spec.economics, scenario.setpoints, isinstance(controller, Hierarchy)):
        warnings.warn(message, SpecWarning, stacklevel=2)
    if _needs_hierarchy(problem, scenario, controller):
        controller = Hierarchy(spec, cast(Controller, controller))
    return run_loop(problem, scenario, controller)


def _needs_hierarchy(problem: Problem, scenario: Scenario, controller: Any) -> bool:
    if problem.spec.economics is None or isinstance(controller, Hierarchy):
        return False
    if problem.held.any():  # one that takes no prices is left to choose by itself
        return not problem.has_target or hasattr(controller, "set_prices")
    return not scenario.setpoints


def _first_sample(problem: Problem, scenario: Scenario) -> tuple[Plant, Point, Array | None]:
    """The plant, the point where it starts, and its state if it is not at rest."""
    spec, process, start, plant = problem.spec, problem.plant, scenario.start, problem.plant.equations
    state = (
        plant.guess[: plant.states]
        if scenario.state is None and plant and not plant.steady
        else scenario.state
    )
    if state is None:
        rest = (
            as_point(spec, start) if isinstance(start, OperatingPoint) else process.steady_state(start or {})
        )
        return *start_plant(process, rest), None
    if isinstance(start, OperatingPoint):
        held = as_point(spec, start)
    else:
        for name in (s.name for s in spec.outputs if s.name in (start or {})):
            raise SpecError(
                f"Scenario start names {name!r}, which the plant's first state decides; remove it."
            )
        columns = zip(joined(spec.inputs, spec.disturbances), process.nominal.v, strict=True)
        u, z = np.split(np.array([(start or {}).get(s.name, v) for s, v in columns]), [len(spec.inputs)])
        held = Point(u, process.nominal.y, z)
    return *start_plant_at(process, held, np.array(state)), np.array(state)


def _in_motion(problem: Problem, controller: Any, state: Array | None) -> dict[str, Any]:
    """What a reset takes besides the signals. A PID, or DMC, can only take the plant to be at rest."""
    if state is None or not problem.has_filter:
        return {}
    options = {"x": state} if len(state) == problem.states else {"at_rest": False}
    try:
        inspect.signature(controller.reset).bind_partial(**options)
    except TypeError:
        return {}
    return options


def first_reset(problem: Problem, scenario: Scenario) -> Callable[[Steppable], None]:
    """A function that starts a controller as a run of this scenario does."""
    return partial(_reset, problem, *_first_sample(problem, scenario)[1:])


def _reset(problem: Problem, point: Point, state: Array | None, controller: Steppable | Hierarchy) -> None:
    controller.reset(point.u, point.y, point.z, **_in_motion(problem, controller, state))


def run_loop(problem: Problem, scenario: Scenario, controller: Steppable | Hierarchy) -> Run:
    spec, (plant, rest, state) = problem.spec, _first_sample(problem, scenario)
    plan = lay_out(problem, scenario, rest)
    _reset(problem, rest, state, controller)

    samples, inputs, disturbances = scenario.samples, len(rest.u), len(rest.z)
    u_load, z_load, y_load = np.split(plan.loads, [inputs, inputs + disturbances], axis=1)
    u, status, setpoint = np.zeros((samples, inputs)), np.zeros(samples, dtype=int), plan.setpoint.copy()
    # Row 0 is the plant at rest, which late measurements show at first.
    measurable = np.tile(np.concatenate([rest.z, rest.y]), (samples + 1, 1))
    columns, ahead = np.arange(measurable.shape[1]), np.arange(1, problem.tuning.prediction + 1)
    operator = Operator(problem, scenario)
    inner: Any = controller.controller if isinstance(controller, Hierarchy) else controller
    estimates = np.zeros(plan.z.shape) if problem.estimated.any() and hasattr(inner, "disturbances") else None
    for k in range(samples):
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable loop is a result, not an error
            measurable[k + 1] = np.concatenate([plan.z[k], plant.measure(plan.z[k] + z_load[k]) + y_load[k]])
        seen = measurable[np.maximum(k + 1 - plan.delays, 0), columns] + plan.noise[k]
        z, y = (
            seen[:disturbances],
            np.where(problem.measured & (k % plan.intervals == 0), seen[disturbances:], np.nan),
        )
        if spec.forecast:
            z = np.vstack([z, plan.z[np.minimum(k + ahead[:-1], samples - 1)]])
        z = np.where(problem.estimated, problem.nominal.z, z)  # no controller gets to see those
        operator.act(k, cast(Controller, controller))  # it calls only the setters that the scenario names
        wanted = plan.setpoint[np.minimum(k + ahead, samples - 1)] if spec.preview else plan.setpoint[k]
        if isinstance(controller, Hierarchy):
            u[k] = controller.step(y, z, wanted) if problem.held.any() else controller.step(y, z)
            setpoint[k] = controller.target
        else:
            u[k] = controller.step(y, wanted, z) if disturbances else controller.step(y, wanted)
        status[k] = getattr(controller, "status", 0)
        if estimates is not None:
            estimates[k] = inner.disturbances
        with np.errstate(over="ignore", invalid="ignore"):
            plant.advance(u[k] + u_load[k], plan.z[k] + z_load[k])
    y = measurable[1:, disturbances:]
    profit = None if spec.economics is None else -sum(map(Cost(spec), u, y, plan.z))
    z = plan.z + z_load * problem.estimated
    return Run(spec, setpoint, y, u, z, status, profit, operator.limits, estimates, operator.tariffs)


def to_both(method: str, first: Controller, second: Controller) -> Any:
    """A function that calls that method of two controllers."""

    def call(*arguments: Any, **options: Any) -> None:
        for controller in (first, second):
            getattr(controller, method)(*arguments, **options)

    return call
