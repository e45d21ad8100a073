"""What the trials of a budget have shown so far, and the meter that follows from it."""

from enum import Enum, auto
from typing import Any

import numpy as np

from ..design.frame.meter import STOPPED, UNMEASURED, Meter
from ..spec.checks import Array
from ..toolchain.probe import Probe
from .prices import OVERHEAD, fit_prices

# Parts of the budget: what stays free beyond the prices' worst misfit, and the most that a need gains.
SAFETY, MOST_MARGIN = 0.025, 0.02
NEED_MARGIN = 0.1
# A step that takes three quarters of the budget without one is charged no more than this part of it.
FITTING = 0.85
# A point's way out counts as known after so many stops there.
FAMILIAR = 10
OUTDATED_WEIGHT = 0.1


class Stage(Enum):
    """Whether the meter has any prices, fitted ones, or its needs too."""

    GUESSED = auto()
    PRICED = auto()
    FINAL = auto()


class Books:
    """`misfit` is the largest part by which a step has taken more than it was charged, under these prices."""

    def __init__(self, probe: Probe, budget: int) -> None:
        self.probe, self.budget = probe, budget
        self._steps: list[tuple[Array, Array, int]] = []
        self._counts, self._turns = np.zeros((2, len(probe.is_marked)))
        self._leaves_time = np.zeros(
            len(probe.is_spare), bool
        )  # whether a stop there has a use for spare time
        # Any prices will do at first, if different ways through the code seldom add up to the same.
        self._start(Stage.GUESSED, probe.is_marked * (1 + np.arange(len(probe.is_marked)) % 7))

    def _start(self, stage: Stage, prices: Array) -> None:
        self._prices, self._stops = prices, np.zeros(len(self.probe.is_spare), int)
        self.misfit, self._least_misfit, self._after_stop, self._outdated = -0.5, 0.0, 0, len(self._steps)
        self.probe.forget_ways()
        self._install(stage, self.budget, prices, self.probe.is_spare * -(STOPPED // 2))

    def _install(self, stage: Stage, allowance: int, prices: Array, needs: Array) -> None:
        self.stage, self.meter = stage, Meter(allowance, tuple(prices.tolist()), tuple(needs.tolist()))
        self.probe.install(self.meter.prices, self.meter.needs)

    def note(self, taken: int, spent: int, is_alike: bool) -> None:
        """A step of the firmware, which the probe has just taken too."""
        probe = self.probe
        short = (taken - spent) / max(spent, self.budget / 2)
        self.misfit, self._least_misfit = max(self.misfit, short), min(self._least_misfit, short)
        self._after_stop = max(self._after_stop, probe.after_stop)
        self._counts += probe.calls > 0
        self._turns += (probe.calls > 0) * probe.turns / probe.calls.sum()
        if is_alike:
            work = taken - OVERHEAD * probe.calls[self._prices > 0].sum()
            self._steps.append((probe.amounts.astype(np.float32), probe.calls.astype(np.float32), work))

    def try_stops(self, memory: bytes, sample: list[Any], random: np.random.Generator) -> None:
        """Has the probe take that step again, and stop at those of its points that were stopped at least."""
        visits = self.probe.visits * (self.stage is not Stage.GUESSED)
        points, was_in_time = np.flatnonzero(visits), not visits[self.probe.is_spare].any()
        for place, point in enumerate(points[np.argsort(self._stops[points])]):
            if self._stops[point] < FAMILIAR * (1 if place else 10):
                self.probe.step(memory, sample, (point, random.integers(visits[point]) + 1))
                self._stops[point] += 1
                self._leaves_time[point] |= was_in_time and self.probe.visits[self.probe.is_spare].any()

    def is_settled(self) -> bool:
        """Whether the last trial has used up no more than a part of the meter's margins."""
        if self.stage is not Stage.FINAL or self._allowance(SAFETY / 2) < self.meter.allowance:
            return False
        return bool((self._needs(0, 0) <= np.array(self.meter.needs) + SAFETY / 4 * self.budget).all())

    def revise(self, may_fit: bool) -> bool:
        """Returns whether the meter has just got its first needs."""
        spread = np.inf if self.stage is Stage.GUESSED else self.misfit - self._least_misfit
        if may_fit and spread > 3 * SAFETY:
            prices, new_spread = self._fitted()
            if new_spread < spread - SAFETY:
                self._start(Stage.PRICED, prices)
                return False
        prices = np.where(self.probe.is_marked & (self._counts == 0), UNMEASURED, self._prices)
        is_first = self.stage is Stage.PRICED
        allowance = self._allowance(SAFETY)
        spare = allowance - FITTING * self.budget
        self._install(Stage.FINAL, allowance, prices, self._needs(NEED_MARGIN, spare))
        return is_first

    def _fitted(self) -> tuple[Array, float]:
        """Steps under other prices count for less, since the compiler laid their code out otherwise."""
        amounts, calls, work = map(np.array, zip(*self._steps, strict=True))
        size = np.maximum(work, min(self.budget, work.max()) / 3)
        size[: self._outdated] /= OUTDATED_WEIGHT
        used = np.flatnonzero(calls.any(axis=0))
        lateness = self._turns[used] / self._counts[used]
        prices = np.zeros(len(self._prices), int)
        prices[used], spread = fit_prices(
            amounts[:, used] / size[:, None], calls[:, used] / size[:, None], work / size, lateness
        )
        return prices, spread

    def _allowance(self, safety: float) -> int:
        return min(int(self.budget * (1 - safety) / (1 + self.misfit)), STOPPED - 1)

    def _needs(self, margin: float, spare: float) -> Array:
        """They grow to `spare` where a late step can use it. A point that was never passed needs too much."""
        probe, is_known = self.probe, self.probe.exits >= 0
        usual = np.median(probe.exits[is_known]) if is_known.any() else 0
        exits = np.where(self._stops < FAMILIAR, 1.25 * np.maximum(probe.exits, usual), probe.exits)
        exits = np.append(np.where(is_known, exits, exits.max()), 0)
        needs = np.where(probe.ways < 0, -1, probe.ways + exits).max(axis=1)
        needs += np.minimum(margin * needs, MOST_MARGIN * self.budget)
        roomy = np.minimum(probe.ways.max(axis=1) + self._after_stop, spare)
        needs = np.where(self._leaves_time & ~probe.is_spare & (needs >= 0), np.maximum(needs, roomy), needs)
        return np.where(needs < 0, STOPPED, np.minimum(np.ceil(needs), STOPPED)).astype(int)
