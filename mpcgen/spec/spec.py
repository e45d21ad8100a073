"""The whole description of one controller."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from . import checks, validation
from .economics import Economics
from .errors import SpecError
from .scenario import Scenario
from .signals import Disturbance, Input, Output
from .summary import summarise


@dataclass(frozen=True, kw_only=True)
class Kalman:
    """The noise that the state-space filter assumes, as standard deviations in the signals' own units.

    Each is one number, or one per signal. Only their ratios matter.

    measurement_noise: white noise on each output.
    input_noise: white noise on each input.
    load_noise: how far the lasting, unmeasured load on each output wanders in one sample.
    """

    measurement_noise: Any = None
    input_noise: Any = None
    load_noise: Any = None

    def __post_init__(self) -> None:
        for name in ("measurement_noise", "input_noise", "load_noise"):
            if getattr(self, name) is not None:
                values = checks.vector(f"Kalman {name}", getattr(self, name))
                check = checks.non_negative if name == "input_noise" else checks.positive
                checks.store(self, **{name: tuple(check(f"Kalman {name}", value) for value in values)})


@dataclass(frozen=True, kw_only=True, repr=False)
class Spec:
    """A plant model, its signals and limits, and the tuning. Whatever is None is chosen from the model.

    A model has one row per output. Its columns are the inputs, then the measured disturbances.
    """

    name: str
    sample_time: float
    model: Any
    inputs: Sequence[Input]
    outputs: Sequence[Output]
    disturbances: Sequence[Disturbance] = ()
    algorithm: str | None = None
    solver: str | None = None
    prediction_horizon: int | None = None
    control_horizon: int | Sequence[int] | None = None
    model_horizon: int | None = None
    prediction_start: int = 1
    preview: bool = False
    noise_filter: Any = None
    kalman: Kalman | None = None
    max_iterations: int | None = None
    plant: Any = None
    scenario: Scenario | None = None
    economics: Economics | None = None

    def __post_init__(self) -> None:
        for field, kind in (("kalman", Kalman), ("scenario", Scenario), ("economics", Economics)):
            value = getattr(self, field)
            if value is not None and not isinstance(value, kind):
                raise SpecError(f"{field} is {checks.shown(value)}; give a {kind.__name__}, or None.")
        validation.check_spec(self)

    def __repr__(self) -> str:
        return summarise(self)
