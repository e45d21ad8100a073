"""Changes a running controller's settings, as a scenario says."""

from typing import Any

import numpy as np

from ..problem import Problem
from ..protocol import Controller
from ..spec.checks import Array
from ..spec.errors import SpecError
from ..spec.scenario import LIMITS, WEIGHTS, Scenario, expand
from ..spec.signals import Output, priced


class Operator:
    """`limits` maps a signal's name, and "min" or "max", to that limit at each sample.

    `tariffs` maps the name of each signal that has one to its tariff at each sample.
    """

    def __init__(self, problem: Problem, scenario: Scenario) -> None:
        spec, self.horizon = problem.spec, problem.tuning.prediction
        named: list[Any] = [*spec.inputs, *spec.outputs, *spec.limits]
        self.signals = {s.name: s for s in named if s.name in scenario.settings}
        self.schedules: dict[str, dict[str, Array]] = {name: {} for name in self.signals}
        self.last: dict[tuple[str, str], Any] = {}
        for name, signal in self.signals.items():
            for setting, schedule in scenario.settings[name].items():
                # NaN leaves a setting as the spec has it.
                initial = getattr(signal, setting) if setting in LIMITS else np.nan
                label, samples = f"Scenario settings[{name!r}][{setting!r}]", scenario.samples
                if setting == "tariff":  # prices may be known beyond the run, but a function may end with it
                    initial = _first_tariff(signal)
                    samples += 0 if callable(schedule) else self.horizon
                self.schedules[name][setting] = expand(label, schedule, samples, initial, setting in LIMITS)
        self.limits: dict[tuple[str, str], Array] = {
            (name, side): own[side]
            for name, own in self.schedules.items()
            for side in ("min", "max")
            if side in own
        }
        self.tariffs = {s.name: np.full(scenario.samples, _first_tariff(s)) for s in priced(spec)}
        for name, own in self.schedules.items():
            if "tariff" in own:
                self.tariffs[name] = own["tariff"][: scenario.samples]

    def act(self, sample: int, controller: Controller) -> None:
        for name, own in self.schedules.items():
            changes, signal = {}, self.signals[name]
            for setting, values in own.items():
                value = values[sample]
                if setting == "tariff" or (setting in LIMITS and getattr(signal, "scheduled", False)):
                    first = sample + isinstance(signal, Output)
                    value = values[np.minimum(first + np.arange(self.horizon), len(values) - 1)]
                if not (
                    np.isnan(value).any() or np.array_equal(value, self.last.get((name, setting), np.nan))
                ):
                    self.last[name, setting] = changes[setting] = value
            try:
                _change(controller, name, changes)
            except ValueError as error:
                raise SpecError(f"Scenario settings at sample {sample}: {error}") from None


def _first_tariff(signal: Any) -> float:
    return float(np.ravel(signal.tariff)[0])


def _change(controller: Controller, name: str, changes: dict[str, Any]) -> None:
    for method, settings in (("set_limits", LIMITS), ("set_weights", WEIGHTS)):
        if chosen := {setting: changes[setting] for setting in settings if setting in changes}:
            getattr(controller, method)(name, **chosen)
    if "rest" in changes:
        controller.set_rest(name, changes["rest"])
    if "tariff" in changes:
        controller.set_tariff(name, changes["tariff"])
