# What a controller's methods accept, and how that reaches the C.
# Each generated package holds this text word for word, so it may import only NumPy and the standard library.

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
            limits[field] = np.array(value, dtype=float)
        low, high, move = _sides(limits)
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


def _sides(limits: Sides) -> tuple[Any, Any, Any]:
    return limits.get("min", -np.inf), limits.get("max", np.inf), limits.get("max_move", np.inf)


class CallsC:
    """The methods that call the C. A subclass says how it is reached, and adds `step` and `status`.

    The private names mention the C so that they stay clear of those in users' subclasses.
    """

    _c_interface: Interface
    _c_real: Any  # the NumPy type of the C's numbers
    _c_functions: frozenset[str]  # those that this controller's C has, without their prefix

    def _run_c(self, function: str, arguments: list[Any]) -> int:
        """Calls the C with its state, and then ints, reals, None for NULL, and arrays that it may fill."""
        raise NotImplementedError

    def _read_c_state(self) -> bytes:
        raise NotImplementedError

    def _write_c_state(self, content: bytes) -> None:
        raise NotImplementedError

    def _call_c(self, function: str, *arguments: Any) -> int:
        with np.errstate(over="ignore"):  # the C reports what has overflowed
            reals = [
                each if each is None or isinstance(each, int) else np.asarray(each, self._c_real, "C")[()]
                for each in arguments
            ]
        return self._run_c(function, reals)

    def _fetch_from_c(self, function: str, *shapes: Any) -> list[Floats]:
        arrays = [np.zeros(shape, self._c_real) for shape in shapes]
        self._run_c(function, arrays)
        return [array.astype(float) for array in arrays]

    def _binding_in_c(self, function: str) -> Binding:
        interface = self._c_interface
        flags = [
            np.zeros(len(names), np.uint8) for names in (interface.inputs, interface.outputs, interface.joint)
        ]
        if function in self._c_functions:  # a C without limits has no such function
            self._run_c(function, [each if len(each) else None for each in flags])
        return interface.named(*flags)

    def _init_c(self) -> None:
        self._limits, self._status = dict(self._c_interface.limits), 0
        self._run_c("init", [])

    def reset(
        self,
        u: ArrayLike,
        y: ArrayLike,
        z: ArrayLike | None = None,
        x: ArrayLike | None = None,
        at_rest: bool = True,
    ) -> None:
        """Restarts from this point, without a bump. Limits, weights and prices stay as they are.

        For a plant in motion, give the model's state `x`, or at_rest=False to take it from `y`. The next step
        is then that of this same sample.
        """
        point, state = self._c_interface.check_reset(u, y, z), self._c_interface.check_motion(x, at_rest)
        if state is not None and np.abs(state).max() >= 1e29:
            raise _too_large("x")
        moving = state is not None or not at_rest
        self._status = (
            self._call_c("reset_moving", *point, state) if moving else self._call_c("reset", *point)
        )

    def track(self, u: ArrayLike) -> None:
        """Says what really reached the plant since the last step."""
        self._status |= self._call_c("track", self._c_interface.check_track(u))

    def set_limits(
        self,
        name: str,
        *,
        min: ArrayLike | None = None,
        max: ArrayLike | None = None,
        max_move: float | None = None,
    ) -> None:
        """Changes limits that the spec has, from the next step on. A scheduled output takes N values too."""
        interface = self._c_interface
        limits = interface.check_limits(name, self._limits, min=min, max=max, max_move=max_move)
        low, high, move = _sides(limits)
        if np.any((low >= 1e29) | (high <= -1e29)):
            raise _too_large(f"a limit of {name!r}")
        sides: Any = self._inward(low, high)
        if name in interface.inputs:
            function, signals = "set_input_limits", interface.inputs
            sides = *sides, self._inward(0, move)[1]
        elif name in interface.joint:
            function, signals = "set_joint_limits", interface.joint
        elif name in interface.scheduled:
            function, signals = "set_output_schedule", interface.outputs
            sides = [np.resize(side, interface.horizon) for side in sides]
        else:
            function, signals = "set_output_limits", interface.outputs
        if function in self._c_functions:  # the C has no limits that nothing in it would read
            self._call_c(function, signals.index(name), *sides)
        self._limits[name] = limits

    def _inward(self, low: Any, high: Any) -> tuple[Any, Any]:
        """The limits as the C can hold them, never rounded outwards."""
        inner_low, inner_high = self._c_real(np.maximum(low, -1e30)), self._c_real(np.minimum(high, 1e30))
        inner_low = np.where(np.float64(inner_low) < low, np.nextafter(inner_low, inner_high), inner_low)
        inner_high = np.where(np.float64(inner_high) > high, np.nextafter(inner_high, inner_low), inner_high)
        return inner_low, inner_high

    def set_rest(self, name: str, value: float) -> None:
        """Changes the value to which an input's weight draws it."""
        rest = self._c_interface.check_rest(name, value)
        if self._call_c("set_rest", self._c_interface.inputs.index(name), rest):
            raise _too_large(f"the rest of {name!r}")

    @property
    def plan(self) -> Floats:
        """The planned inputs, one row per sample of the control horizon. Row 0 is what `step` returned."""
        return self._fetch_from_c("plan", (self._c_interface.plan_rows, len(self._c_interface.inputs)))[0]

    @property
    def prediction(self) -> Floats:
        """The outputs expected under the plan, one row per sample. Row 0 is the next sample."""
        shape = self._c_interface.horizon, len(self._c_interface.outputs)
        return self._fetch_from_c("prediction", shape)[0]

    @Shown
    def binding(self) -> Binding:
        """The limits that bind, such as {"steam": ("max", "max_move")}.

        For an input, and a Limit that is always held, that is at the last move. For the others it is anywhere
        along the plan, and takes in those that are crossed.
        """
        return self._binding_in_c("binding")

    @Estimate
    def state(self) -> Floats:
        """The estimate of the model's states at the last sample, in their own units."""
        self._c_interface.check_state("state")
        return self._fetch_from_c("state", self._c_interface.states)[0]

    @Estimate
    def disturbances(self) -> Floats:
        """The disturbances as the controller takes them, with its estimates of the unmeasured ones."""
        self._c_interface.check_filter("disturbances")
        count = len(self._c_interface.disturbances)
        return self._fetch_from_c("disturbances", count)[0] if count else np.zeros(0)


