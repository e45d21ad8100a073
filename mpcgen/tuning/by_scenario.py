"""Tunes "nmpc" for a plant that never rests. No linear loop exists, so each candidate runs the scenario."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..analysis.quality import GAIN_ERROR
from ..defaults.pace import rounded, spread_moves
from ..design.controller import design_controller
from ..design.platform import Platform
from ..emit.package import render_package
from ..models.linear.response_shape import longest_dead_time
from ..problem import Problem
from ..protocol import Controller
from ..simulation.distorted import Distorted
from ..spec.checks import Array
from ..spec.errors import SpecError
from ..spec.signals import ALWAYS
from ..toolchain.loading import load_scratch
from .judge import NOISE_SHARE, YIELDING, Bounds
from .search import EQUAL
from .settings import Settings
from .trial import Outcome, Trial

# Each candidate is compiled, so there are this many at most.
MOST_CANDIDATES = 30
# What the inputs' travel costs beside the errors, both as logarithms.
TRAVEL_PRICE = 0.1
# The peak at which the inputs' gains err by GAIN_ERROR. A lower one asks for more.
USUAL_PEAK = 1.6


@dataclass(frozen=True, eq=False)
class Candidate:
    """`noise` is the largest ratio of an input's noise to its bound."""

    settings: Settings
    problem: Problem
    outcome: Outcome
    cost: float
    noise: float


class ScenarioSearch:
    """`resolved` gives the whole problem under some settings. `keeps_horizon` is set where that must stay."""

    def __init__(
        self,
        trial: Trial,
        resolved: Callable[[Settings], Problem],
        bounds: Bounds,
        keeps_horizon: bool,
        say: Callable[[str], None],
    ) -> None:
        self.trial, self.resolved, self.bounds = trial, resolved, bounds
        self.keeps_horizon, self.say = keeps_horizon, say
        self._tried: dict[Settings, Candidate | None] = {}

    def best(self, starts: list[Settings]) -> Candidate:
        """Changes one thing at a time, for as long as that pays."""
        found = [candidate for settings in starts if (candidate := self._candidate(settings))]
        if not found:
            raise SpecError(
                "the plant leaves the range in which its equations hold under every tuning that was tried; "
                "add limits that keep it there, or give a tuning that does, to start from."
            )
        best, before = min(found, key=lambda candidate: candidate.cost), None
        while best is not before:
            before = best
            for change in self._changes(best):
                while (
                    other := self._candidate(change(best.settings))
                ) and other.cost < best.cost - EQUAL / 2:
                    best = other
        return best

    def _changes(self, start: Candidate) -> Iterator[Callable[[Settings], Settings]]:
        problem, inputs = start.problem, len(start.problem.spec.inputs)
        for factor in (5.0, 0.2):
            yield partial(_reweighted, np.full(inputs, factor))
        for factor in (5.0, 0.2) if start.noise else ():
            yield partial(_distrusting, factor)
        for longer, more in [(1.6, 1.0), (0.6, 1.0)] * (not self.keeps_horizon) + [(1.0, 1.6), (1.0, 0.6)]:
            yield partial(_reshaped, problem, longer, more)
        for factors in np.vstack([5.0 ** np.eye(inputs), 0.2 ** np.eye(inputs)]) if inputs > 1 else ():
            yield partial(_reweighted, factors)

    def _candidate(self, settings: Settings) -> Candidate | None:
        if settings not in self._tried and len(self._tried) < MOST_CANDIDATES:
            self.say(f"running candidate {len(self._tried) + 1} along the scenario")
            try:
                self._tried[settings] = self._judged(settings)
            except SpecError:
                self._tried[settings] = None
        return self._tried.get(settings)

    def _judged(self, settings: Settings) -> Candidate | None:
        """On the plant as it is, with weaker inputs, and with stronger ones that come a sample late."""
        problem = self.resolved(settings)
        package = render_package(design_controller(problem, Platform.host("float64")))
        fresh = load_scratch(package, quick=True).Controller()
        outcome, error = self.trial(problem, copy.copy(fresh)), GAIN_ERROR * USUAL_PEAK / self.bounds.peak
        if outcome.run is None:
            return None
        erring = [Distorted(copy.copy(fresh), gain, late) for gain, late in ((1 - error, 0), (1 + error, 1))]
        costs = [
            _cost(problem, each) for each in (outcome, outcome, *(self.trial(problem, c) for c in erring))
        ]
        noise = self._noise(problem, copy.copy(fresh), outcome.run.u)
        cost = np.mean(costs) + YIELDING * np.log(max(noise, 1.0))
        return Candidate(settings, problem, outcome, float(cost), noise)

    def _noise(self, problem: Problem, controller: Controller, quiet: Array) -> float:
        """From a run with noise, beside the `quiet` one. It is 0 where nothing bounds the noise."""
        spec, gain = problem.spec, self.bounds.noise_gain
        noise = {s.name: spec.scenario.noise.get(s.name, 0.0) if spec.scenario else 0.0 for s in spec.outputs}
        allowed = np.minimum(NOISE_SHARE * problem.input_span, problem.limits(spec.inputs, "max_move") / 3)
        if gain is not None:  # so little that a loop within the bound keeps clear of its limits
            level = 0.1 * allowed.min() / gain
            noise, allowed = dict.fromkeys(noise, level), np.full(len(allowed), level * gain)
        if not any(noise.values()):
            return 0.0
        run = self.trial(problem, controller, noise).run
        return 1e3 if run is None else float((np.sqrt(((run.u - quiet) ** 2).mean(axis=0)) / allowed).max())


