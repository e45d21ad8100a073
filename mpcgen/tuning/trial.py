"""Runs a tuning against the plant, with its limits and nonlinearity, which the linear analysis leaves out."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..build import scratch_controller
from ..models.linear.response_shape import longest_dead_time
from ..problem import Problem
from ..protocol import Controller, Steppable
from ..reference.controller import Reference
from ..simulation.closed_loop import run_loop
from ..simulation.run import Run
from ..simulation.schedules import default_scenario, frozen_after, slowest_reports
from ..spec.errors import SpecError, SpecWarning
from ..spec.scenario import Scenario
from ..spec.status import Status

MOST_SAMPLES = 1500


@dataclass(frozen=True, eq=False)
class Outcome:
    """`iae` sums the outputs, each times the root of its relative weight. `run` is None if it failed."""

    run: Run | None
    iae: float
    settles: bool


class Trial:
    """The spec's scenario without noise. Its last values then hold, to see if a plant that can rest does."""

    def __init__(self, problem: Problem) -> None:
        spec, own = problem.spec, problem.spec.scenario
        if own is None:
            # The default tuning of a slow plant would make the run long, and a tuned loop is quicker.
            tuning, soon = problem.tuning, longest_dead_time(problem.models, len(spec.inputs)) + 100
            brief = replace(
                tuning, prediction=min(tuning.prediction, soon), model=min(tuning.model, 2 * soon)
            )
            own = default_scenario(replace(problem, spec=replace(spec, economics=None), tuning=brief))
        self.samples = min(own.samples, MOST_SAMPLES)
        self.hold = int(np.clip(self.samples // 3, 60, 300)) * problem.plant.steady * problem.process.steady
        own = replace(own, noise={}, intervals=slowest_reports(problem) | dict(own.intervals))
        self.scenario: Scenario = frozen_after(own, self.samples, self.hold)
        weight = problem.tuning.weight.max(axis=0)
        self._importance = np.sqrt(weight / (weight.max() or 1))

    def __call__(
        self, problem: Problem, controller: Steppable | None = None, noise: Mapping[str, float] | None = None
    ) -> Outcome:
        scenario = replace(self.scenario, noise=noise) if noise else self.scenario
        try:
            run = run_loop(problem, scenario, controller or _controller(problem))
        except SpecError:  # the plant left the range in which its equations hold
            return Outcome(None, np.inf, False)
        with np.errstate(all="ignore"):
            iae = float(np.abs(run._error)[: self.samples].sum(axis=0) @ self._importance)
        if not iae < 1e100:
            return Outcome(None, np.inf, False)
        shown = {name: getattr(run, name)[: self.samples] for name in ("setpoint", "y", "u", "z", "status")}
        limits = {key: values[: self.samples] for key, values in (run._limits or {}).items()}
        return Outcome(replace(run, **shown, _limits=limits), iae, self._settles(run))

    def _settles(self, run: Run) -> bool:
        """A slow approach passes. A swing that does not die away fails, and so does a runaway."""
        if not self.hold:  # where nothing rests, it is enough that the plans converge
            return bool(np.count_nonzero(run.status & Status.NOT_CONVERGED) <= 0.05 * self.samples)
        signals = np.hstack([run.y, run.u])
        size = np.ptp(signals[: self.samples], axis=0)
        early, late = (
            np.abs(np.diff(half, axis=0)).sum(axis=0) for half in np.array_split(signals[-self.hold :], 2)
        )
        swing = late - np.abs(signals[-1] - signals[-(self.hold // 2)])
        rings = (swing > 0.05 * size + 1e-7 * np.abs(signals).max(axis=0) + 1e-9) & (late > 0.6 * early)
        runs_away = (late > size + 1e-6) & (late > 1.1 * early)
        return not (rings | runs_away).any() and not run.status[-1] & Status.NOT_CONVERGED


def _controller(problem: Problem) -> Controller:
    spec = problem.spec
    if spec.economics is not None:  # a tuning is judged by how it follows every set-point
        spec = replace(spec, economics=replace(spec.economics, hold=()))
    if problem.algorithm not in ("mpc-no", "nmpc"):
        return Reference(spec)
    with warnings.catch_warnings():  # the reference would call IPOPT at every sample
        warnings.simplefilter("ignore", SpecWarning)
        return scratch_controller(spec)
