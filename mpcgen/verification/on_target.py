"""Runs a microcontroller's machine code against the plant, and gathers what it takes."""

from dataclasses import asdict, dataclass
from typing import Any

from ..build import prepare
from ..passes.hostile import Slowest, search_slowest
from ..passes.pricing import Kept
from ..spec.spec import Spec
from ..toolchain.cross import Footprint
from ..toolchain.emulated import EmulatedController
from ..toolchain.targets import require_extra
from .agreement import Agreement, compare
from .box import BoxAgreement, compare_over_box

# One that no budget was priced on.
SEED = 100
CAVEAT = (
    "Instructions are counted, and any cycles estimated without wait states. The search is no proven bound."
)


@dataclass(frozen=True)
class TargetRun:
    """`instructions` and `cycles` have an entry for each step of the scenario.

    `stack_depth` is the most that the run used, in bytes. `slowest` is what a search for the slowest step
    found.
    """

    target: str
    precision: str
    footprint: Footprint
    agreement: Agreement
    instructions: tuple[int, ...]
    cycles: tuple[int, ...]
    stack_depth: int
    slowest: Slowest | None
    kept: Kept | None
    box: BoxAgreement | None = None

    @property
    def mean_instructions(self) -> float:
        return sum(self.instructions) / len(self.instructions)

    @property
    def max_instructions(self) -> int:
        return max(self.instructions)

    @property
    def has_cycles(self) -> bool:
        return self.target == "cortex-m4f"

    @property
    def ok(self) -> bool:
        overruns = self.kept and self.figures()["slowest_instructions"] > self.kept.max_instructions
        return self.agreement.ok and not overruns and (self.box is None or self.box.ok)

    def costs(self) -> str:
        figures, lines = self.figures(), []
        for kind, label in [
            ("instructions", "instructions"),
            *[("cycles", "estimated cycles")] * self.has_cycles,
        ]:
            counts = getattr(self, kind)
            lines.append(
                f"{label} per step: mean {figures[f'mean_{kind}']:,.0f}, largest {max(counts):,} at sample "
                f"{counts.index(max(counts))}; slowest found {figures[f'slowest_{kind}']:,}"
            )
        if self.slowest:
            lines.append(
                f"of {self.slowest.steps:,} hostile steps, the slowest came after {self.slowest.cause}"
            )
        lines += [str(self.kept)] if self.kept else []
        return "\n".join(
            [*lines, f"stack depth in this run: {self.stack_depth:,} B", str(self.footprint), CAVEAT]
        )

    def figures(self) -> dict[str, Any]:
        """What the target adds to the agreement."""
        figures = {"target": self.target, **asdict(self.footprint), "stack_depth": self.stack_depth}
        for kind in ["instructions", *["cycles"] * self.has_cycles]:
            counts = getattr(self, kind)
            figures[f"mean_{kind}"], figures[f"max_{kind}"] = sum(counts) / len(counts), max(counts)
            figures[f"slowest_{kind}"] = max(*counts, getattr(self.slowest, kind, 0))
        if self.kept:
            figures["instruction_budget"] = self.kept.max_instructions
        return figures | {"note": CAVEAT}


def run_on_target(
    spec: Spec,
    target: str,
    precision: str | None = None,
    max_instructions: int | None = None,
    search: bool = True,
) -> TargetRun:
    """Emulates the spec's scenario beside the reference, and then the `search`. It writes no files."""
    require_extra("ziglang", "unicorn", "elftools")
    prepared = prepare(spec, precision, target, max_instructions)
    design, package, firmware = prepared.design, prepared.package, prepared.firmware
    assert firmware is not None
    precision, controller = design.platform.precision, EmulatedController(package, firmware)
    agreement = compare(spec, controller, precision)
    counts, depth = (tuple(controller.instructions), tuple(controller.cycles)), controller.machine.stack_depth
    slowest = search_slowest(design.problem, EmulatedController(package, firmware), SEED) if search else None
    box = compare_over_box(prepared)
    return TargetRun(
        target, precision, firmware.footprint, agreement, *counts, depth, slowest, prepared.kept, box
    )
