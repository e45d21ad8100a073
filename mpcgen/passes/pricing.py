"""Prices the work of a step on its machine code, so that the C can keep a budget of instructions.

The C takes each charge from its fuel. At a stopping point it goes on only if what is left covers that point's
need: the dearest way to the next point, and the way out from there. The start of a step is point 0.
"""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..defaults.levels import has_levels
from ..design.controller import Design
from ..design.frame.meter import STOPPED, Meter
from ..emit.package import render_package
from ..simulation.closed_loop import run_loop
from ..simulation.schedules import default_scenario
from ..spec.checks import Array
from ..spec.errors import BuildError, SpecError
from ..toolchain.cross import Firmware, cross_compile
from ..toolchain.emulated import EmulatedController
from ..toolchain.package import Package
from ..toolchain.probe import Probe
from ..toolchain.targets import Target
from .books import Books, Stage
from .hostile import EFFORT, search_slowest
from .precision import LONGEST

ROUNDS, FITS = 8, 3
# A trial's search has the effort for so many whole budgets.
LEAST_STEPS = 300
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
            "steps short. Such steps keep the input limits, but are not the best, and look less far ahead "
            "for the outputs' limits; give more, or shorten the horizons."
        ]


def within_budget(design: Design, target: Target, budget: int) -> tuple[Design, Package, Firmware, Kept]:
    """Fits the prices, finds the needs under them, and tries the result until nothing new turns up."""
    design = design.metered(Meter())
    books = Books(Probe(render_package(design), STOPPED), budget)
    for seed in range(ROUNDS):
        trial = _Trial(design.metered(books.meter), target, books)
        trial.run(seed)
        if books.is_settled():
            break
        if books.revise(may_fit=seed < FITS):
            _check_ordinary(trial, books)
    found = search_slowest(design.problem, EmulatedController(trial.package, trial.firmware), ROUNDS)
    if (slowest := max(found.instructions, *trial.instructions)) > budget:
        raise BuildError(
            f"{trial.firmware.name} took {slowest:,} instructions in a hostile step, in spite of its "
            f"budget of {budget:,}; build with another budget, and report this with the spec."
        )
    kept = Kept(budget, found.instructions, found.steps, trial.cut, trial.samples)
    return trial.design, trial.package, trial.firmware, kept


def _check_ordinary(trial: "_Trial", books: Books) -> None:
    """Any step must be able to reach its first stopping point, and the scenario's median one to finish."""
    needs = np.array(books.meter.needs)
    least = max(needs[0], np.median([np.nanmax(latest + needs, initial=0) for latest in trial.ordinary]))
    if least > books.meter.allowance:
        spec, taken = trial.design.problem.spec, np.median(trial.instructions[: trial.samples])
        fewer_nodes = "lower max_iterations, " * has_levels(spec)
        enough = int(1.03 * least * books.budget / books.meter.allowance)
        raise BuildError(
            f"max_instructions is {books.budget:,}, but an ordinary step of {spec.name} takes {taken:,.0f}, "
            f"and needs about {enough:,} with the reserve for stopping safely; give more, "
            f"{fewer_nodes}or shorten the horizons."
        )


class _Spent(Exception):
    """Ends a run of the scenario that has taken long enough."""


class _Trial(EmulatedController):
    """The firmware under one meter. It shows what a step takes, and the probe which way that step goes.

    `ordinary` has what each step of the scenario had spent at each point, and `cut` counts the late ones.
    """

    def __init__(self, design: Design, target: Target, books: Books) -> None:
        self.design, self._books, self.package = design, books, render_package(design)
        self.firmware = cross_compile(self.package, target)
        super().__init__(self.package, self.firmware)
        self.ordinary: list[Array] = []
        self.cut, self._spent, self._taken, self._is_hostile = 0, 0, 0, False
        self._effort = np.clip(LEAST_STEPS * books.budget, EFFORT / 8, EFFORT)

    def run(self, seed: int) -> None:
        """The scenario, and then the search, in which every other step has less fuel than it needs."""
        problem, self._random = self.design.problem, np.random.default_rng(seed)
        scenario = problem.spec.scenario or default_scenario(problem)
        with contextlib.suppress(SpecError, _Spent):  # the plant may leave the range of its equations
            run_loop(problem, replace(scenario, samples=min(scenario.samples, LONGEST)), self)
        self.samples, self._is_hostile = len(self.instructions), True
        self.restart()
        search_slowest(problem, self, seed, self._effort)

    def _run_c(self, function: str, arguments: list[Any]) -> int:
        if function != "step":
            return super()._run_c(function, arguments)
        if not self._is_hostile and self._taken > self._effort:
            raise _Spent
        books, probe, sample, allowance = self._books, self._books.probe, arguments[:3], self._allowance()
        probe.step(memory := self._allowed(allowance), sample)
        if self._is_hostile and self._random.random() < 0.5:
            allowance = int(probe.spent * self._random.uniform(0.3, 1))
            probe.step(memory := self._allowed(allowance), sample)
        status = super()._run_c(function, arguments)
        fuel = self.memory[probe.fuel_at]
        spent = (allowance - int.from_bytes(fuel, "little", signed=True)) % STOPPED
        self._spent, self._taken = self._spent + spent, self._taken + self.machine.instructions
        if not self._is_hostile:
            self.cut += fuel[-1] > 127
            self.ordinary.append(np.where(probe.visits > 0, probe.latest, np.nan))
        # Rounding may have sent the probe another way.
        books.note(self.machine.instructions, spent, is_alike=fuel == probe.fuel)
        books.try_stops(memory, sample, self._random)
        return status

    def _allowance(self) -> int:
        """Without needs, the scenario runs free. Without prices, a hostile step gets a few budgets' worth."""
        books = self._books
        if books.stage is Stage.FINAL or (self._is_hostile and books.stage is Stage.PRICED):
            return books.meter.allowance
        worth = 4 ** self._random.random() * books.budget * (self._spent + 1) / (self._taken + 1)
        return min(int(worth), STOPPED - 1) if self._is_hostile else STOPPED - 1

    def _allowed(self, allowance: int) -> bytes:
        memory = bytearray(self.memory)
        memory[self._books.probe.allowance_at] = allowance.to_bytes(4, "little")
        self.memory = bytes(memory)
        return bytes(memory)
