"""The NumPy controller: measure, predict, target, solve, commit."""

import os
from typing import Any

import numpy as np

from ..models.equations import Point
from ..models.prices import Cost
from ..models.resolve import resolve
from ..spec.checks import Array
from ..spec.loading import as_spec
from ..spec.signals import ceiling
from ..spec.spec import Spec
from ..spec.status import Status
from . import qp
from .fuzzy_predictor import FuzzyPredictor
from .limits import Limits
from .nonlinear import NonlinearProblem
from .predictors import DmcPredictor, Forecast, GpcPredictor, KalmanPredictor
from .target import best_target

_LINEAR = {"dmc": DmcPredictor, "gpc": GpcPredictor, "state-space": KalmanPredictor}


class Reference:
    """The spec's control law in NumPy, with the methods of a generated Controller. It needs no compiler.

    It is slow and plain, and shares no solver or table with the generated C, so that it can check it.

    Args:
        spec: A Spec, or the path of a spec file.

    Attributes:
        status: The Status of the last step.
        plan: The planned inputs, one row per sample of the control horizon.
        prediction: The outputs under that plan, from the next sample on.

    Example:
        >>> controller = Reference("oven.py")
        >>> controller.reset(u=[30], y=[42])
        >>> print(controller.step(y=[42], setpoint=[70]))
        [40.]
    """

    def __init__(self, spec: Spec | str | os.PathLike[str]) -> None:
        self._spec = spec = as_spec(spec)
        self._problem = problem = resolve(spec)
        self._limits = Limits(problem)
        predictor: Any = _LINEAR.get(problem.algorithm, FuzzyPredictor)(problem)
        self._predictor = predictor
        self._nonlinear = NonlinearProblem(problem, predictor) if problem.algorithm == "mpc-no" else None
        if problem.has_target:
            self._prices = Cost(spec).prices(problem.nominal)
        self._u, self._y, self._z = problem.nominal.u, problem.nominal.y, problem.nominal.z
        self.reset(self._u, self._y, self._z)

    def __repr__(self) -> str:
        tuning = self._problem.tuning
        return (
            f"<Reference for {self._spec.name}: {self._problem.algorithm}, {self._problem.solver}, "
            f"N = {tuning.prediction}, Nu = {len(tuning.blocks)}, u = {self._u.tolist()}, {self.status!r}>"
        )

    def reset(self, u: Any, y: Any, z: Any = None) -> None:
        """Restarts at rest, without a bump, at the inputs `u`, outputs `y` and disturbances `z`.

        Without `z`, the disturbances stay as they were. Limits and prices always do.
        """
        spec, nominal = self._spec, self._problem.nominal
        u, y = _shaped("u", u, spec.inputs), _shaped("y", y, spec.outputs)
        z = self._z if z is None else _shaped("z", z, spec.disturbances)
        self.status = Status.OK
        self._u = self._u_before = self._accept(u, self._u, spec.inputs)
        self._y = self._accept(y, self._y, spec.outputs)
        self._z = self._accept(z, self._z, spec.disturbances)
        self._setpoint = np.tile(self._y, (self._problem.tuning.prediction, 1))
        self._predictor.reset(Point(self._u, self._y, self._z, nominal.x))
        self.plan = np.tile(self._u, (sum(self._problem.tuning.blocks), 1))
        self.prediction = self._setpoint.copy()
        if self._problem.has_target:
            self.target, self.target_inputs = self._y.copy(), self._u.copy()

    def track(self, u: Any) -> None:
        """Says which inputs `u` really reached the plant since the last step."""
        self._u = self._accept(_shaped("u", u, self._spec.inputs), self._u, self._spec.inputs)

    def set_limits(
        self, name: str, *, min: float | None = None, max: float | None = None, max_move: float | None = None
    ) -> None:
        """Changes `min`, `max` or `max_move` of the signal `name`, which must have it in the spec."""
        self._limits.change(name, min=min, max=max, max_move=max_move)

    def set_prices(self, u: Any, y: Any) -> None:
        """Changes the costs per unit of the inputs, `u`, and the outputs, `y`, for the target."""
        if not self._problem.has_target:
            raise ValueError("the spec has no economics with target='controller', so there are no prices.")
        prices = _shaped("u", u, self._spec.inputs), _shaped("y", y, self._spec.outputs)
        if not np.isfinite(np.concatenate(prices)).all():
            raise ValueError(f"prices are {u} and {y}; give finite numbers.")
        self._prices = prices

    def step(self, y: Any, setpoint: Any = None, z: Any = None) -> Array:
        """Takes this sample's outputs `y`, `setpoint` and disturbances `z`, and returns the inputs to apply.

        With economics and no set-point, the controller chooses the cheapest one, which `target` then shows.
        """
        spec, problem = self._spec, self._problem
        if setpoint is None and not problem.has_target:
            raise ValueError("setpoint is None; give one for each output, or add economics to the spec.")
        y, z = _shaped("y", y, spec.outputs), _shaped("z", () if z is None else z, spec.disturbances)
        if setpoint is not None:
            setpoint = self._shaped_setpoint(setpoint)
        self.status = Status.OK
        self._measure(y, z)
        forecast = self._predictor.forecast()
        if setpoint is None:
            self._choose_target()
        else:
            self._setpoint = self._accept(setpoint, self._setpoint, spec.outputs)
        if problem.has_target:
            self.target = self._setpoint[0].copy()
        if problem.fuzzy and self._predictor.outside:
            self.status |= Status.OUTSIDE_RULES
        return self._commit(self._solve(forecast), forecast)

    def _shaped_setpoint(self, setpoint: Any) -> Array:
        values, shape = np.array(setpoint, dtype=float), self._setpoint.shape
        if self._spec.preview and (values.shape == shape or (shape[1] == 1 and values.shape == shape[:1])):
            return values.reshape(shape)
        return np.tile(_shaped("setpoint", setpoint, self._spec.outputs), (shape[0], 1))

    def _accept(self, values: Array, substitute: Array, signals: Any) -> Array:
        good = np.abs(values) <= [ceiling(signal) for signal in signals]
        if not good.all():
            self.status |= Status.BAD_INPUT
        if np.isfinite(values[~good]).any():
            self.status |= Status.NOT_CONVERGED
        return np.where(good, values, substitute)

    def _measure(self, y: Array, z: Array) -> None:
        self._y = self._accept(y, self._predictor.expect(self._u - self._u_before), self._spec.outputs)
        z = self._accept(z, self._z, self._spec.disturbances)
        self._predictor.observe(self._y, z - self._z)
        self._z, self._u_before = z, self._u
        if self._problem.fuzzy:
            self._predictor.infer(Point(self._u, self._y, self._z))

    def _choose_target(self) -> None:
        level, gain = self._predictor.settled()
        model = (level, gain, self._problem.ramps)
        target = best_target(self._problem, self._limits, self._prices, self._u, model, self._setpoint[0])
        if target is None:
            self.status |= Status.NOT_CONVERGED
        else:
            self._setpoint, self.target_inputs = np.tile(target.y, (len(self._setpoint), 1)), target.u

    def _solve(self, forecast: Forecast) -> Array:
        problem, predictor = self._problem, self._predictor
        if problem.algorithm == "fdmc":
            firing = np.flatnonzero(predictor.weights)
            laws = [qp.unlimited_moves(problem, predictor.rule_forecast(r), self._setpoint) for r in firing]
            return predictor.weights[firing] @ np.array(laws)
        if problem.solver == "analytic":
            return qp.unlimited_moves(problem, forecast, self._setpoint)
        bounds = self._limits.bounds(self._u)
        moves = qp.limited_moves(problem, forecast, self._setpoint, bounds)
        if moves is None:
            self.status |= Status.NOT_CONVERGED
            moves = np.zeros(len(forecast.move_weight))
        if self._nonlinear is not None:
            self._nonlinear.pose(self._setpoint, forecast.move_weight, bounds)
            moves = self._nonlinear.improve(moves)
        return moves

    def _excess_cost(self, plan: Array, resolution: Array) -> float:
        """Judges another controller's MPC-NO plan for the sample just taken."""
        assert self._nonlinear is not None
        moves = np.diff(plan[self._problem.tuning.starts], axis=0, prepend=[self._u_before])
        return self._nonlinear.excess(moves.ravel(), resolution)

    def _commit(self, moves: Array, forecast: Forecast) -> Array:
        problem, before = self._problem, self._u
        if self._limits.outside(before):
            self.status |= Status.INPUT_LIMIT
        moves = moves.reshape(-1, len(before)).copy()
        self._u = self._limits.clip(before + moves[0], before)
        moves[0] = self._u - before
        if problem.solver == "analytic":
            moves[1:] = 0
        self.plan = np.repeat(self._u + np.cumsum(moves, axis=0) - moves[0], problem.tuning.blocks, axis=0)
        if self._nonlinear is None:
            self.prediction = forecast.free + forecast.matrix @ moves.ravel()
        else:
            self.prediction = self._nonlinear.evaluate(moves.ravel())[1]
        bounds = self._limits.bounds(before)
        if problem.solver == "qp" and qp.crosses_limit(
            problem, forecast, self._setpoint, bounds, self.prediction
        ):
            self.status |= Status.OUTPUT_LIMIT
        return self._u.copy()


def _shaped(name: str, values: Any, signals: Any) -> Array:
    result = np.atleast_1d(np.array(values, dtype=float))
    if result.shape != (len(signals),):
        names = [signal.name for signal in signals]
        raise ValueError(f"{name} has shape {result.shape}; give {len(names)} value(s), for {names}.")
    return result
