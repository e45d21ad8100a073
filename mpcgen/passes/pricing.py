"""Prices each piece of a step on its machine code, so that the C can keep a budget of instructions.

The C charges for its work at numbered sites. At a stopping point it goes on only if what is left covers that
point's need: the dearest way to the next point, and the way out from there. The start of a step is point 0.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..defaults.levels import has_levels
from ..design.controller import Design
from ..design.frame.meter import PRICE_UNIT, SITES, Meter
from ..emit.package import render_package
from ..simulation.closed_loop import run_loop
from ..simulation.schedules import default_scenario
from ..spec.errors import BuildError, SpecError
from ..spec.status import Status
from ..toolchain.cross import FLASH_START, Firmware, cross_compile
from ..toolchain.emulated import EmulatedController
from ..toolchain.package import Package
from ..toolchain.targets import Target
from .hostile import EFFORT, search_slowest
from .precision import LONGEST

# What is added to the dearest that was seen: for each piece, and for each need.
PRICE_MARGIN, NEED_MARGIN = 1.03, 1.15
NEVER, ALWAYS = -(2**31), 2**31 - 1
ROUNDS = 5
OFTEN = 0.2
MOST_INSTRUCTIONS = 10**9


@dataclass(frozen=True)
class Kept:
    """How a budget fared in its last trial. It made `cut` of the scenario's `samples` inexact."""

    max_instructions: int
    slowest: int
    steps: int
    cut: int
    samples: int

    def __str__(self) -> str:
        return (
            f"budget {self.max_instructions:,} instructions per step, from measured prices and not proven: "
            f"the slowest of {self.steps:,} hostile steps took {self.slowest:,}; it cuts {self.cut} of the "
            f"scenario's {self.samples} steps short"
        )

    def warnings(self) -> list[str]:
        if self.cut <= OFTEN * self.samples:
            return []
        return [
            f"max_instructions={self.max_instructions} cuts {self.cut} of the scenario's {self.samples} "
            "steps short. Such steps keep the input limits, but are not the best and may overlook output "
            "limits; give more, or shorten the horizons."
        ]


def within_budget(design: Design, target: Target, budget: int) -> tuple[Design, Package, Firmware, Kept]:
    """Measures without a budget, then while stopping at each point in turn, and then under the budget."""
    ledger = _Ledger(design, target, budget)
    ordinary, _ = ledger.run_scenario(EFFORT)
    ledger.search(0)
    ledger.search(1, stops_early=True)
    for seed in range(2, 2 + ROUNDS):
        table = ledger.table()
        _check_ordinary(ledger, table, ordinary)
        ledger.install(table)
        ledger.search(seed)
        if (ledger.table(1.01, 1.02) <= table).all():
            break
    metered = design.metered(Meter(budget, tuple(table)))
    package = render_package(metered)
    firmware = cross_compile(package, target)
    controller = EmulatedController(package, firmware)
    found = search_slowest(design.problem, controller, seed + 1)
    ledger.install(table)
    steps, cut = ledger.run_scenario()
    if found.instructions > budget:
        raise BuildError(
            f"{firmware.name} took {found.instructions:,} instructions after {found.cause}, in spite of "
            f"its budget of {budget:,}; build with another budget, and report this with the spec."
        )
    return metered, package, firmware, Kept(budget, found.instructions, found.steps, cut, len(steps))


def _check_ordinary(ledger: "_Ledger", table: np.ndarray, steps: list[np.ndarray]) -> None:
    """A step must be able to reach its first stopping point, and the scenario's median step to finish."""
    needs = [(ledger.spent(events, table) + table[events[:, 0]])[events[:, 1] == 0].max() for events in steps]
    least = int(np.median(needs))
    if least > ledger.budget:
        spec, taken = ledger.design.problem.spec, np.median([events[:, 2].sum() for events in steps])
        fewer_nodes = "lower max_iterations, " * has_levels(spec)
        raise BuildError(
            f"max_instructions is {ledger.budget:,}, but an ordinary step of {spec.name} takes "
            f"{taken:,.0f}, and needs about {least:,} with the reserve for stopping safely; give more, "
            f"{fewer_nodes}or shorten the horizons."
        )


class _Spent(Exception):
    """Ends a run of the scenario that has taken long enough."""


