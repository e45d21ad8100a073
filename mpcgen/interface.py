# What a controller's methods accept.
# Each generated package holds this text, and imports for it only NumPy and the standard library.

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Sides = dict[str, Any]  # a signal's min, max and max_move, as far as the spec gives them
Binding = dict[str, tuple[str, ...]]  # for each name, those of its limits that bind

AT_MIN, AT_MAX, AT_MAX_MOVE = 1, 2, 4


class Unsupported(ValueError, AttributeError):
    """What this controller's spec does not give it. `hasattr` takes that for a missing member."""


class Shown:
    """A property that gives way to a program's own attribute of the same name, which may be older than it."""

    def __init__(self, read: Callable[[Any], Any]) -> None:
        self.read, self.name, self.__doc__ = read, read.__name__, read.__doc__

    def __get__(self, controller: Any, owner: Any = None) -> Any:
        if controller is None:
            return self
        return vars(controller)[self.name] if self.name in vars(controller) else self.read(controller)


class Estimate(Shown):
    """One that a program might take for a way to change the estimate."""

    def __set__(self, controller: Any, value: Any) -> None:
        if (
            self.name not in vars(controller)
            and isinstance(value, (list, np.ndarray))
            and hasattr(controller, self.name)
        ):
            advice = "this hides the estimate, and does not change it; give a state to reset(x=)"
            warnings.warn(f"controller.{self.name} = ...: {advice}.", stacklevel=2)
        vars(controller)[self.name] = value


