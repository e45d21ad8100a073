"""What controllers have in common, whether they run in NumPy, as compiled C or in an emulator."""

from enum import IntFlag
from typing import Any, Protocol

from numpy.typing import ArrayLike

from .formulation.endless import open_ways
from .interface import Binding, Floats, Interface
from .problem import Problem
from .spec.limits import Circle
from .spec.scenario import LIMITS
from .spec.signals import priced
from .spec.validation import unchangeable


class Steppable(Protocol):
    """All that a closed loop needs, unless it changes settings or has economics."""

    def reset(self, u: Floats, y: Floats, z: Floats, /) -> None: ...

    def step(self, y: Floats, setpoint: Floats, z: Floats = ..., /) -> Floats: ...


class Controller(Protocol):
    """A Reference, a generated Controller or an EmulatedController.

    `set_weights` needs a tunable spec, and `set_tariff` one with a tariff. `set_prices` and the targets need
    economics in the controller. A start in motion, `state` and `disturbances` need a Kalman filter.
    """

    def reset(
        self,
        u: ArrayLike,
        y: ArrayLike,
        z: ArrayLike | None = None,
        x: ArrayLike | None = None,
        at_rest: bool = True,
    ) -> None: ...

    def step(self, y: ArrayLike, setpoint: ArrayLike | None = None, z: ArrayLike | None = None) -> Floats: ...

    def track(self, u: ArrayLike) -> None: ...

    def set_limits(
        self,
        name: str,
        *,
        min: ArrayLike | None = None,
        max: ArrayLike | None = None,
        max_move: float | None = None,
    ) -> None: ...

    def set_rest(self, name: str, value: float) -> None: ...

    def set_weights(
        self, name: str, *, weight: float | None = None, move_weight: float | None = None
    ) -> None: ...

    def set_tariff(self, name: str, value: ArrayLike) -> None: ...

    def set_prices(self, u: ArrayLike | None, y: ArrayLike | None) -> None: ...

    @property
    def status(self) -> IntFlag: ...

    @property
    def plan(self) -> Floats: ...

    @property
    def prediction(self) -> Floats: ...

    @property
    def binding(self) -> Binding: ...

    @property
    def state(self) -> Floats: ...

    @property
    def disturbances(self) -> Floats: ...

    @property
    def target(self) -> Floats: ...

    @property
    def target_inputs(self) -> Floats: ...

    @property
    def target_binding(self) -> Binding: ...


def interface_of(problem: Problem) -> Interface:
    spec, horizon = problem.spec, int(problem.tuning.prediction)
    changeable: list[Any] = [*spec.inputs, *spec.outputs, *spec.limits]
    return Interface(
        inputs=[signal.name for signal in spec.inputs],
        outputs=[signal.name for signal in spec.outputs],
        disturbances=[signal.name for signal in spec.disturbances],
        horizon=horizon,
        plan_rows=int(sum(problem.tuning.blocks)),
        setpoint_shape=(*[horizon] * spec.preview, len(spec.outputs)),
        z_shape=(*[horizon] * spec.forecast, len(spec.disturbances)),
        limits={
            signal.name: {
                side: getattr(signal, side) for side in LIMITS if not unchangeable(spec, signal, side)
            }
            for signal in changeable
        },
        scheduled=[signal.name for signal in spec.outputs if signal.scheduled],
        resting=[signal.name for signal in spec.inputs if not unchangeable(spec, signal, "rest")],
        tunable=spec.tunable,
        has_target=problem.has_target,
        has_filter=problem.has_filter,
        states=problem.states,
        estimated=[signal.name for signal in spec.disturbances if not signal.measured],
        levels={signal.name: list(signal.levels) for signal in spec.inputs if signal.levels},
        circles=[limit.name for limit in spec.limits if isinstance(limit, Circle)],
        priced=[signal.name for signal in priced(spec)],
        needed=[list(setting) for setting in open_ways(problem).needed] if priced(spec) else [],
        held=list(spec.economics.hold) if spec.economics else [],
        built_in=tuple(
            (signal.name, side)
            for signal in changeable
            for side in LIMITS
            if problem.solver == "explicit" and (signal.name, side) not in problem.changing_limits
        ),
    )
