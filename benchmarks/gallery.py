"""Writes docs/gallery.md: each example with its problem, its source, and a picture of its scenario."""

import ast
import io
import warnings
from pathlib import Path

from mpcgen import Spec, load_spec, simulate
from mpcgen.build import scratch_controller
from mpcgen.resolve import resolve
from mpcgen.simulation.plotting import plot_runs
from mpcgen.spec.signals import priced

from .publishing import DOCS, save_small

EXAMPLES = sorted((DOCS.parent / "examples").glob("*.py"))
INTRODUCTION = """# Gallery

Each picture shows one example in closed loop, under its generated C controller.
`mpcgen init FILE --example NAME` copies an example for you to change. [Algorithms](reference/algorithms.md)
describes dynamic matrix control (DMC), generalised predictive control (GPC) and the others.
`python -m benchmarks.gallery` draws this page.
"""


def problem(spec: Spec) -> str:
    def listed(names: list[str]) -> str:
        return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

    controlled = [output.name for output in spec.outputs if output.weight]
    limited = [output.name for output in spec.outputs if (output.min, output.max) != (None, None)]
    aims = [f"control {listed(controlled)}"] * bool(controlled)
    aims += [f"keep {listed(limited)} within limits"] * bool(limited)
    aims += ["run at the least cost"] * bool(spec.economics)
    aims += ["pay the least for " + listed([signal.name for signal in priced(spec)])] * bool(priced(spec))
    text = f"Move {listed([signal.name for signal in spec.inputs])}, to {', and to '.join(aims)}."
    for kind, measured in (("Measured", True), ("Estimated", False)):
        if names := [signal.name for signal in spec.disturbances if signal.measured == measured]:
            text += f" {kind} disturbances: {listed(names)}."
    return text


def section(path: Path) -> str:
    spec, summary = load_spec(path), ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))
    return (
        f"\n## {path.stem}\n\n{summary}\n\n{problem(spec)}\n"
        f'The algorithm is `"{resolve(spec).algorithm}"`. '
        f"Source: [examples/{path.name}](../examples/{path.name}).\n\n"
        f"![The scenario of {path.stem}](gallery/{path.stem}.png)\n"
    )


def page() -> str:
    return INTRODUCTION + "".join(map(section, EXAMPLES))


def draw(path: Path) -> None:
    spec, picture = load_spec(path), io.BytesIO()
    run = simulate(spec, controller=scratch_controller(spec))
    plot_runs({resolve(spec).algorithm: run}).savefig(picture, dpi=80, format="png")
    save_small(picture, DOCS / "gallery" / f"{path.stem}.png")


def main() -> None:
    warnings.simplefilter("ignore")
    (DOCS / "gallery").mkdir(exist_ok=True)
    for path in EXAMPLES:
        draw(path)
    (DOCS / "gallery.md").write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main()
