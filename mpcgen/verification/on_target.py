"""Runs a microcontroller's machine code against the plant, and gathers what it takes."""

from dataclasses import asdict, dataclass
from typing import Any

from ..build import prepare
from ..spec.spec import Spec
from ..toolchain.cross import Footprint
from ..toolchain.emulated import EmulatedController
from ..toolchain.targets import require_extra
from .agreement import Agreement, compare

CAVEAT = "Counts are instructions measured on this scenario: not cycles, and not a proven bound."


@dataclass(frozen=True)
class TargetRun:
    """`instructions` has a count for each step. `stack_depth` is the most that the run used, in bytes."""

    target: str
    precision: str
    footprint: Footprint
    agreement: Agreement
    instructions: tuple[int, ...]
    stack_depth: int

    @property
    def mean_instructions(self) -> float:
        return sum(self.instructions) / len(self.instructions)

    @property
    def max_instructions(self) -> int:
        return max(self.instructions)

    def costs(self) -> str:
        return (
            f"instructions per step: mean {self.mean_instructions:,.0f}, largest {self.max_instructions:,} "
            f"at sample {self.instructions.index(self.max_instructions)}\n"
            f"stack depth in this run: {self.stack_depth:,} B\n{self.footprint}\n{CAVEAT}"
        )

    def figures(self) -> dict[str, Any]:
        """What the target adds to the agreement."""
        return {
            "target": self.target,
            **asdict(self.footprint),
            "stack_depth": self.stack_depth,
            "mean_instructions": self.mean_instructions,
            "max_instructions": self.max_instructions,
            "note": CAVEAT,
        }


def run_on_target(spec: Spec, target: str, precision: str | None = None) -> TargetRun:
    """Emulates the spec's scenario, beside the reference. It writes no files."""
    require_extra("ziglang", "unicorn", "elftools")
    prepared = prepare(spec, precision, target)
    assert prepared.firmware is not None
    precision = prepared.design.platform.precision
    controller = EmulatedController(prepared.package, prepared.firmware)
    agreement = compare(spec, controller, precision)
    counts, depth = tuple(controller.instructions), controller.machine.stack_depth
    return TargetRun(target, precision, prepared.firmware.footprint, agreement, counts, depth)
