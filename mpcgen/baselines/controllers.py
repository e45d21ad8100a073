"""Conventional controllers, to show what MPC buys: multi-loop PID, and model-following control."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.linear.frequency import frequency_response
from ..models.linear.sampled import Motion
from ..reference.angles import unwrapped
from ..reference.limits import Limits
from ..reference.samples import Reports
from ..resolve import resolve
from ..spec import checks
from ..spec.checks import Array
from ..spec.errors import SpecError
from ..spec.loading import as_spec
from ..spec.spec import Spec
from ..spec.status import Status
from .joint_limits import nearest_allowed
from .multiloop import MARGINS, Pairing, design_loops, with_margins
from .pid import CONTOUR, PidLoop, Terms

# Loops stay stable with this many times the model's gain.
_HEADROOM = 2.2
# The correcting loop sees no set-point steps, so it can do with less damping.
_CORRECTION_MARGINS = (30.0, 45.0)


@dataclass(frozen=True)
class Loop:
    """One PID, in the spec's units. `phase_margin` is that of the loop alone, on the nominal model."""

    output: str
    input: str
    gain: float
    integral_time: float
    derivative_time: float
    phase_margin: float


class Pid:
    """One PID for each output that can have an input of its own, tuned from the spec's model.

    Each is gain (1 + 1 / (integral_time s) + derivative_time s), with the derivative filtered and on the
    measurement. It keeps to the input limits, and to each Limit that is always held, without windup.

    Args:
        spec: A Spec, or the path of a spec file.
        phase_margin: In degrees. Default: 60, or less where the plant does not allow that.

    Attributes:
        loops: The pairing and the tuning of each PID.

    Raises:
        SpecError: No PID is stable.

    Example:
        >>> pid = Pid("oven.py")
        >>> print(pid.loops[0].input, simulate("oven.py", controller=pid).y[-1].round(1))
        heater [70.]
    """

    def __init__(self, spec: Spec | str | os.PathLike[str], phase_margin: float | None = None) -> None:
        if phase_margin is not None and not 5 <= checks.number("phase_margin", phase_margin) <= 85:
            raise SpecError(f"phase_margin is {phase_margin:g}; give 5 to 85 degrees.")
        self._problem = problem = resolve(as_spec(spec))
        self._limits, self._reports = Limits(problem), Reports(problem)
        self._use(design_loops(problem, MARGINS if phase_margin is None else [phase_margin], _HEADROOM))
        self._zone = problem.tuning.weight.max(axis=0) == 0
        self._u, self._y, self._z = problem.nominal.u, problem.nominal.y, problem.nominal.z
        self.reset(self._u, self._y)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self._problem.spec.name}: {', '.join(map(repr, self.loops))}>"

    def _use(self, pairs: list[Pairing]) -> None:
        """They take effect at the next reset."""
        self._pairs, self.loops = pairs, self._described(pairs)

    def _described(self, pairs: list[Pairing]) -> tuple[Loop, ...]:
        spec, period = self._problem.spec, self._problem.spec.sample_time
        return tuple(
            Loop(
                spec.outputs[p.output].name,
                spec.inputs[p.input].name,
                float(p.terms.gain),
                float(p.terms.reset * period),
                p.terms.rate * period,
                p.margin,
            )
            for p in pairs
        )

    def reset(self, u: Any, y: Any, z: Any = None) -> None:
        """Restarts at rest, without a bump, at the inputs `u`, outputs `y` and disturbances `z`."""
        self.status = Status.OK
        self._u, self._y, self._z = (
            self._accept(u, self._u),
            self._accept(y, self._y),
            self._accept(z, self._z),
        )
        self._restart()

    def _restart(self) -> None:
        self._rest_u, self._rest_y, self._rest_z = self._u, self._y, self._z
        self._feedback = [PidLoop(pair.terms) for pair in self._pairs]
        self.target = self._y

    @property
    def plan(self) -> Array:
        """A PID plans nothing, so this is the present input."""
        return self._u[None].copy()

    @property
    def prediction(self) -> Array:
        """A PID predicts nothing, so this is the present output."""
        return self._y[None].copy()

    def set_limits(self, name: str, **limits: Any) -> None:
        """Changes the `limits` min, max or max_move of the signal `name`."""
        self._limits.change(name, **limits)

    def set_rest(self, name: str, value: float) -> None:
        """Ignores the resting `value` of the input `name`: a PID leaves spare inputs where they are."""

    def set_tariff(self, name: str, value: Any) -> None:
        """Ignores the `value` of the tariff on the signal `name`: a PID has no cost."""

    def set_weights(self, name: str, **weights: float | None) -> None:
        """Ignores the `weights` of the signal `name`: a PID has no cost."""

    def set_prices(self, u: Any, y: Any) -> None:
        """Ignores the prices `u` and `y`. Under economics, a PID holds the optimiser's last set-point."""

    def step(self, y: Any, setpoint: Any = None, z: Any = None) -> Array:
        """Takes this sample's outputs `y`, `setpoint` and disturbances `z`, and returns the inputs."""
        self.status = Status.INPUT_LIMIT if self._limits.outside(self._u).any() else Status.OK
        if self._problem.spec.forecast and z is not None:  # of a forecast too, only the first row is of use
            z = np.ravel(z)[: len(self._z)]
        if np.shape(y) == self._y.shape:  # through a gap, the last report holds
            excused = self._reports.excused(np.asarray(y, dtype=float))
            self._reports.take(np.asarray(y, dtype=float))
            y = np.where(excused, self._y, y)
        self._y = unwrapped(self._problem, self._y, self._accept(y, self._y))
        self._z = self._accept(z, self._z)
        if setpoint is not None:  # of a previewed trajectory, only the first row is of use
            self.target = self._accept(
                np.ravel(setpoint)[: len(self._y)] if self._problem.spec.preview else setpoint, self.target
            )
        self.target = unwrapped(self._problem, self._y, self.target)
        u, is_kept = nearest_allowed(self._problem, self._limits, self._wanted(), self._u, self._z)
        self.status |= Status.OK if is_kept else Status.INPUT_LIMIT
        self.track(u)
        return self._u.copy()

    def track(self, u: Any) -> None:
        """Says which inputs `u` really reached the plant since the last step."""
        self._u = self._accept(u, self._u)
        for pair, loop in zip(self._pairs, self._feedback, strict=True):
            loop.track(self._own_part()[pair.input])

    def _own_part(self) -> Array:
        """What the set-point loops have added to the inputs at rest."""
        return self._u - self._rest_u

    def _wanted(self) -> Array:
        return self._rest_u + self._follow_setpoint(self._y)

    def _follow_setpoint(self, y: Array) -> Array:
        # In a zone, the nearest allowed value is as good as any.
        aim = np.clip(
            np.where(self._zone, self._y, self.target), self._limits.output_min[0], self._limits.output_max[0]
        )
        error, change = np.where(self._zone, aim - self._y, aim - y), np.zeros(len(self._u))
        for pair, loop in zip(self._pairs, self._feedback, strict=True):
            sloped = error if self._zone[pair.output] else self._rest_y - y
            change[pair.input] = loop.step(error[pair.output], sloped[pair.output])
        return change

    def _accept(self, values: Any, last: Array) -> Array:
        values = last if values is None else np.atleast_1d(np.array(values, dtype=float))
        if values.shape != last.shape:
            raise ValueError(f"got {values.tolist()}; give {len(last)} value(s).")
        good = np.abs(values) < 1e100
        if not good.all():
            self.status |= Status.BAD_INPUT
        return np.where(good, values, last)


