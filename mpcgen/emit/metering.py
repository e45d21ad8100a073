"""Writes a budget's marks into the C, as its meter says. A charge without a price leaves no trace.

The start and the end of every block are places for a charge too, so that the prices can follow each way
through the code. A function that comes to charge is given the controller to write to, as are its callers.
"""

import itertools
import re
from collections.abc import Iterable

from ..design.frame.meter import UNMEASURED, Meter
from .paragraphs import names_in

_FUNCTION = re.compile(r"(?ms)^(?P<head>\w[^;{}#\n(]*?\b(?P<name>\w+)\([^;{}#]*\)\n\{\n)(?P<body>.*?^\})")
_BLOCK_EDGE = re.compile(r"(?m)^( +)(?:.*(?:\)|else) (\{)|\})(?: /\*.*\*/)?\n")
_MACRO = re.compile(r"(?m)^#define (?:.*\\\n)*.*")
_WRITERS = {"charge", "in_time", "run_out"}
_BETWEEN_PARTS = "\0\n"


def with_meter(parts: list[str], meter: Meter) -> list[str]:
    code = _BETWEEN_PARTS.join(parts)
    functions = {found["name"]: found for found in _FUNCTION.finditer(code)}
    callees = {name: _called_in(found["body"]) & functions.keys() for name, found in functions.items()}
    fixed = [name for name, found in functions.items() if _cannot_charge(found)]
    fixed_too = _reached([*fixed, *_called_in("\n".join(_MACRO.findall(code))) & functions.keys()], callees)
    code = _FUNCTION.sub(lambda found: found[0] if found["name"] in fixed_too else _marked(found), code)
    code = _priced(code, meter)
    callers = {name: {caller for caller in callees if name in callees[caller]} for name in callees}
    charging = [
        found["name"]
        for found in _FUNCTION.finditer(code)
        if _WRITERS & _called_in(found["body"]) and found["name"] not in fixed
    ]
    for name in _reached(charging, callers):
        code = _with_controller(code, name, functions[name]["head"])
    return code.split(_BETWEEN_PARTS)


def _called_in(code: str) -> set[str]:
    return {name[:-1] for name in names_in(code) if name.endswith("(")}


def _reached(starts: Iterable[str], links: dict[str, set[str]]) -> set[str]:
    reached, waiting = set(), set(starts)
    while waiting:
        reached |= waiting
        waiting = {linked for name in waiting for linked in links[name]} - reached
    return reached


def _cannot_charge(function: re.Match[str]) -> bool:
    """The meter's own, a public one that only reads a controller, and one where `c` is something else."""
    head = function["head"]
    if not head.startswith("static"):
        return "const controller__name_controller" in head or "controller *c" not in head
    return "IN_PLACE" in head or ("controller *c" not in head and "c" in names_in(function[0]))


def _marked(function: re.Match[str]) -> str:
    body = _BLOCK_EDGE.sub(
        lambda edge: f"{edge[0]}{edge[1]}{'    ' * bool(edge[2])}@charge;\n", function["body"]
    )
    # A step has no fuel before its first lines.
    return function["head"] + "    @charge;\n" * function["head"].startswith("static") + body


def _priced(code: str, meter: Meter) -> str:
    """The probe's marks have their numbers instead. Those beyond the meter's are never emitted."""
    sites, points = itertools.count(), itertools.count(1)

    def charge(mark: re.Match[str]) -> str:
        site, (indent, size) = next(sites), mark.groups()
        if not meter.prices:
            return f"{indent}note_charge__({site}, {size or 1});\n"
        price = int(meter.prices[site]) if site < len(meter.prices) else 0
        if price == UNMEASURED:
            return f"{indent}run_out(c);\n"
        return f"{indent}charge(c, {price}{'' if size in (None, '(1)') else f' * {size}'});\n" * (price > 0)

    def point(mark: re.Match[str]) -> str:
        number = next(points)
        if not meter.prices:
            return f"note_point__({number}, {int(mark[1] == 'in_spare_time')})"
        return f"{mark[1]}(c, {meter.needs[number] if number < len(meter.needs) else 0})"

    return re.sub(r"@(in_time|in_spare_time)", point, re.sub(r"(?m)^( *)@charge(\(.*\))?;\n", charge, code))


def _with_controller(code: str, name: str, head: str) -> str:
    if "controller *c" in head and "const controller *c" not in head:
        return code
    if "controller *c" in head:
        return re.sub(rf"(\b{name}\([^)]*)const (controller \*c\b)", r"\1\2", code)

    def given(call: re.Match[str]) -> str:
        return f"{call[1] or ''}{name}({'controller *c' if call[1] else 'c'}{')' if call[2] else ', '}"

    return re.sub(rf"(?m)(^static [^(\n]*)?\b{name}\(((?:void)?\))?", given, code)