class _Ledger:
    """The events of every step so far, on a firmware whose table is rewritten in the emulator's flash."""

    def __init__(self, design: Design, target: Target, budget: int) -> None:
        self.design, self.budget = design, budget
        # Any table that the compiler cannot simplify, and that can be found in the image.
        marks = np.arange(1, SITES + 1, dtype="<i4") * 7919
        package = render_package(design.metered(Meter(budget, tuple(marks))))
        self.firmware = cross_compile(package, target)
        self._address = FLASH_START + self.firmware.image.index(marks.tobytes())
        self._controller = EmulatedController(package, self.firmware)
        self._journal = self._controller.machine.keep_journal()
        source = package.files[f"{package.name}.c"]
        self._is_point = np.array([not site or f"in_time(c, {site})" in source for site in range(SITES)])
        self._steps: list[tuple[np.ndarray, int]] = []
        self._unsolved, self._effort = 0, math.inf
        self._unlimited = np.where(self._is_point, NEVER, 1)
        self.install(self._unlimited)

    def install(self, table: np.ndarray) -> None:
        self._installed = table
        self._controller.machine.core.mem_write(self._address, table.astype("<i4").tobytes())

    def reset(self, *point: Any, **motion: Any) -> None:
        self._controller.reset(*point, **motion)
        self._journal.take()

    def step(self, *sample: Any) -> Any:
        if self._effort <= 0:
            raise _Spent
        self._journal.take()
        u = self._controller.step(*sample)
        self._effort -= self._controller.instructions[-1]
        self._note()
        self._unsolved += Status.NOT_CONVERGED in self._controller.status
        return u

    def __getattr__(self, name: str) -> Any:
        return getattr(self._controller, name)

    def _note(self) -> None:
        events = self._journal.take()
        if len(self._controller.instructions) > len(self._steps):  # it was a step, and no reset
            events[1, 2] += events[0, 2]  # the step's own charge pays for what came before it
            events[0, 2] = 0
            self._steps.append((events, self._first_stop(events)))

    def _first_stop(self, events: np.ndarray) -> int:
        table, sites = self._installed, events[:, 0]
        unpriced = np.cumsum((events[:, 1] > 0) & (table[sites] <= 0)) > 0
        fails = (
            (events[:, 1] == 0)
            & (sites > 0)
            & ((self.budget - self.spent(events, table) < table[sites]) | unpriced)
        )
        return int(fails.argmax()) if fails.any() else len(events)

    @staticmethod
    def spent(events: np.ndarray, table: np.ndarray) -> np.ndarray:
        return np.cumsum(table[events[:, 0]] * events[:, 1] // PRICE_UNIT)

    def run_scenario(self, effort: float = math.inf) -> tuple[list[np.ndarray], int]:
        """Each step's events, and how many steps were not solved. It ends after so many instructions."""
        self._effort = effort
        problem, first, self._unsolved = self.design.problem, len(self._steps), 0
        scenario = problem.spec.scenario or default_scenario(problem)
        with contextlib.suppress(SpecError, _Spent):  # the plant may leave the range of its equations
            run_loop(problem, replace(scenario, samples=min(scenario.samples, LONGEST)), self)
        self._controller.restart()
        return [events for events, _ in self._steps[first:]], self._unsolved

    def search(self, seed: int, stops_early: bool = False) -> None:
        random = np.random.default_rng(seed)

        def watch() -> None:
            self._note()
            if stops_early:  # at one of the points that the last step has passed, since the next may well too
                table, (events, _) = (
                    self._unlimited.copy(),
                    self._steps[-random.integers(1, 30) % len(self._steps)],
                )
                table[random.choice(np.unique(events[events[:, 1] == 0, 0]))] = ALWAYS
                self.install(table)

        self._journal.take()
        search_slowest(self.design.problem, self._controller, seed, watch)

    def table(self, price_margin: float = PRICE_MARGIN, need_margin: float = NEED_MARGIN) -> np.ndarray:
        """A charge that was never seen has no price. A point that was never passed needs too much."""
        events = np.concatenate([events for events, _ in self._steps])
        charges, prices = events[events[:, 1] > 0], np.zeros(SITES)
        np.maximum.at(prices, charges[:, 0], charges[:, 2] / charges[:, 1])
        table = np.ceil(prices * price_margin * PRICE_UNIT).astype(np.int64)
        ways, exits = np.full((SITES, SITES + 1), -math.inf), np.full(SITES + 1, -math.inf)
        for events, stop in self._steps:
            spent = self.spent(events, table)
            points = np.flatnonzero(events[: stop + 1, 1] == 0)
            sites, at = events[points, 0], spent[points]
            if stop < len(events):
                exits[sites[-1]] = max(exits[sites[-1]], spent[-1] - at[-1])
            else:  # the end of the step is one more point, from which the way out is free
                sites, at = np.append(sites, SITES), np.append(at, spent[-1])
            np.maximum.at(ways, (sites[:-1], sites[1:]), np.diff(at))
        exits = np.where(exits < 0, exits.max(initial=0), exits)
        exits[SITES] = 0
        needs = (ways + exits).max(axis=1) * need_margin
        return np.where(self._is_point, np.where(needs < 0, 2**30, np.ceil(needs)), table).astype(np.int64)