def _cost(problem: Problem, outcome: Outcome) -> float:
    """The logarithm of the errors and violations, with prices on the inputs' travel and on not converging."""
    if (run := outcome.run) is None:
        return 100.0
    tuning, outputs = problem.tuning, problem.spec.outputs
    beyond = np.maximum(run.y - problem.limits(outputs, "max"), problem.limits(outputs, "min") - run.y).clip(
        0
    )
    violation = beyond.sum(axis=0) @ np.sqrt(tuning.limit_weight / tuning.weight.max())
    for each in (each for each in problem.sums if each.rank != ALWAYS):
        values = run._joint[:, each.limit]
        outside = np.nansum(np.abs(values - np.clip(values, each.low, each.high)))
        violation += outside * np.sqrt(each.weight / tuning.weight.max())
    travel = (np.abs(np.diff(run.u, axis=0)).sum(axis=0) / problem.input_span).mean()
    return float(
        np.log(outcome.iae + violation + 1e-12) + TRAVEL_PRICE * np.log1p(travel) + (not outcome.settles)
    )


def _reweighted(factors: Array, settings: Settings) -> Settings:
    return replace(settings, move_weight=(tuple(map(rounded, factors * settings.move_weight[0])),))


def _distrusting(factor: float, settings: Settings) -> Settings:
    assert settings.kalman is not None
    noise = [rounded(factor * each) for each in settings.kalman.measurement_noise]
    return replace(settings, kalman=replace(settings.kalman, measurement_noise=noise))


def _reshaped(problem: Problem, longer: float, more: float, settings: Settings) -> Settings:
    """The horizon beyond the dead time, and the number of moves, times those factors."""
    prediction, dead = settings.prediction, longest_dead_time(problem.models, len(problem.spec.inputs))
    if longer != 1:
        prediction = max(
            dead + int(np.clip(longer * (prediction - dead), 6, 200)), problem.spec.prediction_start
        )
    room = max(prediction - dead, 1)
    moves = min(int(np.clip(round(more * len(settings.blocks)), 3, 12)), room)
    blocks = spread_moves(moves, min(0.7 * room, room - moves))
    return replace(settings, prediction=prediction, model=prediction, blocks=blocks)
