"""What running the plant costs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from . import checks
from .errors import SpecError


@dataclass(frozen=True)
class Economics:
    """Chooses the set-points that minimise cost(u, y, z) at steady state, within the limits and margins.

    Args:
        cost: A function of the inputs, outputs and disturbances that returns one number.
        period: How many samples lie between two searches for the nonlinear optimum, the local steady-state
            optimisation (LSSO). Default: 1.
        target: Where a linear programme, the steady-state target optimisation (SSTO), moves the set-point
            between those: "controller", in the generated C; "plant", in Python on the plant's static model;
            or None. Default: "controller".
        hold: The names of the outputs whose set-points the caller still gives. A step then reads only those
            entries of its set-point. Default: none, and any set-point switches economics off for its step.

    Example:
        Fuel costs 3, and steam earns 2:

        >>> Economics(lambda u, y, z: 3 * u[0] - 2 * y[0], period=20).target
        'controller'
    """

    cost: Callable[[Any, Any, Any], Any]
    period: int = 1
    target: str | None = "controller"
    hold: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not callable(self.cost):
            raise SpecError(f"Economics cost is {checks.shown(self.cost)}; give a function of (u, y, z).")
        checks.store(self, period=checks.whole("Economics period", self.period))
        checks.choice("Economics target", self.target, ("controller", "plant", None))
        hold = (self.hold,) if isinstance(self.hold, str) else self.hold
        hold = sorted(hold, key=str) if isinstance(hold, set | frozenset) else hold
        if not checks.is_sequence(hold) or not all(isinstance(name, str) for name in hold):
            raise SpecError(
                f"Economics hold is {checks.shown(self.hold)}; give a list of outputs' names. Their "
                "set-points go to step, or in the Scenario."
            )
        checks.store(self, hold=tuple(map(str, hold)))


def setpoint_warnings(
    economics: Economics | None, setpoints: Iterable[str], insists: bool = False
) -> list[str]:
    """Where a scenario with set-points for these outputs may not do what it seems to.

    A Hierarchy `insists` on its own.
    """
    if economics is None or not (others := [name for name in setpoints if name not in economics.hold]):
        return []
    if economics.hold or insists:
        return [
            f"the scenario's set-points for {others} are ignored, because economics chooses them; add them "
            "to Economics hold, or remove them."
        ]
    return [
        f"the scenario's set-points switch economics off for every output; give Economics hold={others} to "
        "keep them while the cost chooses the rest, or remove them."
    ]
