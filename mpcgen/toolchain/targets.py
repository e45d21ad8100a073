"""The microcontroller cores that a controller can be built for."""

import importlib.util
from dataclasses import dataclass

from ..spec import checks
from ..spec.errors import BuildError


@dataclass(frozen=True)
class Target:
    """`triple` and `cpu` are zig's names, and `emulated_as` is Unicorn's."""

    name: str
    triple: str
    cpu: str
    emulated_as: str
    cpu_for_doubles: str | None = None
    abi: str | None = None

    @property
    def is_arm(self) -> bool:
        return self.triple.startswith("thumb")

    @property
    def float_register_size(self) -> int:
        """The bytes of the largest number that a call passes in a floating-point register."""
        return 8 if self.triple.endswith("hf") else 4 * (self.abi == "ilp32f")

    def flags(self, precision: str) -> list[str]:
        cpu = self.cpu_for_doubles if self.cpu_for_doubles and precision == "float64" else self.cpu
        return ["-target", self.triple, f"-mcpu={cpu}", *([f"-mabi={self.abi}"] if self.abi else [])]


_SOFT, _HARD, _RISCV = "thumb-freestanding-eabi", "thumb-freestanding-eabihf", "riscv32-freestanding-none"

# Each FPU is named, because zig silently falls back to software floats without it.
TARGETS = {
    target.name: target
    for target in (
        Target("cortex-m0plus", _SOFT, "cortex_m0plus", "UC_CPU_ARM_CORTEX_M0"),
        Target("cortex-m4f", _HARD, "cortex_m4+vfp4d16sp", "UC_CPU_ARM_CORTEX_M4"),
        # Many M7 parts have a single-precision FPU, so float32 code must not need the double one.
        Target(
            "cortex-m7",
            _HARD,
            "cortex_m7+fp_armv8d16sp",
            "UC_CPU_ARM_CORTEX_M7",
            cpu_for_doubles="cortex_m7+fp_armv8d16",
        ),
        Target("rv32imac", _RISCV, "generic_rv32+m+a+c", "UC_CPU_RISCV32_SIFIVE_E31", abi="ilp32"),
        Target("rv32imfc", _RISCV, "generic_rv32+m+f+c", "UC_CPU_RISCV32_SIFIVE_U34", abi="ilp32f"),
    )
}


def find_target(name: str) -> Target:
    checks.choice("target", name, tuple(TARGETS))
    return TARGETS[name]


def require_extra(*modules: str) -> None:
    """Stops with the remedy where a part of the `embedded` extra is not installed."""
    packages = {"elftools": "pyelftools"}
    missing = [packages.get(name, name) for name in modules if importlib.util.find_spec(name) is None]
    if missing:
        raise BuildError(
            f'a microcontroller target needs {" and ".join(missing)}; run `pip install ".[embedded]"` '
            "in mpcgen's folder, or `pip install ziglang unicorn pyelftools`."
        )
