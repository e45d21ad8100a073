"""Measures the examples on emulated microcontrollers, and prints the table of docs/embedded.md."""

import argparse
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from mpcgen import Spec, load_spec
from mpcgen.models.resolve import resolve
from mpcgen.simulation.on_target import TargetRun, run_on_target
from mpcgen.toolchain.targets import TARGETS

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "embedded.md"
START, END = "<!-- table: python -m benchmarks.embedded --write -->", "<!-- end of table -->"
HEADING = (
    "| Example | Algorithm | Target | Flash, B | RAM, B | Stack, B "
    "| Mean instructions | Largest | Difference |\n"
    "| --- | --- | --- | ---: | ---: | ---: | ---: | ---: | ---: |"
)


def cases() -> Iterator[tuple[Spec, str]]:
    """Every example on a Cortex-M4F, and each solver on every target."""
    for file in sorted((ROOT / "examples").glob("*.py")):
        if file.stem != "small_mimo":
            yield load_spec(file), "cortex-m4f"
    small = load_spec(ROOT / "examples" / "small_mimo.py")
    for solver in ("qp", "analytic"):
        for target in TARGETS:
            yield replace(small, solver=solver), target


def row(spec: Spec, run: TargetRun) -> str:
    problem, size = resolve(spec), run.footprint
    counts = (size.flash, size.ram, size.stack, run.mean_instructions, run.max_instructions)
    cells = [
        spec.name,
        f"{problem.algorithm}, {problem.solver}",
        run.target,
        *(f"{count:,.0f}" for count in counts),
        f"{run.agreement.difference:.0e}{'' if run.agreement.ok else ' DIFFERS'}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.embedded", description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the table into the page too")
    options = parser.parse_args()
    lines, agreed = [HEADING], True
    print(HEADING)
    for spec, target in cases():
        run = run_on_target(spec, target)
        agreed &= run.agreement.ok
        lines.append(row(spec, run))
        print(lines[-1], flush=True)
    lines.append(f"\nCompiled by ziglang {version('ziglang')}, and run in Unicorn {version('unicorn')}.")
    print(lines[-1])
    if options.write:
        table = "\n".join([START, "", *lines, "", END])
        page = re.sub(f"{START}.*{END}", lambda _: table, PAGE.read_text(encoding="utf-8"), flags=re.S)
        PAGE.write_text(page, encoding="utf-8")
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
