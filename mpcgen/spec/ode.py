"""Nonlinear plants, written as their equations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import checks
from .errors import SpecError

Equations = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Ode:
    """x' = rates(x, u, z) and y = outputs(x, u, z), with 0 = algebraic(x, u, z) if given.

    The functions return lists. The unknowns of `algebraic` are the last entries of x. `guess` is a rough
    x near the operating range. `output_delay` is a time, or one per output.
    """

    rates: Equations
    outputs: Equations
    guess: Any
    algebraic: Equations | None = None
    output_delay: Any = 0

    def __post_init__(self) -> None:
        for field in ("rates", "outputs", "algebraic"):
            function = getattr(self, field)
            if not callable(function) and (field != "algebraic" or function is not None):
                raise SpecError(f"Ode {field} is {checks.shown(function)}; give a function of (x, u, z).")
        checks.store(
            self,
            guess=checks.vector("Ode guess", self.guess),
            output_delay=checks.weights("Ode output_delay", self.output_delay),
        )
        if not self.guess:
            raise SpecError("Ode guess is empty; give a rough value for each state.")
