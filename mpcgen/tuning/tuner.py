"""From a spec to its best tuning: chooses the algorithm, and among the finalists."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.law import at_rule
from ..analysis.quality import LARGEST, can_be_analysed, contour_of
from ..models.process import prepare
from ..problem import Problem
from ..resolve import resolve
from ..spec import checks
from ..spec.errors import SpecError, SpecWarning
from ..spec.fuzzy import AutoFuzzy, Fuzzy
from ..spec.loading import as_spec
from ..spec.signals import priced
from ..spec.spec import Spec
from .by_scenario import ScenarioSearch
from .contest import Contest
from .finalists import fuzzy_finalists, linear_finalists, verdicts
from .judge import Bounds, Judge, Verdict
from .nonlinear import NonlinearJudge
from .search import EQUAL, Point, search, smallest_good
from .settings import Settings, untuned
from .trial import Outcome, Trial

# DMC is not tried unasked with step responses longer than this: it would be neither better nor smaller.
LONGEST_RESPONSE = 1500


def tune(spec: Spec | str | os.PathLike[str], peak: float = 1.6, noise_gain: float | None = None) -> Spec:
    """Returns the spec with the tuning that rejects loads and follows set-points best, written out.

    It chooses the horizons, blocks, move weights, estimator and set-point filters, and the algorithm unless
    the spec names one. Limits and the weights of outputs and inputs stay. Where the bounds cannot be met, it
    gives the nearest tuning, and warns. The same spec always gives the same result. An Ode with steady=False
    is tuned by runs of its scenario, with errors in the inputs' gains that grow as `peak` falls.

    Args:
        spec: A Spec, or the path of a spec file.
        peak: The bound on the sensitivity and its complement, at each input with the other loops closed.
            1.4 is calm and 2 is bold. Default: 1.6.
        noise_gain: The bound on each input's RMS per unit RMS of white noise on the measurements. Default:
            from the scenario's noise, or else 10 over the plant's gain.

    Example:
        >>> tuned = tune("oven.py")
        >>> print(simulate(tuned).iae < simulate("oven.py").iae)
        [ True]
    """
    tuner = Tuner(as_spec(spec), peak, noise_gain)
    result = tuner.run()
    for message in result.warnings:
        warnings.warn(message, SpecWarning, stacklevel=2)
    return result.problem.spec


@dataclass(eq=False)
class Tuned:
    """`judges` is empty where no linear loop exists. `notes` say what another algorithm would gain."""

    settings: Settings
    problem: Problem
    judges: list[Judge]
    outcome: Outcome
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Tuner:
    """`say` is told of each stage as it begins."""

    def __init__(
        self, spec: Spec, peak: Any, noise_gain: Any, say: Callable[[str], None] = lambda stage: None
    ) -> None:
        if checks.number("peak", peak) <= 1:
            raise SpecError(f"peak is {peak:g}, which no loop can meet; give 1.2 to 2, such as 1.6.")
        if signals := priced(spec):
            raise SpecError(
                f"tune does not support the tariff of {signals[0].name!r}, since it judges errors and not a "
                "bill; tune the spec without its tariffs, or leave its weights at 0, which needs no tuning."
            )
        if switched := [signal.name for signal in spec.inputs if signal.levels]:
            raise SpecError(
                f"tune does not support the levels of {switched[0]!r}, since it judges a linear loop; leave "
                "the tuning open, and choose dwell or move_weight by how often it may switch."
            )
        noise_gain = None if noise_gain is None else checks.positive("noise_gain", noise_gain)
        if isinstance(spec.model, AutoFuzzy):  # the weights belong to these rules, so the rules must stay
            spec = resolve(spec).spec
        self.spec, self.bounds, self.say = spec, Bounds(float(peak), noise_gain), say
        self.process = prepare(spec, spec.model)
        try:
            self.given: Problem | None = resolve(spec, self.process)
        except SpecError:  # its tuning may be what is wrong, and anything else is refused again below
            self.given = None
        self.horizon = None
        is_by_sample = any(s.scheduled or np.ndim(s.weight) for s in spec.outputs)
        if spec.preview or spec.forecast or is_by_sample or spec.solver == "explicit":
            # The horizon is then part of the interface, of the user's weights, or of a law's size.
            self.horizon = self.given.tuning.prediction if self.given else spec.prediction_horizon
        self.base = self._base(spec.algorithm)
        self.trial = Trial(self.given or self.base)

    def _base(self, algorithm: str | None) -> Problem:
        spec = untuned(self.spec, algorithm, self.horizon)
        kept = replace(spec, model_horizon=self.spec.model_horizon)
        try:  # a declared ramp has the slope that its response has at the user's model horizon
            return resolve(kept if any(s.integrating for s in spec.outputs) else spec, self.process)
        except SpecError:
            return resolve(kept, self.process)

    def run(self) -> Tuned:
        if not self.base.tuning.weight.any():
            return self._unchanged()
        if not self.process.steady:
            return self._by_scenario()
        if not can_be_analysed(self.base):
            raise SpecError(
                f"the model's states, inputs and outputs number more than {LARGEST}, which is too many to "
                "tune; reduce the model, or name algorithm='dmc'."
            )
        result = (
            self._linear() if self.base.linear else self._fuzzy() if self.base.fuzzy else self._nonlinear()
        )
        if not result.outcome.settles:
            result.warnings.append(
                "the tuned loop does not come to rest in the scenario, on the plant with its limits; look at "
                "`mpcgen simulate`, and lower peak, widen the limits, or improve the model."
            )
        if self.spec.solver == "explicit":
            result.warnings.append(
                "tune does not judge the size of an explicit law, which other blocks or another estimator "
                "can multiply; check the tuned spec with `mpcgen verify` on its target."
            )
        return result

    def _unchanged(self) -> Tuned:
        problem = self.given or self.base
        if np.ptp(problem.tuning.move_weight, axis=1).any():
            raise SpecError("no output has a weight, so there is no loop to tune; give one a weight.")
        settings = Settings.of(problem)
        problem = self._resolved(settings)
        note = "no output has a weight, so there is no loop without limits to tune, and the tuning stays."
        return Tuned(settings, problem, [], self.trial(problem), [note])

    def _judge(self, base: Problem) -> Judge:
        plants = [base.models[0], *([base.plant.linear] if self.spec.plant is not None else [])]
        if isinstance(self.spec.model, Fuzzy):
            plants += [rule.model for rule in base.rule_base.rules]
        return Judge(base, plants, contour_of(base), self.bounds)

    def _linear(self) -> Tuned:
        named = self.spec.algorithm
        found: dict[str, Point] = {}
        # GPC's filter can give the lead that a long dead time rewards, but suits only one loop of low order.
        simple = len(self.spec.inputs) == len(self.spec.outputs) == 1 and len(self.base.models[0].A) in (1, 2)
        for algorithm in dict.fromkeys([self.base.algorithm, "state-space", "dmc", *["gpc"] * simple]):
            try:
                base = self.base if algorithm == self.base.algorithm else self._base(algorithm)
            except SpecError:
                continue
            needless = algorithm == "dmc" and base.tuning.model > LONGEST_RESPONSE and named != "dmc"
            if can_be_analysed(base) and not needless:
                self.say(f"searching for the best {algorithm}")
                judge = self._judge(base)
                found[algorithm] = search(judge, self.horizon, judge.effort * (0.5 if found and named else 1))
        best = found[named] if named else smallest_good([found[name] for name in found if name != "gpc"])
        if not named and "gpc" in found:
            # It has no terminal cost and rounds worse, so it must be clearly better.
            outside, merit = found["gpc"].verdict.rank
            best = found["gpc"] if (outside, merit + 4 * EQUAL) < best.verdict.rank else best
        limited = any(
            getattr(signal, side, None) is not None
            for signal in (*self.spec.inputs, *self.spec.outputs, *self.spec.limits)
            for side in ("min", "max", "max_move")
        )
        judge = best.knobs.judge
        result = self._choose([judge], list(linear_finalists(judge, best, limited)))
        for algorithm, other in found.items():
            if named and other is not best:
                result.notes.append(_comparison(algorithm, other.verdict, judge(result.settings)))
        return result

    def _fuzzy(self) -> Tuned:
        base, contour = self.base, contour_of(self.base)
        self.say(f"searching for the move weights of {len(base.models)} rules")
        judges = [Judge(at_rule(base, i), [rule], contour, self.bounds) for i, rule in enumerate(base.models)]
        result = self._choose(judges, list(fuzzy_finalists(judges, base.algorithm, self.horizon)))
        if self.spec.algorithm and 0 < result.outcome.iae < np.inf:
            other = "fdmc-sl" if base.algorithm == "fdmc-npl" else "fdmc-npl"
            spec = replace(result.problem.spec, algorithm=other, solver=None)
            ratio = self.trial(resolve(spec, self.process)).iae / result.outcome.iae
            result.notes.append(f"{other} with this tuning would have {ratio:.0%} of the scenario's IAE.")
        return result

    def _nonlinear(self) -> Tuned:
        judge = NonlinearJudge(self.base, self.bounds)
        self.say(f"searching for the best nmpc at {len(judge.places)} steady states")
        finalists = linear_finalists(judge, search(judge, self.horizon, judge.effort), limited=True)
        return self._choose([judge], list(map(judge.whole, finalists)))

    def _by_scenario(self) -> Tuned:
        starts = [Settings.of(problem) for problem in (self.given, self.base) if problem]
        if self.given:  # what is not searched stays as it was given
            starts[1] = replace(starts[1], kalman=starts[0].kalman, setpoint_filter=starts[0].setpoint_filter)
        search = ScenarioSearch(self.trial, self._resolved, self.bounds, self.horizon is not None, self.say)
        best, remarks = search.best(starts), []
        if best.noise > 1.1 and self.bounds.noise_gain is not None:
            remarks.append(
                "the bounds cannot be met, so this is the nearest tuning, with a noise gain of "
                f"{best.noise * self.bounds.noise_gain:.3g} against {self.bounds.noise_gain:g}; accept it, "
                "or raise the bound."
            )
        if not best.outcome.settles:
            remarks.append(
                "the tuned loop often reports NOT_CONVERGED in the scenario; look at `mpcgen simulate`, "
                "and raise max_iterations, or improve the model."
            )
        return Tuned(best.settings, best.problem, [], best.outcome, remarks)

    def _resolved(self, settings: Settings) -> Problem:
        return resolve(settings.applied(self.spec), self.process)

    def _choose(self, judges: list[Judge], finalists: list[Settings]) -> Tuned:
        if self.given and self.given.algorithm == finalists[0].algorithm:
            finalists.append(Settings.of(self.given))
        best = Contest(judges, self.trial, self._resolved, self.say).winner(finalists)
        unmet = _unmet(verdicts(judges, best.settings), self.bounds)
        return Tuned(best.settings, best.problem, judges, best.outcome, unmet)


def _unmet(found: list[Verdict], bounds: Bounds) -> list[str]:
    peak, noise = (max(getattr(verdict, name) for verdict in found) for name in ("peak", "noise_gain"))
    misses = [f"a peak of {peak:.3g} against {bounds.peak:g}"] * (peak > bounds.peak)
    if bounds.noise_gain is not None and noise > bounds.noise_gain:
        misses.append(f"a noise gain of {noise:.3g} against {bounds.noise_gain:g}")
    if not all(verdict.survives for verdict in found):
        misses.append("no stability under errors of 20 % in the inputs' gains")
    if not misses:
        return []
    return [
        f"the bounds cannot be met, so this is the nearest tuning, with {' and '.join(misses)}; accept it, "
        "raise the bounds, or shorten the dead time or the sample time."
    ]


def _comparison(algorithm: str, other: Verdict, own: Verdict) -> str:
    if np.isinf(other.cost):
        return f"{algorithm} would not be stable."
    where = "within the bounds" if other.within else f"at a peak of {other.peak:.3g}"
    return f"{algorithm} would have {other.load / own.load:.0%} of this load IAE, {where}."
