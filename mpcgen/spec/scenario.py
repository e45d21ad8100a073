"""What happens to the plant during a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import checks
from .checks import Array
from .errors import SpecError
from .fuzzy import OperatingPoint
from .sizes import refuse_above

MAX_SAMPLES = 10_000_000
LIMITS, WEIGHTS = ("min", "max", "max_move"), ("weight", "move_weight")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A closed-loop experiment. Every mapping has signal names for keys.

    A schedule is a number; a dict of {sample: value}, each holding until the next; a list with one value
    per sample; or a function of the sample number.

    Args:
        samples: The length of the run.
        setpoints: Schedules for outputs. Default: each is held where it starts.
        disturbances: Schedules for disturbances. Default: likewise.
        loads: Schedules that are added, unmeasured, to an input, a disturbance or an output of the plant.
            Default: none.
        noise: Standard deviations of the noise on measured outputs and disturbances. Default: none.
        delays: How many samples late those measurements arrive. Default: none.
        start: An OperatingPoint, or the values of some signals, at which the plant is at rest. Default: the
            nominal point.
        seed: Of the noise. Default: 0.
        settings: For an input, output or Limit, a dict of schedules for what is changed: "min", "max",
            "max_move", "rest", "weight", "move_weight" or "tariff". The controller sees tariffs, and the
            limits of a scheduled output, a horizon ahead. Default: none.
        intervals: How many samples lie between an output's measurements, with NaN between. Default: 1.
        state: The first state of a plant that is a StateSpace or an Ode, which need not be at rest. The
            controller is reset to it, and `start` then only sets the inputs and disturbances. Default: none.

    Example:
        >>> scenario = Scenario(samples=200, setpoints={"temperature": {5: 70}}, loads={"heater": {80: -15}})
        >>> print(simulate("oven.py", scenario).y[-1].round(1))
        [70.]
    """

    samples: int
    setpoints: Mapping[str, Any] = field(default_factory=dict)
    disturbances: Mapping[str, Any] = field(default_factory=dict)
    loads: Mapping[str, Any] = field(default_factory=dict)
    noise: Mapping[str, float] = field(default_factory=dict)
    delays: Mapping[str, int] = field(default_factory=dict)
    start: OperatingPoint | Mapping[str, float] | None = None
    seed: int = 0
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    intervals: Mapping[str, int] = field(default_factory=dict)
    state: Any = None

    def __post_init__(self) -> None:
        checks.store(
            self,
            samples=checks.whole("Scenario samples", self.samples),
            seed=checks.whole("Scenario seed", self.seed, least=0),
        )
        refuse_above("Scenario samples", self.samples, MAX_SAMPLES, "simulate a shorter run")
        self._check_entries("setpoints", _schedule)
        self._check_entries("disturbances", _schedule)
        self._check_entries("loads", _schedule)
        self._check_entries("noise", checks.non_negative)
        self._check_entries("delays", lambda label, value: checks.whole(label, value, least=0))
        self._check_entries("settings", _settings)
        self._check_entries("intervals", checks.whole)
        if self.state is not None:
            checks.store(self, state=checks.vector("Scenario state", self.state))
        if not isinstance(self.start, OperatingPoint | None):
            self._check_entries("start", checks.number)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from the first release has neither.
        vars(self).update({"settings": {}, "intervals": {}} | state)

    def _check_entries(self, name: str, check: Any) -> None:
        entries = getattr(self, name)
        if not isinstance(entries, Mapping):
            raise SpecError(f"Scenario {name} is {checks.shown(entries)}; give a dict keyed by signal name.")
        checked = {key: check(f"Scenario {name}[{key!r}]", value) for key, value in entries.items()}
        checks.store(self, **{name: checked})


def expand(label: str, schedule: Any, samples: int, initial: float, infinite: bool = False) -> Array:
    """The value at each sample. `initial` holds until the schedule's first entry."""
    values = np.full(samples, float(initial))
    if callable(schedule):
        for k in range(samples):
            try:
                value = schedule(k)
            except Exception as error:
                raise SpecError(
                    f"{label} fails at sample {k} with {error!r}; correct that function."
                ) from error
            values[k] = checks.number(f"{label} at sample {k}", value, infinite=infinite)
    elif isinstance(schedule, Mapping):
        for sample in sorted(schedule):
            values[sample:] = schedule[sample]
    elif schedule is not None:
        values[:] = schedule[-1]
        values[: len(schedule)] = schedule[:samples]
    return values


def _settings(label: str, settings: Any) -> dict[str, Any]:
    if not isinstance(settings, Mapping):
        raise SpecError(f"{label} is {checks.shown(settings)}; give a dict such as {{'max': {{100: 5}}}}.")
    for key in settings:
        checks.choice(f"a key of {label}", key, (*LIMITS, "rest", *WEIGHTS, "tariff"))
    return {key: _schedule(f"{label}[{key!r}]", value, key in LIMITS) for key, value in settings.items()}


def _schedule(label: str, schedule: Any, infinite: bool = False) -> Any:
    if callable(schedule):
        return schedule
    if isinstance(schedule, Mapping):
        return {
            checks.whole(f"a sample in {label}", sample, least=0): checks.number(
                f"{label}[{sample}]", value, infinite=infinite
            )
            for sample, value in schedule.items()
        }
    if infinite:
        entries = schedule if checks.is_sequence(schedule) else [schedule]
        values = tuple(checks.number(label, entry, infinite=True) for entry in entries)
    else:
        values = checks.vector(label, schedule)
    if not values:
        raise SpecError(f"{label} is empty; give a number, a dict of sample to value, a list or a function.")
    return values
