"""Lays a design out as one .c and one .h file."""

import re
from functools import lru_cache, partial
from typing import Any

from ..design.controller import Design
from ..spec.status import MEANINGS, Status
from ..spec.summary import describe
from ..templating import render
from ..version import VERSION
from . import text
from .marks import Hooks, marks_of
from .metering import with_meter
from .paragraphs import COMMENT, names_in, needed, paragraphs_of

_STAND_IN = "controller__name"


def context_of(design: Design) -> dict[str, Any]:
    """What the templates of whole files can read. Those of the parts have their own settings instead."""
    problem, spec = design.problem, design.problem.spec
    groups: dict[str, Any] = {"INPUT": spec.inputs, "OUTPUT": spec.outputs, "DISTURBANCE": spec.disturbances}
    groups |= {"JOINT": spec.limits} if spec.limits else {}
    signals = {
        # INPUT_LIMIT and OUTPUT_LIMIT are statuses.
        kind: list(
            zip(text.macro_names([s.name for s in group], ["LIMIT"]), map(describe, group), strict=True)
        )
        for kind, group in groups.items()
    }
    return _basics(design, spec.name) | {
        "version": VERSION,
        "spec": spec,
        "problem": problem,
        "tuning": problem.tuning,
        "precision": design.platform.precision,
        "has_target": problem.has_target,
        "signals": signals,
        "statuses": [(name, int(Status[name]), meaning) for name, meaning in MEANINGS.items()],
    }


def _basics(design: Design, name: str) -> dict[str, Any]:
    single = design.platform.single
    return {"name": name, "NAME": name.upper(), "single": single, "c_real": "float" if single else "double"}


@lru_cache(maxsize=1)
def _rendered(design: Design) -> tuple[list[str], Hooks]:
    """The parts' text, rendered until the hooks are complete. What is given to one may have hooks too."""
    hooks = Hooks()
    while True:
        # The name goes in last, so that what it prefixes can be told from the file's own identifiers.
        shared = _basics(design, _STAND_IN) | hooks.context() | marks_of(design.meter)
        bodies = [
            render(f"c/{part.template}.c", shared | (part.settings._asdict() if part.settings else {}))
            for part in design.parts
        ]
        if hooks.settle():
            return bodies, hooks


def render_header(design: Design) -> str:
    hooks, state = _rendered(design)[1], design.state
    first = next((place for place, field in enumerate(state) if field.method), len(state))
    layout = {
        "hook": lambda name: _named(hooks.hook(name), design.problem.spec.name),
        "first_members": state[:first],
        "methods": {
            each.method: [f for f in state if f.method == each.method] for each in state if each.method
        },
        "last_members": [field for field in state[first:] if not field.method],
        "shares_work_space": design.platform.saves_memory,
        "has_limits": bool(design.scaled.formulation.limits),
    }
    return text.with_contents(render("c/header.h", context_of(design) | layout))


def render_source(design: Design) -> str:
    single, bodies = design.platform.single, _rendered(design)[0]
    titled = [body.split("\n", 1) if body.startswith("/* ---- ") else ("", body) for body in bodies]
    codes = [code for _, code in titled]
    by_part = [paragraphs_of(code) for code in (with_meter(codes, design.meter) if design.meter else codes)]
    kept, used = needed([each for paragraphs in by_part for each in paragraphs], {"IN_FLASH"})
    sections = [
        {
            "title": title,
            "tables": [table for table in part.tables if table.name in used],
            "code": _with_precision("\n\n".join(each.text for each in own if each in kept), single),
        }
        for part, (title, _), own in zip(design.parts, titled, by_part, strict=True)
    ]
    layout = {
        "constants": [
            constant for part in design.parts for constant in part.constants if constant.name in used
        ],
        "sections": [section for section in sections if section["tables"] or section["code"]],
        "aligns": design.platform.vectors,
        "literal": partial(text.literal, single=single),
        "initialiser": partial(text.initialiser, single=single),
        "table_type": text.table_type,
    }
    source = text.with_contents(
        render("c/source.c", context_of(design) | _basics(design, _STAND_IN) | layout)
    )
    return _with_name(source, design.problem.spec.name, names_in(render_header(design))).rstrip() + "\n"


def _with_name(source: str, name: str, public: set[str]) -> str:
    """An identifier of ours that the header also declares, as "limit" makes limit_status, gains a `_`."""
    for clash in public:
        if clash.isidentifier() and clash.startswith((f"{name}_", f"{name.upper()}_")) and clash in source:
            source = re.sub(rf"(?<!->)(?<!\.)\b{clash}\b", f"{clash}_", source)
    return _named(source, name)


def _named(code: str, name: str) -> str:
    return code.replace(_STAND_IN, name).replace(_STAND_IN.upper(), name.upper())


def _with_precision(code: str, single: bool) -> str:
    """Templates write their literals once, as doubles."""
    if not single:
        return code
    pattern = rf"({COMMENT})|(?<![\w.])\d+(?:\.\d+(?:e[+-]?\d+)?|e[+-]?\d+)(?![\w.])"
    return re.sub(pattern, lambda match: match[1] or match[0] + "f", code, flags=re.S)
