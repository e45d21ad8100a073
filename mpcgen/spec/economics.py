"""What running the plant costs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import checks
from .errors import SpecError


@dataclass(frozen=True)
class Economics:
    """Chooses the set-points that minimise `cost(u, y, z)` at steady state.

    The nonlinear optimum (LSSO) is found every `period` samples. Between those, a linear programme (SSTO)
    moves the set-point: in the generated C on the controller's model (`target="controller"`), in Python on
    the plant's static model (`"plant"`), or not at all (`None`).
    """

    cost: Callable[[Any, Any, Any], Any]
    period: int = 1
    target: str | None = "controller"

    def __post_init__(self) -> None:
        if not callable(self.cost):
            raise SpecError(f"Economics cost is {checks.shown(self.cost)}; give a function of (u, y, z).")
        checks.store(self, period=checks.whole("Economics period", self.period))
        checks.choice("Economics target", self.target, ("controller", "plant", None))
