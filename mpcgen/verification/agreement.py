"""Measures how far a compiled controller's moves are from the reference's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.yardstick import NMPC_TOLERANCE, TOLERANCE, Yardstick
from ..formulation.levels import may_run_out
from ..protocol import Controller
from ..reference.controller import Reference
from ..simulation.closed_loop import simulate, to_both
from ..spec.checks import Array
from ..spec.scenario import Scenario
from ..spec.spec import Spec
from ..spec.status import Status

# MPC-NO and IPOPT stop at different points near a minimum, so their plans are compared by cost.
COST_TOLERANCE = {"float64": 1e-4, "float32": 1e-3}
BILL_TOLERANCE = {"float64": 1e-5, "float32": 1e-2}
SEARCH_TOLERANCE = 0.02


@dataclass(frozen=True)
class Agreement:
    """`difference` is the largest over the run, in what `measure` says, and came at `sample`."""

    samples: int
    difference: float
    tolerance: float
    measure: str
    sample: int
    unconverged: int

    @property
    def ok(self) -> bool:
        return self.difference <= self.tolerance

    def __str__(self) -> str:
        text = (
            f"{'agrees with' if self.ok else 'DIFFERS from'} the reference over {self.samples} samples; "
            f"largest difference {self.difference:.2g} of {self.measure}, at sample {self.sample} "
            f"(allowed {self.tolerance:g})"
        )
        return text + (f"; NOT_CONVERGED on {self.unconverged} samples" if self.unconverged else "")


def compare(
    spec: Spec, controller: Controller, precision: str, scenario: Scenario | None = None
) -> Agreement:
    """The controller runs the plant. The reference sees the same samples, and tracks the inputs applied."""
    pair = _Pair(controller, Reference(spec), precision)
    run = simulate(spec, scenario, pair)
    differences, excesses = (
        np.nan_to_num(each, nan=np.inf, posinf=np.inf) for each in (pair.differences, pair.excesses)
    )
    differences = (differences / pair.yardstick.working_range).max(axis=1)
    tolerance, measure = TOLERANCE[precision], "an input's working range"
    if pair.problem.algorithm == "mpc-no":
        differences, tolerance, measure = excesses, COST_TOLERANCE[precision], "the plan's cost"
    elif pair.problem.nmpc:
        # Along a flat valley the moves may differ, and under an unstable mode the costs. Not both.
        differences, tolerance = np.minimum(differences, excesses), NMPC_TOLERANCE
        measure += " or the plan's cost"
    elif pair.problem.tuning.tariffs:
        # Where plans cost nearly the same, rounding chooses among them.
        excesses = np.where(differences <= tolerance, 0.0, excesses)
        if differences.max() > tolerance:
            differences, tolerance, measure = excesses, BILL_TOLERANCE[precision], "a sample's bill"
    if pair.reference._levels:
        # Plans on the levels can tie, and a search that may run out of nodes promises only a good one.
        dearer = np.array(pair.level_excesses)
        allowed = SEARCH_TOLERANCE if may_run_out(pair.problem) else tolerance
        if dearer.max() / allowed > differences.max() / tolerance:
            differences, tolerance, measure = dearer, allowed, "what an input's whole range costs"
    return Agreement(
        samples=len(differences),
        difference=float(differences.max()),
        tolerance=tolerance,
        measure=measure,
        sample=int(differences.argmax()),
        unconverged=int(np.count_nonzero(run.status & Status.NOT_CONVERGED)),
    )


class _Pair:
    """Acts as the controller, and passes every call to the reference too."""

    def __init__(self, controller: Controller, reference: Reference, precision: str) -> None:
        self.controller, self.reference, self.precision = controller, reference, precision
        self.problem = reference._problem
        reference._limits.resolution = float(np.finfo(precision).eps)
        self.differences: list[Array] = []
        self.excesses: list[float] = []
        self.level_excesses: list[float] = []

    def __getattr__(self, name: str) -> Any:
        if name.startswith("set_"):
            return to_both(name, self.controller, self.reference)
        return getattr(self.controller, name)

    def _rounded(self, values: tuple[Any, ...]) -> list[Any]:
        """Both get the numbers that the C will see."""
        with np.errstate(over="ignore"):
            return [None if v is None else np.asarray(v, dtype=self.precision).astype(float) for v in values]

    def reset(self, u: Array, y: Array, z: Any = None, x: Any = None, at_rest: bool = True) -> None:
        self.yardstick, (u, y, z, x) = Yardstick(self.problem, self.precision, u), self._rounded((u, y, z, x))
        self.controller.reset(u, y, z, x, at_rest)
        self.reference.reset(u, y, z, x, at_rest)

    def step(self, *sample: Any) -> Array:
        u = self.controller.step(*self._rounded(sample))
        if self.reference._shooting is not None:  # there may be other minima, so IPOPT starts from this one
            self.reference._shooting.hint = self.controller.plan
        self.yardstick.add(sample[0], sample[1], u)
        rounding = TOLERANCE[self.precision] * self.yardstick.working_range
        if saver := self.reference._saver:  # rounding decides savings that only just reach min_move
            is_rough = self.problem.algorithm in ("mpc-no", "nmpc")
            saver.hint = u - self.reference._u
            saver.doubt = NMPC_TOLERANCE * self.yardstick.working_range if is_rough else 10 * rounding
        if levels := self.reference._levels:
            levels.hint = self.controller.plan
        self.differences.append(np.abs(u - self.reference.step(*self._rounded(sample))))
        if levels:
            self.level_excesses.append(levels.excess)
        if self.problem.algorithm in ("mpc-no", "nmpc"):
            self.excesses.append(self.reference._excess_cost(self.controller.plan, rounding))
        elif self.problem.tuning.tariffs:
            is_near = np.all(
                self.differences[-1] <= 0.1 * TOLERANCE[self.precision] * self.yardstick.working_range
            )
            self.excesses.append(np.inf if is_near else self.reference._excess_bill(u))
        self.reference.track(u)
        return u
