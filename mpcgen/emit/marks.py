"""What the C templates call to leave room for other parts: hooks, and the marks of a budget."""

import textwrap
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from ..design.frame.meter import Meter

TIERS = (4, 8, 16)


class Hooks:
    """`{% call at("reset") %}` gives a part's own statements to whichever template says `hook("reset")`.

    They stand there in the order of the parts. A hook that no emitted template has takes nothing.
    """

    def __init__(self) -> None:
        self._known: dict[str, str] = {}
        self._given: dict[str, str] = defaultdict(str)

    def settle(self) -> bool:
        """Ends a rendering of all parts. Returns whether its hooks already had all that was given."""
        is_settled = self._given == self._known
        self._known, self._given = dict(self._given), defaultdict(str)
        return is_settled

    def at(self, *names: str, caller: Callable[[], str]) -> str:
        for name in names:
            self._given[name] += textwrap.dedent(caller())
        return ""

    def hook(self, name: str) -> str:
        return self._known.get(name, "")

    def context(self) -> dict[str, Any]:
        return {"at": self.at, "hook": self.hook}


def marks_of(meter: Meter | None) -> dict[str, Any]:
    """Where work is charged, and where a step may stop. Without a budget they leave no trace."""

    def charge(size: str = "1") -> str:
        """Work that grows with `size`. A step that comes to one that was never measured has to stop."""
        return f"@charge({size});" if meter else ""

    def point(size: str) -> str:
        """Where the work ahead grows with a `size`, each range of that has a need of its own."""
        tiers = "".join(f"({size} < {tier}) ? @in_time : " for tier in TIERS)
        return f"({tiers}@in_time)" if size else "@in_time"

    def in_time(condition: str, size: str = "") -> str:
        """The condition, which also fails once the step has to stop."""
        return f"({condition}) && {point(size)}" if meter else condition

    def when_late(statement: str, size: str = "") -> str:
        return f"if (!{point(size)}) {{\n    {statement};\n}}" if meter else ""

    def in_spare_time(condition: str) -> str:
        """For a step that has had to stop: the condition, for as long as there is fuel left."""
        return f"({condition}) && @in_spare_time"

    marks = {mark.__name__: mark for mark in (charge, in_time, when_late, in_spare_time)}
    # A function that would only read the controller has to write to it where it charges.
    return marks | {
        "metered": bool(meter),
        "const": "" if meter else "const ",
        "allowance": meter and meter.allowance,
    }