class WithWeights(CallsC):
    """What a tunable controller has besides."""

    def set_weights(
        self, name: str, *, weight: float | None = None, move_weight: float | None = None
    ) -> None:
        """Changes a signal's weights from the next step on, without a bump. Each is one number."""
        interface = self._c_interface
        weights = interface.check_weights(name, weight=weight, move_weight=move_weight)
        kind, names = (
            ("input", interface.inputs) if name in interface.inputs else ("output", interface.outputs)
        )
        before = self._read_c_state()
        # The larger goes first, so that the cost stays regular.
        for field, value in sorted(weights.items(), key=lambda change: -change[1]):
            if self._call_c(f"set_{kind if field == 'weight' else 'move'}_weight", names.index(name), value):
                self._write_c_state(before)
                raise singular_cost(name)


class WithTariffs(CallsC):
    """What a controller with tariffs has besides."""

    def set_tariff(self, name: str, value: ArrayLike) -> None:
        """Changes a signal's cost per unit and sample: one number, or N, which keep their places."""
        interface = self._c_interface
        tariff = interface.check_tariff(name, value)
        kind, names = (
            ("input", interface.inputs) if name in interface.inputs else ("output", interface.outputs)
        )
        if self._call_c(f"set_{kind}_tariff", names.index(name), tariff, len(tariff)):
            raise bad_tariff(name)


class WithTarget(CallsC):
    """What a controller that can choose its set-points has besides."""

    def set_prices(self, u: ArrayLike | None, y: ArrayLike | None) -> None:
        """Changes the cost per unit of each input and each output, which the target minimises.

        Under `hold`, None for both lets steps follow their whole set-point, until there are prices again.
        """
        if self._call_c("set_prices", *self._c_interface.check_prices(u, y)):
            raise _too_large("a price")

    @property
    def target(self) -> Floats:
        """The set-point of the last step."""
        return self._fetch_from_c("target", len(self._c_interface.inputs), len(self._c_interface.outputs))[1]

    @property
    def target_inputs(self) -> Floats:
        """The inputs at the last steady state that the controller chose."""
        return self._fetch_from_c("target", len(self._c_interface.inputs), len(self._c_interface.outputs))[0]

    @Shown
    def target_binding(self) -> Binding:
        """The limits that bind at `target_inputs` and `target`, with the outputs' margins."""
        self._c_interface.check_target("target_binding")
        return self._binding_in_c("target_binding")


def _too_large(what: str) -> ValueError:
    return ValueError(f"{what} is too large for the C to hold; give a smaller number.")
