"""What the C templates call to leave room for other parts: hooks, and the marks of a budget."""

import itertools
import textwrap
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from ..design.frame.meter import SITES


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


class Marks:
    """Where work is charged, and where a step may stop. Without a budget they leave no trace."""

    def __init__(self, metered: bool) -> None:
        self.metered, self._sites = metered, itertools.count(1)  # site 0 is the start of the step

    def _site(self) -> int:
        site = next(self._sites)
        assert site < SITES, "the budget's table is too short for these templates"
        return site

    def charge(self, size: str = "1") -> str:
        """Pays for the function's own instructions up to its next charge, which grow with `size`."""
        return f"charge(c, {self._site()}, {size});" if self.metered else ""

    def in_time(self, condition: str) -> str:
        """The condition, which also fails once the step has to stop."""
        return f"({condition}) && in_time(c, {self._site()})" if self.metered else condition

    def when_late(self, statement: str) -> str:
        return f"if (!in_time(c, {self._site()})) {{\n    {statement};\n}}" if self.metered else ""

    def context(self) -> dict[str, Any]:
        marks = {"charge": self.charge, "in_time": self.in_time, "when_late": self.when_late}
        # A function that would only read the controller has to write to it where it charges.
        return marks | {"metered": self.metered, "const": "" if self.metered else "const "}