class ModelFollowing(Pid):
    """A PID controls the model. The plant gets its input, and a second PID keeps it on the model's path:

        u = PID(setpoint - model's y) + correcting PID(model's y - y)

    Args:
        spec: A Spec, or the path of a spec file.
        phase_margin: Of the first PID, in degrees. Default: as for Pid.
        correction: Maps an output's name to the (gain, integral time, derivative time) of the second PID.
            Default: the stiffest with a phase margin of 30 degrees or more.

    Attributes:
        corrections: The tuning of the second PIDs, as `loops` has that of the first.

    Example:
        >>> print(simulate("oven.py", controller=ModelFollowing("oven.py")).y[-1].round(1))
        [70.]
    """

    def __init__(
        self,
        spec: Spec | str | os.PathLike[str],
        phase_margin: float | None = None,
        correction: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        self._correcting: list[Pairing] = []
        super().__init__(spec, phase_margin)
        designs = [list(self._pairs)]
        for margin in _CORRECTION_MARGINS:
            with contextlib.suppress(SpecError):  # under a long dead time, there is no room for more gain
                designs.append(design_loops(self._problem, [margin], _HEADROOM))
        self._correcting = max(
            designs, key=lambda pairs: np.prod([abs(p.terms.gain / p.terms.reset) for p in pairs])
        )
        for name, settings in (correction or {}).items():
            self._set_correction(name, checks.vector(f"correction[{name!r}]", settings))
        self.corrections = self._described(
            with_margins(self._correcting, frequency_response(self._problem.process.linear, CONTOUR))
        )
        self._restart()

    def _set_correction(self, name: str, settings: Sequence[float]) -> None:
        names, period = [loop.output for loop in self.loops], self._problem.spec.sample_time
        if name not in names or len(settings) != 3 or settings[1] <= 0 or settings[2] < 0:
            raise SpecError(
                f"correction maps {name!r} to {list(settings)}; map one of {names} to "
                "(gain, integral time, derivative time), with an integral time above 0."
            )
        pair, terms = (
            self._correcting[names.index(name)],
            Terms(settings[0], settings[1] / period, settings[2] / period),
        )
        self._correcting[names.index(name)] = Pairing(pair.output, pair.input, terms)

    def _restart(self) -> None:
        super()._restart()
        self._model = Motion(self._problem.process.linear)
        self._correctors = [PidLoop(pair.terms) for pair in self._correcting]
        self._correction, self._model_z = np.zeros(len(self._u)), self._z

    def _own_part(self) -> Array:
        # At a limit the model's input gives way, so the model waits for the plant, and nothing winds up.
        return super()._own_part() - self._correction

    def _wanted(self) -> Array:
        self._model.advance(np.concatenate([self._own_part(), self._model_z - self._rest_z]))
        self._model_z = self._z
        direct = self._model.model.direct[:, len(self._u) :] @ (self._z - self._rest_z)
        path = self._rest_y + self._model.output() + direct
        for pair, loop in zip(self._correcting, self._correctors, strict=True):
            behind = path[pair.output] - self._y[pair.output]
            self._correction[pair.input] = loop.step(behind, behind)
        return self._rest_u + self._follow_setpoint(path) + self._correction
