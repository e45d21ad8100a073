# How a controller's methods reach the C.
# Each generated package holds this text after that of interface.py, so it may import nothing else of mpcgen.

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .interface import Binding, Estimate, Floats, Interface, Shown, bad_tariff, sides_in, singular_cost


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
        low, high, move = sides_in(limits)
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
