"""Turns numbers and users' names into C literals and identifiers."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..design.parts import Table
from ..spec.checks import Array

LINE = 110


def macro_names(names: Sequence[str], reserved: Sequence[str] = ()) -> list[str]:
    """Upper-case ASCII for each name. A name that leaves nothing, or repeats one, gains its index."""
    taken, result = {"", *reserved}, []
    for index, name in enumerate(names):
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        macro = re.sub(r"[^A-Z0-9]+", "_", letters.upper()).strip("_")
        while macro in taken:
            macro = f"{macro}_{index}".lstrip("_")
        taken.add(macro)
        result.append(macro)
    return result


def literals(values: Array, single: bool) -> list[str]:
    """The shortest text that reads back as each value."""
    if values.dtype.kind in "iu":
        return [str(value) for value in values.tolist()]
    kind = np.float32 if single else np.float64
    values = np.where(np.abs(values) < np.finfo(kind).tiny, 0.0, values).astype(kind)
    return [f"{value!s}f" for value in values] if single else [repr(value) for value in values.tolist()]


def literal(value: float, single: bool) -> str:
    return literals(np.array([value]), single)[0]


def table_type(table: Table) -> str:
    if table.values.dtype.kind == "f":
        return "real"
    return "int16_t" if np.abs(table.values).max() < 2**15 else "int32_t"


def initialiser(values: Array, single: bool, indent: str = "") -> str:
    inner = indent + "    "
    if values.ndim > 1:
        rows = ",\n".join(inner + initialiser(row, single, inner) for row in values)
        return f"{{\n{rows}\n{indent}}}"
    texts = literals(values, single)
    if sum(map(len, texts)) + 2 * len(texts) + len(indent) < (LINE if indent else LINE // 2):
        return "{" + ", ".join(texts) + "}"
    count = max((LINE - len(inner)) // (max(map(len, texts)) + 2), 1)
    lines = (inner + ", ".join(texts[start : start + count]) for start in range(0, len(texts), count))
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def with_contents(file: str) -> str:
    """Lists a file's `---- title ----` comments under its first line that ends in "Sections:"."""
    titles = re.findall(r"^(?:/\*|#) ---- (.*) ----", file, flags=re.M)

    def listed(heading: re.Match[str]) -> str:
        return heading[0] + "".join(f"{heading[1]}  - {title}\n" for title in titles)

    return re.sub(r"^(.*)Sections:\n", listed, file, count=1, flags=re.M)
