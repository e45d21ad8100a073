"""The plant's inputs, outputs and measured disturbances."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

from . import checks
from .errors import SpecError
from .sizes import MAX_HORIZON, MAX_LEVELS, refuse_above

# The rank of what the inputs alone decide, which is always held.
ALWAYS = 0


@dataclass(frozen=True)
class Input:
    """A signal that the controller sets. Its limits are hard: min <= u <= max, and |du| <= max_move.

    Args:
        name: Any text.
        min: The lowest value. Default: no limit.
        max: The highest value. Default: no limit.
        max_move: The largest change in one sample. Default: no limit.
        move_weight: The cost of a move of 1: one number, or one per planned move. More is calmer. Default:
            Shridhar and Cooper's rule.
        nominal: The value at which a new controller rests, and from which a linear model counts. Default: 0.
        unit: Shown in plots and comments. Default: none.
        weight: Each predicted sample costs weight (u - rest)^2. It brings a spare input back. Default: 0.
        rest: Where that weight draws the input. Default: its nominal value.
        tariff: The cost of a unit for one sample: one number, or one per sample of the horizon, from this one
            on. `set_tariff` changes it. Default: none.
        levels: The only values that it takes, such as [0, 8] for a heater that is off or on. They stand in
            for a missing min or max. Default: any value.
        dwell: The fewest samples between two switches of its level. Default: 1.
        min_move: Smaller moves are saved up, and made together, as a sticky valve needs. Default: 0.

    Example:
        >>> Input("valve", min=0, max=100, max_move=5, nominal=40, unit="%").max_move
        5.0
    """

    name: str
    _: KW_ONLY
    min: float | None = None
    max: float | None = None
    max_move: float | None = None
    move_weight: float | Sequence[float] | None = None
    nominal: float = 0
    unit: str = ""
    weight: float = 0
    rest: float | None = None
    tariff: float | Sequence[float] | None = None
    levels: Sequence[float] | None = None
    dwell: int = 1
    min_move: float = 0

    def __post_init__(self) -> None:
        label = _check_text(self)
        checks.store(self, weight=checks.non_negative(f"{label} weight", self.weight))
        if self.rest is not None:
            checks.store(self, rest=checks.number(f"{label} rest", self.rest))
        check_range(self, label)
        _check_tariff(self, label)
        checks.store(self, nominal=checks.number(f"{label} nominal", self.nominal))
        max_move = _limit(f"{label} max_move", self.max_move, math.inf)
        if max_move is not None:
            checks.positive(f"{label} max_move", max_move)
        checks.store(self, max_move=max_move)
        if self.move_weight is not None:
            checks.store(self, move_weight=checks.weights(f"{label} move_weight", self.move_weight))
        _check_levels(self, label)
        _check_min_move(self, label)


@dataclass(frozen=True)
class Output:
    """A signal to hold at a set-point, within limits, or both.

    Each predicted sample costs weight (setpoint - y)^2 + limit_weight (distance outside the limits)^2.

    Args:
        name: Any text.
        weight: The cost of an error of 1: one number, or one per predicted sample. With 0 and limits, the
            output only has to stay in its zone. Default: 1.
        min: The lower limit. Default: none.
        max: The upper limit. Default: none.
        limit_weight: The cost of a violation of 1. Default: 1000 times `weight`, or 1000 where that is 0.
        hard: True is the same as rank=1. Default: False.
        margin: How far economic targets keep from the limits. Default: 0.
        integrating: Whether the output ramps. Set it for a StepResponse that does. Default: detected.
        drift_filter: How fast "dmc" estimates the load on an integrating output, above 0 and up to 1.
            Default: 0.3.
        nominal: The value at the nominal point. Default: 0, or the steady state of a nonlinear model.
        unit: Shown in plots and comments. Default: none.
        measured: With False, its entry of `y` is ignored, and the model estimates it. Default: True.
        max_gap: So many NaNs in a row are no fault, as with an analyser. Default: 0.
        scheduled: Whether `set_limits` also takes one min and max per predicted sample. Default: False.
        setpoint_filter: The time constant of the path to a new set-point. Default: 0, a step.
        period: For an angle, a whole turn, such as 360. Errors are then taken the shorter way round. It needs
            "state-space" or "nmpc". Default: none.
        rank: The priority of its limits, where 1 is the highest. They are held exactly, or as nearly as the
            ranks before them allow, whatever that costs later ranks and set-points. Default: none, and soft.
        tariff: The cost of a unit for one sample: one number, or one per predicted sample. A negative one
            rewards it. `set_tariff` changes it. Default: none.

    Example:
        >>> Output("level", weight=0, min=20, max=80, unit="%").hard
        False
    """

    name: str
    _: KW_ONLY
    weight: float | Sequence[float] = 1
    min: float | None = None
    max: float | None = None
    limit_weight: float | None = None
    hard: bool = False
    margin: float = 0
    integrating: bool | None = None
    drift_filter: float = 0.3
    nominal: float | None = None
    unit: str = ""
    measured: bool = True
    max_gap: int = 0
    scheduled: bool = False
    setpoint_filter: float = 0
    period: float | None = None
    rank: int | None = None
    tariff: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        label = _check_text(self)
        check_range(self, label)
        _check_tariff(self, label)
        checks.store(
            self,
            weight=checks.weights(f"{label} weight", self.weight),
            hard=checks.flag(f"{label} hard", self.hard),
            margin=checks.non_negative(f"{label} margin", self.margin),
            drift_filter=checks.non_negative(f"{label} drift_filter", self.drift_filter),
            measured=checks.flag(f"{label} measured", self.measured),
            max_gap=checks.whole(f"{label} max_gap", self.max_gap, least=0),
            scheduled=checks.flag(f"{label} scheduled", self.scheduled),
            setpoint_filter=checks.non_negative(f"{label} setpoint_filter", self.setpoint_filter),
        )
        refuse_above(f"{label} max_gap", self.max_gap, MAX_HORIZON, "use a longer sample_time")
        if self.max_gap and not self.measured:
            raise SpecError(f"{label} has a max_gap, but measured=False; remove one of them.")
        if self.period is not None:
            checks.store(self, period=checks.positive(f"{label} period", self.period))
            if self.tariff is not None:
                raise SpecError(f"{label} does not support a tariff on an angle; remove it, or the period.")
        if self.limit_weight is not None:
            checks.store(self, limit_weight=checks.positive(f"{label} limit_weight", self.limit_weight))
        if self.nominal is not None:
            checks.store(self, nominal=checks.number(f"{label} nominal", self.nominal))
        if self.integrating is not None:
            checks.store(self, integrating=checks.flag(f"{label} integrating", self.integrating))
        if not 0 < self.drift_filter <= 1:
            raise SpecError(f"{label} drift_filter is {self.drift_filter:g}; give a value above 0, up to 1.")
        if self.rank is not None:
            checks.store(self, rank=checks.whole(f"{label} rank", self.rank))
        if self.hard and self.rank not in (None, 1):
            raise SpecError(f"{label} has rank={self.rank}, but hard=True is rank 1; remove one of them.")
        for field in ("hard", "scheduled", "rank"):
            if (value := getattr(self, field)) and self.min is None and self.max is None:
                raise SpecError(
                    f"{label} has {field}={value} but no limit; give min or max, or remove {field}."
                )
        if self.min is not None and self.max is not None and 2 * self.margin > self.max - self.min:
            raise SpecError(
                f"{label} margin is {self.margin:g}, which leaves no room between min {self.min:g} "
                f"and max {self.max:g}; make it smaller."
            )


@dataclass(frozen=True)
class Disturbance:
    """A signal that acts on the plant, but that the controller cannot set.

    Its columns in the model follow those of the inputs, and `step` takes its value in `z`.

    Args:
        name: Any text.
        nominal: The value at the nominal point. Default: 0.
        unit: Shown in plots and comments. Default: none.
        measured: With False, its entry of `z` is ignored, and "state-space" or "nmpc" estimates it.
            Default: True.
        wander: How far one that is estimated moves in a sample, as a standard deviation. More follows it
            faster. Default: from its effect on the outputs.

    Example:
        >>> Disturbance("ambient", nominal=20, unit="degC").nominal
        20.0
    """

    name: str
    _: KW_ONLY
    nominal: float = 0
    unit: str = ""
    measured: bool = True
    wander: float | None = None

    def __post_init__(self) -> None:
        label = _check_text(self)
        checks.store(
            self,
            nominal=checks.number(f"{label} nominal", self.nominal),
            measured=checks.flag(f"{label} measured", self.measured),
        )
        if self.wander is not None:
            checks.store(self, wander=checks.positive(f"{label} wander", self.wander))
            if self.measured:
                raise SpecError(f"{label} has a wander, but is measured; add measured=False, or remove it.")


Signal = Input | Output | Disturbance


def joined(*groups: Sequence[Signal]) -> list[Signal]:
    return [signal for group in groups for signal in group]


def priced(spec: Any) -> list[Input | Output]:
    """The inputs, and then the outputs, that have a tariff."""
    return [signal for signal in (*spec.inputs, *spec.outputs) if signal.tariff is not None]


def rank_of(output: Output) -> int | None:
    return 1 if output.hard else output.rank


def ceiling(signal: Signal) -> float:
    """The size beyond which a finite sample counts as an overflow, and is replaced like a NaN."""
    limits = [abs(getattr(signal, field, None) or 0.0) for field in ("min", "max")]
    # A limit may be a huge number that stands for none, so it raises the ceiling only to well above itself.
    return min(max(1e12 * max(1.0, abs(signal.nominal or 0.0)), 1e3 * max(limits)), 1e29)


def label_of(named: Any, kind: str) -> str:
    """How messages call it, once its name has been checked."""
    if not isinstance(named.name, str) or not named.name.strip():
        raise SpecError(f"{kind} name is {checks.shown(named.name)}; give some text, such as 'flow'.")
    checks.store(named, name=str(named.name))
    return f"{kind} {named.name!r}"


def _check_text(signal: Signal) -> str:
    label = label_of(signal, type(signal).__name__)
    if not isinstance(signal.unit, str):
        raise SpecError(f"{label} unit is {checks.shown(signal.unit)}; give text.")
    checks.store(signal, unit=str(signal.unit))
    return label


def _check_tariff(signal: Input | Output, label: str) -> None:
    if signal.tariff is not None:
        checks.store(signal, tariff=checks.numbers(f"{label} tariff", signal.tariff))


def _check_levels(signal: Input, label: str) -> None:
    checks.store(signal, dwell=checks.whole(f"{label} dwell", signal.dwell))
    refuse_above(f"{label} dwell", signal.dwell, MAX_HORIZON, "use a longer sample_time")
    if signal.levels is None:
        if signal.dwell > 1:
            raise SpecError(
                f"{label} has a dwell, but no levels to switch between; give levels, or remove it."
            )
        return
    levels = sorted(checks.vector(f"{label} levels", signal.levels))
    if len(levels) < 2 or len(set(levels)) < len(levels):
        raise SpecError(
            f"{label} levels is {checks.shown(signal.levels)}; give two values or more, all different."
        )
    refuse_above(f"the number of levels of {label}", len(levels), MAX_LEVELS, "use min_move, or fewer levels")
    low, high = (
        levels[0] if signal.min is None else signal.min,
        levels[-1] if signal.max is None else signal.max,
    )
    if outside := [level for level in levels if not low <= level <= high]:
        side = f"below its min of {low:g}" if outside[0] < low else f"above its max of {high:g}"
        raise SpecError(
            f"{label} levels has {outside[0]:g}, outside its range: {side}; remove it, or widen the range."
        )
    gap = max(above - below for below, above in pairwise(levels))
    if signal.max_move is not None and signal.max_move < gap - 4 * math.ulp(max(map(abs, levels))):
        raise SpecError(
            f"{label} max_move is {signal.max_move:g}, which cannot cross the gap of {gap:g} between two "
            "levels; raise it, or add a level."
        )
    checks.store(signal, levels=tuple(levels), min=low, max=high)


def _check_min_move(signal: Input, label: str) -> None:
    checks.store(signal, min_move=checks.non_negative(f"{label} min_move", signal.min_move))
    if signal.min_move and signal.levels is not None:
        raise SpecError(f"{label} has a min_move, but its levels already set its moves; remove one of them.")
    span = None if signal.min is None or signal.max is None else signal.max - signal.min
    for what, room in (("max_move", signal.max_move), ("range", span)):
        if room is not None and signal.min_move > room:
            raise SpecError(
                f"{label} min_move is {signal.min_move:g}, above its {what} of {room:g}; make it smaller."
            )


def _limit(field: str, value: Any, absent: float) -> float | None:
    if value is None or checks.number(field, value, infinite=True) == absent:
        return None
    return checks.number(field, value)


def check_range(signal: Any, label: str) -> None:
    low, high = _limit(f"{label} min", signal.min, -math.inf), _limit(f"{label} max", signal.max, math.inf)
    if low is not None and high is not None and low > high:
        raise SpecError(f"{label} has min {low:g} above max {high:g}; swap them or correct one.")
    checks.store(signal, min=low, max=high)
