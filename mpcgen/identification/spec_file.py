"""Writes an identified spec as Python that an engineer can read and edit."""

import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import templating
from ..spec.errors import UserError
from ..spec.fuzzy import Fuzzy
from ..spec.linear import StepResponse, TransferFunction
from ..spec.spec import Spec
from .record import Record

_WIDTH = 100
_TUNING = (
    "algorithm",
    "prediction_horizon",
    "control_horizon",
    "model_horizon",
    "terminal_cost",
    "kalman",
    "noise_filter",
)


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise UserError(f"{path} exists already; choose another name, or allow replacing it with --force.")


def write(path: Path, text: str, overwrite: bool) -> None:
    if not overwrite:
        refuse_existing(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def render(spec: Spec, record: Record, remarks: list[str]) -> str:
    """Names and units appear only as string literals, or escaped in comments, so they never become code."""
    source = _Source()
    low, high = (
        np.minimum(record.v.min(axis=0), record.before),
        np.maximum(record.v.max(axis=0), record.before),
    )
    ranges = [
        f"recorded from {a:.4g} to {b:.4g}"
        for a, b in zip([*low, *record.y.min(axis=0)], [*high, *record.y.max(axis=0)], strict=True)
    ]
    signals = iter(
        zip(map(source.of, (*spec.inputs, *spec.disturbances, *spec.outputs)), ranges, strict=True)
    )
    groups = {
        name: [next(signals) for _ in getattr(spec, name)] for name in ("inputs", "disturbances", "outputs")
    }
    parts = {"model": source.of(spec.model), "scenario": source.of(spec.scenario, 4)}
    tuning = {name: source.of(getattr(spec, name), 4, 12) for name in _TUNING if getattr(spec, name)}
    context = dict(
        tuning=tuning,
        spec=spec,
        remarks=[line for text in remarks for line in textwrap.wrap(_printable(text), _WIDTH - 2)],
        imports=sorted(source.classes | {"Spec"}),
        infinite=source.infinite,
        sampled=source.sampled or isinstance(spec.model, Fuzzy),
        sample_time=source.of(spec.sample_time, digits=12),
        time_unit=_printable(record.time_unit),
        groups=groups,
        **parts,
    )
    return templating.render("identification/spec.py", context)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class _Source:
    """Turns the parts of a spec into source text, and remembers what that text needs."""

    def __init__(self) -> None:
        self.classes: set[str] = set()
        self.infinite = self.sampled = False

    def of(self, value: Any, indent: int = 0, digits: int = 7) -> str:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, str):
            return '"' + _printable(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'
        if isinstance(value, float):
            self.infinite |= math.isinf(value)
            return f"{value + 0.0:.{digits}g}"
        if isinstance(value, Mapping):
            entries = [f"{self.of(key)}: {self.of(entry, indent + 4)}" for key, entry in value.items()]
            return _bracketed("{", entries, "}", indent)
        if isinstance(value, list | tuple):
            return _bracketed("[", [self.of(entry, indent + 4, digits) for entry in value], "]", indent)
        return self._call(value, indent) if is_dataclass(value) else repr(value)

    def _call(self, value: Any, indent: int) -> str:
        self.classes.add(type(value).__name__)
        digits = 7
        if isinstance(value, TransferFunction):
            # The gain of a discrete model is a small difference between its coefficients.
            digits = 17 if value.discrete else 5
        self.sampled |= isinstance(value, StepResponse) or getattr(value, "discrete", False)
        arguments = []
        for field in fields(value):
            entry = getattr(value, field.name)
            if isinstance(value, StepResponse) and entry.shape[1:] == (1, 1):
                entry = entry.ravel()
            if not isinstance(entry, np.ndarray) and (entry == field.default or entry == {}):
                continue
            named = field.kw_only or field.name in _NAMED
            text = self.of(entry, indent + 4, min(digits, 12) if field.name == "delay" else digits)
            arguments.append(f"{field.name}={text}" if named else text)
        return _bracketed(f"{type(value).__name__}(", arguments, ")", indent)


_NAMED = ("delay", "discrete", "when", "model", "at", "move_weight", "u", "y", "z")


def _bracketed(opening: str, entries: list[str], closing: str, indent: int) -> str:
    """On one line where that fits, else with an entry to a line, or lines full of numbers."""
    line = ", ".join(entries)
    if indent + len(opening) + len(line) < _WIDTH - 8 and "\n" not in line:
        return opening + line + closing
    if all(re.fullmatch(r"[-+.\de]+", entry) for entry in entries):
        entries = [
            text.rstrip(",") for text in textwrap.wrap(line, _WIDTH - indent - 5, break_on_hyphens=False)
        ]
    return (
        opening
        + "\n"
        + "".join(f"{' ' * (indent + 4)}{entry},\n" for entry in entries)
        + " " * indent
        + closing
    )
