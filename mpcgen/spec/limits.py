"""Limits that several signals share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from . import checks
from .errors import SpecError
from .signals import ALWAYS, check_range, label_of, rank_of


@dataclass(frozen=True)
class Limit:
    """Keeps a weighted sum of signals within a range, at every sample of the horizon.

    A limit on inputs alone is always held, as their own limits are. So is one on inputs and disturbances
    that has no `rank` and no `limit_weight`. Any other is soft or ranked, as an output's limits are.

    Args:
        name: Any text that is no signal's name. `set_limits` takes it.
        terms: The factor of each input, disturbance and output in the sum, by name.
        min: The lower limit. Default: none.
        max: The upper limit. Default: none.
        rank: Its priority, where 1 is the highest. Default: none.
        limit_weight: The cost of a violation of 1. Default: as for the outputs in the sum.

    Example:
        >>> Limit("supply", {"east_heater": 1, "west_heater": 1}, max=10).max
        10.0
    """

    name: str
    terms: Mapping[str, float]
    min: float | None = None
    max: float | None = None
    rank: int | None = None
    limit_weight: float | None = None

    def __post_init__(self) -> None:
        label = label_of(self, "Limit")
        if not isinstance(self.terms, Mapping):
            raise SpecError(
                f"{label} terms is {checks.shown(self.terms)}; give a dict of names to factors, such as "
                "{'a': 1, 'b': 1}."
            )
        terms = {key: checks.number(f"{label} terms[{key!r}]", value) for key, value in self.terms.items()}
        checks.store(self, terms=terms)
        check_range(self, label)
        if self.min is None and self.max is None:
            raise SpecError(f"{label} has no min and no max; give one, or remove it.")
        if self.rank is not None:
            checks.store(self, rank=checks.whole(f"{label} rank", self.rank))
        if self.limit_weight is not None:
            checks.store(self, limit_weight=checks.positive(f"{label} limit_weight", self.limit_weight))

    @staticmethod
    def circle(name: str, inputs: Sequence[str], radius: float) -> "Limit":
        """Keeps two `inputs` inside a circle around zero. They can reach 98 % of `radius` in any direction.

        Args:
            name: Any text that is no signal's name. `set_limits(name, max=)` changes the radius.
            inputs: The names of the two inputs.
            radius: In their unit.

        Example:
            >>> Limit.circle("voltage", ["vd", "vq"], 27.7).max
            27.7
        """
        if not checks.is_sequence(inputs) or len(inputs) != 2 or inputs[0] == inputs[1]:
            raise SpecError(f"Limit {name!r} inputs is {checks.shown(inputs)}; give the names of two inputs.")
        terms = {str(each): 1.0 for each in inputs}
        return Circle(name, terms, max=checks.positive(f"Limit {name!r} radius", radius))


class Circle(Limit):
    """What `Limit.circle` makes. `max` is the radius."""


def ranks_by_name(spec: Any) -> dict[str, int | None]:
    """The rank at which each limited output, and each Limit, is held. None is soft."""
    ranks = {each.name: rank_of(each) for each in spec.outputs if (each.min, each.max) != (None, None)}
    for limit in spec.limits:
        is_plain = not watches(limit, spec.disturbances) or (limit.rank, limit.limit_weight) == (None, None)
        ranks[limit.name] = ALWAYS if is_plain and not watches(limit, spec.outputs) else limit.rank
    return ranks


def watches(limit: Limit, signals: Any) -> bool:
    return any(limit.terms.get(signal.name) for signal in signals)
