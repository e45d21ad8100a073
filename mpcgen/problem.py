"""A spec with every choice made: what both the compiler and the reference start from."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .defaults.tuning import Tuning
from .models.equations.traced import Point
from .models.linear.response_shape import bounded_steps
from .models.linear.sampled import Sampled
from .models.process import Process, prepare
from .models.rules.rule_base import RuleBase
from .models.spans import input_spans, limits, spans_to_limits
from .models.sums import Sum, sums_of
from .placement.misfit import Misfit
from .spec.checks import Array
from .spec.scenario import LIMITS, expand
from .spec.signals import priced, rank_of
from .spec.spec import Spec
from .spec.validation import FUZZY_ALGORITHMS


@dataclass(frozen=True, eq=False)
class Problem:
    """`models` has one entry per rule, or the one linear model, or for "nmpc" on equations their
    linearisations across the working range, the nominal or the most typical one first.

    `ramps` marks DMC's integrating outputs. `input_range` is max - min, and infinite where an input has no
    range, or an absurd one. `misfit` is what placing the rules has measured, where they were placed.
    """

    spec: Spec
    process: Process
    algorithm: str
    solver: str
    models: tuple[Sampled, ...]
    ramps: Array
    input_range: Array
    tuning: Tuning
    misfit: Misfit | None = None

    @property
    def nominal(self) -> Point:
        return self.process.nominal

    @cached_property
    def plant(self) -> Process:
        """The spec's `plant`, or else what its model stands for."""
        if self.spec.plant is None:
            return self.process
        rules = self.process.rule_base.rules if self.process.rule_base else ()
        return prepare(
            self.spec, self.spec.plant, self.nominal, rules[len(rules) // 2].point if rules else None
        )

    @property
    def fuzzy(self) -> bool:
        return self.algorithm in FUZZY_ALGORITHMS

    @property
    def nmpc(self) -> bool:
        return self.algorithm == "nmpc"

    @property
    def linear(self) -> bool:
        return not (self.fuzzy or self.nmpc)

    @property
    def has_rules(self) -> bool:
        """Whether the controller blends rules."""
        return not self.linear and self.process.rule_base is not None

    @property
    def runs_away(self) -> bool:
        """Whether any model has a mode that grows by e within the horizon."""
        return any(model.growth_time < self.tuning.prediction for model in self.models)

    @property
    def truncated(self) -> bool:
        """Whether it predicts with step responses that end at the model horizon."""
        return self.fuzzy or self.algorithm == "dmc"

    @property
    def rule_base(self) -> RuleBase:
        assert self.process.rule_base is not None
        return self.process.rule_base

    @property
    def blended(self) -> RuleBase:
        """The rules that the controller blends: an equally long run of them for each of `rule_base`."""
        return self.process.shared.base if self.nmpc else self.rule_base

    @property
    def has_target(self) -> bool:
        """Whether the controller itself can choose the set-points."""
        return self.spec.economics is not None and self.spec.economics.target == "controller"

    @cached_property
    def held(self) -> Array:
        """Which outputs keep the caller's set-points under economics."""
        names = self.spec.economics.hold if self.spec.economics else ()
        return np.array([output.name in names for output in self.spec.outputs])

    limits = staticmethod(limits)

    @cached_property
    def sums(self) -> tuple[Sum, ...]:
        if not self.spec.limits:
            return ()
        weigh = self.tuning.tariffs.limit_weight if self.tuning.tariffs else None
        return tuple(sums_of(self.spec, self.input_span, self.output_span, weigh))

    @cached_property
    def changing_limits(self) -> dict[tuple[str, str], tuple[float, float]]:
        """The least and the most of each limit that the spec's scenario changes, by its name and side."""
        spec, scenario, ranges = self.spec, self.spec.scenario, {}
        signals: list[Any] = [*spec.inputs, *spec.outputs, *spec.limits]
        for signal, side in itertools.product(signals, LIMITS):
            if scenario and (schedule := scenario.settings.get(signal.name, {}).get(side)) is not None:
                own, label = getattr(signal, side), f"Scenario settings[{signal.name!r}][{side!r}]"
                values = np.append(expand(label, schedule, scenario.samples, own, infinite=True), own)
                if values.min() < values.max():
                    ranges[signal.name, side] = float(values.min()), float(values.max())
        return ranges

    @cached_property
    def follows_tariffs(self) -> list[bool]:
        """For each output and sum, whether the user has weighed its soft limits against the tariffs alone."""
        spec, tariffs = self.spec, self.tuning.tariffs
        given = [(output.limit_weight, rank_of(output)) for output in spec.outputs]
        given += [(spec.limits[each.limit].limit_weight, each.rank) for each in self.sums]
        return [bool(tariffs and tariffs.set_the_unit and weight and rank is None) for weight, rank in given]

    def steps(self, count: int) -> Array:
        """S_0..S_count as the algorithm sees them, of shape (rules, count + 1, outputs, columns)."""
        if self.algorithm in ("gpc", "state-space"):
            return self.models[0].steps(count)[None]
        if self.nmpc:
            return np.array([bounded_steps(model, count) for model in self.models])
        known = self._truncated
        beyond = np.arange(1, count - self.tuning.model + 1)[None, :, None, None]
        slope = (known[:, -1:] - known[:, -2:-1]) * self.ramps[:, None]
        return np.concatenate([known, known[:, -1:] + beyond * slope], axis=1)[:, : count + 1]

    @cached_property
    def _truncated(self) -> Array:
        return np.array([model.steps(self.tuning.model) for model in self.models])

    @cached_property
    def effect(self) -> Array:
        """The largest response of each channel, as far as the cost looks."""
        return np.abs(self.steps(self.reach)).max(axis=(0, 1))

    @property
    def reach(self) -> int:
        """The prediction horizon; but past the dead time under a terminal cost, and short of overflow."""
        model, horizon = self.models[0], self.tuning.prediction
        early = len(model.head) + len(model.A) + 2
        return int(min(max(horizon, early * self.spec.terminal_cost), early + 20 * model.growth_time))

    @cached_property
    def measured(self) -> Array:
        return np.array([output.measured for output in self.spec.outputs])

    @cached_property
    def estimated(self) -> Array:
        """Which disturbances nothing measures."""
        return np.array([not signal.measured for signal in self.spec.disturbances], dtype=bool)

    @cached_property
    def periods(self) -> Array:
        """Each output's, or 0."""
        return np.array([output.period or 0.0 for output in self.spec.outputs])

    @cached_property
    def turn_ranges(self) -> tuple[Array, Array]:
        """Around what each angle lies at a start, and how far from that it is taken as it is."""
        low, high = (limits(self.spec.outputs, side) for side in ("min", "max"))
        spans = np.where(np.isfinite(high - low), high - low, 0.0)
        return np.where(spans > 0, low + spans / 2, self.nominal.y), np.maximum(spans, self.periods) / 2

    @property
    def has_filter(self) -> bool:
        """Whether a Kalman filter estimates the model's state, so that it can start anywhere."""
        return self.algorithm in ("state-space", "nmpc")

    @property
    def states(self) -> int:
        """How many states of the user's own that filter can show, and be given."""
        if self.nmpc:
            return self.process.equations.states if self.process.equations else 0
        return len(self.models[0].A) if self.has_filter and self.models[0].to_user is not None else 0

    @property
    def loaded(self) -> int:
        """The model's columns, up to the last that can carry an estimated load."""
        return len(self.spec.inputs) + int(np.flatnonzero(self.estimated).max(initial=-1)) + 1

    @cached_property
    def input_weight(self) -> Array:
        return np.array([signal.weight for signal in self.spec.inputs], dtype=float)

    @cached_property
    def rest(self) -> Array:
        pairs = zip(self.spec.inputs, self.nominal.u, strict=True)
        return np.array([nominal if signal.rest is None else signal.rest for signal, nominal in pairs])

    @cached_property
    def setpoint_decay(self) -> Array:
        """The part of a set-point's change that its filter still holds back after one sample."""
        lags = [output.setpoint_filter for output in self.spec.outputs]
        return np.array([np.exp(-self.spec.sample_time / lag) if lag else 0.0 for lag in lags])

    @cached_property
    def input_span(self) -> Array:
        spans = input_spans(self.spec, self.input_range, self.nominal.u)
        if priced(self.spec):  # the automatic weights go by the spans, so a guess of 1 will not do
            needed = spans_to_limits(self.spec, self.effect[:, : len(spans)], self.nominal.y)
            return np.where(np.isfinite(self.input_range), spans, np.maximum(spans, needed))
        return spans

    @cached_property
    def output_span(self) -> Array:
        """How far each output may be expected to travel."""
        reach = (self.effect[:, : len(self.input_span)] * self.input_span).max(axis=1)
        if excursion := self.process.excursion:
            run = np.ptp(excursion.trajectory.rows("y"), axis=0)
            # The bill goes by the spans, and a linearisation may far overstate them over a whole batch.
            reach = np.where(bool(priced(self.spec)) & (run > 1e-6 * reach), run, np.maximum(reach, run))
        span = self.limits(self.spec.outputs, "max") - self.limits(self.spec.outputs, "min")
        span = np.minimum(np.where(span > 0, span, np.inf), np.where(reach > 0, reach, np.inf))
        return np.where(np.isfinite(span), span, 1.0)