class Interface(NamedTuple):
    """A controller's signals and sizes. Each `check_` gives a method's arguments back, or raises ValueError.

    `limits` has the spec's, for every input, output and Limit; `circles` names those that are round.
    `resting` names the inputs whose rest can change, and `priced` the signals with a tariff. Without
    one of the `needed` settings, each a name with "min", "max" or "weight", the cost might fall without end.
    One that `has_filter` can start in motion. `states` counts the user's own, and is 0 where it has none.
    An explicit law has some limits `built_in`, each a name with its side.
    """

    inputs: list[str]
    outputs: list[str]
    disturbances: list[str]
    horizon: int
    plan_rows: int
    setpoint_shape: tuple[int, ...]
    z_shape: tuple[int, ...]
    limits: dict[str, Sides]
    scheduled: list[str]
    resting: list[str]
    tunable: bool
    has_target: bool
    has_filter: bool
    states: int
    estimated: list[str]
    circles: list[str]
    levels: dict[str, list[float]]
    priced: list[str]
    needed: list[list[str]]
    held: list[str]
    built_in: tuple[tuple[str, str], ...] = ()

    @property
    def joint(self) -> list[str]:
        return list(self.limits)[len(self.inputs) + len(self.outputs) :]

    def named(self, inputs: Any, outputs: Any, joints: Any) -> Binding:
        """The sides that bind, from each one's flags."""
        sides = {"min": AT_MIN, "max": AT_MAX, "max_move": AT_MAX_MOVE}
        return {
            name: tuple(side for side, flag in sides.items() if flags & flag)
            for name, flags in zip(self.limits, [*inputs, *outputs, *joints], strict=True)
            if flags
        }

    def check_step(self, y: Any, setpoint: Any, z: Any) -> tuple[Floats, Floats | None, Floats]:
        """Where `setpoint` or `z` has rows, one may come back that stands for all."""
        if setpoint is None and not self.has_target:
            raise ValueError("setpoint is None; give one for each output, or add economics to the spec.")
        if z is None and self.estimated == self.disturbances:
            z = np.zeros(len(self.disturbances))
        return (
            _shaped("y", y, self.outputs),
            None if setpoint is None else self.check_setpoint(setpoint),
            _shaped("z", () if z is None else z, self.disturbances, self.z_shape),
        )

    def check_setpoint(self, setpoint: Any) -> Floats:
        return _shaped("setpoint", setpoint, self.outputs, self.setpoint_shape)

    def check_reset(self, u: Any, y: Any, z: Any) -> tuple[Floats, Floats, Floats | None]:
        point = _shaped("u", u, self.inputs), _shaped("y", y, self.outputs)
        return *point, None if z is None else _shaped("z", z, self.disturbances)

    def check_motion(self, x: Any, at_rest: Any) -> Floats | None:
        """The rest of a reset's arguments."""
        if not at_rest:
            self.check_filter("at_rest=False")
        if x is None:
            return None
        self.check_state("x")
        state = np.array(x, dtype=float, ndmin=1)
        if state.shape != (self.states,) or not np.isfinite(state).all():
            raise ValueError(
                f"x is {state.tolist()}; give {self.states} finite value(s), one for each state."
            )
        return state

    def check_filter(self, what: str) -> None:
        if not self.has_filter:
            raise Unsupported(f"{what} needs a Kalman filter; use algorithm 'state-space' or 'nmpc'.")

    def check_state(self, what: str) -> None:
        self.check_filter(what)
        if not self.states:
            raise Unsupported(
                f"{what} needs states of your own; give the model as a StateSpace or an Ode, without "
                "output_delay unless the algorithm is 'nmpc'."
            )

    def check_target(self, what: str) -> None:
        if not self.has_target:
            raise Unsupported(f"{what} needs a target; add economics with target='controller' to the spec.")

    def check_track(self, u: Any) -> Floats:
        return _shaped("u", u, self.inputs)

    def check_limits(self, name: str, in_force: dict[str, Sides], **changes: Any) -> Sides:
        """The signal's limits after those changes that are not None."""
        if name not in in_force:
            raise ValueError(f"{name!r} is no input, output or Limit; choose from {list(in_force)}.")
        limits = dict(in_force[name])
        for field, value in _given(changes).items():
            if field not in limits:
                raise ValueError(f"{name!r} has no {field} in the spec; add one there, and build again.")
            if np.ndim(value) and (name not in self.scheduled or np.shape(value) != (self.horizon,)):
                raise ValueError(
                    f"the {field} of {name!r} has shape {np.shape(value)}; give one number, or "
                    f"{self.horizon} for an output with scheduled=True."
                )
            if (name, field) in self.built_in and value != limits[field]:
                raise ValueError(
                    f"the {field} of {name!r} is built into the law of solver='explicit'; change it over its "
                    "whole range in the settings of the spec's scenario and build again, or use solver='qp'."
                )
            limits[field] = np.array(value, dtype=float)
        low, high, move = sides_in(limits)
        if not np.all((low <= high) & (low < np.inf) & (high > -np.inf) & (move >= 0)):
            shown = {field: np.asarray(value).tolist() for field, value in limits.items()}
            raise ValueError(f"{name!r} would have {shown}; keep min up to max, and max_move 0 or more.")
        if name in self.levels and not any(low <= level <= high for level in self.levels[name]):
            raise ValueError(
                f"{name!r} would have none of its levels {self.levels[name]} from {low} to {high}; widen it."
            )
        if name in self.circles and high < 0:
            raise ValueError(f"{name!r} would have a radius of {high}; give a max of 0 or more.")
        for field, side in (("min", low), ("max", high)):
            self._check_needed(name, field, np.any(np.abs(side) >= 1e29), "a finite one, however wide")
        return limits

    def _check_needed(self, name: str, field: str, is_gone: Any, remedy: str) -> None:
        if is_gone and [name, field] in self.needed:
            raise ValueError(
                f"without the {field} of {name!r}, the cost could fall without end under a tariff; "
                f"give {remedy}."
            )

    def check_rest(self, name: str, value: Any) -> float:
        if name not in self.resting:
            raise ValueError(
                f"{name!r} is no input with a weight; choose from {self.resting}, or give it one in the spec."
            )
        [rest] = _shaped("value", value, [name])
        if not np.isfinite(rest):
            raise ValueError(f"the rest of {name!r} would be {value}; give a finite number.")
        return rest

    def check_tariff(self, name: str, value: Any) -> Floats:
        """One value for each sample of the horizon."""
        if name not in self.priced:
            raise ValueError(
                f"{name!r} is no signal with a tariff; choose from {self.priced}, or give it one in the spec."
            )
        tariff = np.array(value, dtype=float, ndmin=1)
        if tariff.shape not in ((1,), (self.horizon,)):
            raise ValueError(
                f"the tariff of {name!r} has shape {tariff.shape}; give one number, or {self.horizon}."
            )
        if not np.isfinite(tariff).all():
            raise ValueError(f"the tariff of {name!r} would be {value}; give finite numbers.")
        return np.resize(tariff, self.horizon)

    def check_weights(self, name: str, **changes: Any) -> dict[str, float]:
        """Those that are not None."""
        if name not in self.inputs and (name not in self.outputs or changes["move_weight"] is not None):
            raise ValueError(
                f"{name!r} has no such weight; choose from {self.inputs}, or {self.outputs} without "
                "move_weight."
            )
        weights = {field: _shaped(field, value, [name])[0] for field, value in _given(changes).items()}
        for field, value in weights.items():
            if not self.tunable:
                raise ValueError(f"the {field} of {name!r} cannot change; set tunable=True in the spec.")
            if not 0 <= value < np.inf:
                raise ValueError(
                    f"the {field} of {name!r} would be {value}; give a finite number, 0 or more."
                )
            self._check_needed(name, field, value == 0, "one above 0, or ranges to the inputs in the spec")
        return weights

    def check_prices(self, u: Any, y: Any) -> tuple[Floats, Floats] | tuple[None, None]:
        if not self.has_target:
            raise ValueError("the spec has no economics with target='controller', so there are no prices.")
        if self.held and u is None and y is None:
            return None, None
        prices = _shaped("u", u, self.inputs), _shaped("y", y, self.outputs)
        if not np.isfinite(np.concatenate(prices)).all():
            raise ValueError(f"prices are {u} and {y}; give finite numbers.")
        return prices


def singular_cost(name: str) -> ValueError:
    """Only the control law can tell, so each one raises this itself."""
    return ValueError(
        f"those weights for {name!r} make the cost singular, or overflow it; raise a move_weight first, or "
        "give smaller ones."
    )


def bad_tariff(name: str) -> ValueError:
    return ValueError(
        f"under that tariff for {name!r} the cost would fall without end, or overflow; give each input a min "
        "and a max in the spec, or correct the tariff."
    )


def _shaped(name: str, values: Any, signals: list[str], full: tuple[int, ...] = ()) -> Floats:
    """One value for each signal, or else all the rows of the `full` shape."""
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except TypeError:  # such as a dict's values, which a compiled step unpacks like a list
        array = np.array(list(values), dtype=float)
    if array.shape == (len(signals),):
        return array
    if full in (array.shape, (*array.shape, 1)):
        return array.reshape(full)
    raise ValueError(f"{name} has shape {array.shape}; give {len(signals)} value(s), for {signals}.")


def _given(changes: dict[str, Any]) -> dict[str, Any]:
    return {field: value for field, value in changes.items() if value is not None}


def sides_in(limits: Sides) -> tuple[Any, Any, Any]:
    return limits.get("min", -np.inf), limits.get("max", np.inf), limits.get("max_move", np.inf)
