"""An emulated core that calls a firmware's functions, and counts what they take."""

import ctypes
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..spec.errors import BuildError
from ..templating import render
from .cross import FLASH_START, Firmware
from .host import load_helper
from .targets import require_extra

PAGE = 0x1000
# Unmapped gaps lie between these, so that a stray access is a fault and not a wrong number.
RETURN, STACK_TOP, HEAP_START = 0x1000, 0x2010_0000, 0x2020_0000
STACK_SIZE, UNTOUCHED = 0x1_0000, b"\xa5"
RUN_WORDS = 17  # the size of the counter's `run`


class _Tally(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_uint64) for name in ("instructions", "cycles", "following", "start", "is_arm")),
        ("code", ctypes.c_char_p),
        ("runs", ctypes.c_void_p),
        ("before", ctypes.c_void_p),
    )


class Machine:
    """`instructions` is the count for the last call, and `cycles` the estimate for a Cortex-M4F."""

    def __init__(self, firmware: Firmware) -> None:
        require_extra("unicorn")
        import unicorn
        from unicorn import arm_const, riscv_const

        self.firmware, self.instructions, self.cycles, self._free = firmware, 0, 0, HEAP_START
        target = firmware.target
        if target.is_arm:
            # UC_MODE_MCLASS would override the model with a Cortex-M33.
            self.core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
            self.core.ctl_set_cpu_model(getattr(arm_const, target.emulated_as))
            names = ["PC", "SP", "LR", "R0", "R1", "R2", "R3"]
            registers = [getattr(arm_const, f"UC_ARM_REG_{name}") for name in names]
            self._float_registers, self._box = {4: arm_const.UC_ARM_REG_S0, 8: arm_const.UC_ARM_REG_D0}, 0
        else:
            self.core = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
            self.core.ctl_set_cpu_model(getattr(riscv_const, target.emulated_as))
            self.core.reg_write(riscv_const.UC_RISCV_REG_MSTATUS, 0x6000)  # turns on any FPU
            names = ["PC", "SP", "RA", *(f"A{index}" for index in range(8))]
            registers = [getattr(riscv_const, f"UC_RISCV_REG_{name}") for name in names]
            # The emulator's registers have 64 bits, of which a float leaves the upper half at ones.
            self._float_registers, self._box = {4: riscv_const.UC_RISCV_REG_FA0}, 0xFFFFFFFF << 32
        self._pc, self._sp, self._link, *self._arguments = registers
        rom, ram = unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
        self._ram, self._fault = ram, unicorn.UcError
        self.core.mem_map(RETURN, PAGE, rom)
        self.core.mem_map(FLASH_START, _whole_pages(len(firmware.image)), rom)
        self.core.mem_write(FLASH_START, firmware.image)
        self.core.mem_map(STACK_TOP - STACK_SIZE, STACK_SIZE + PAGE, ram)
        self.core.mem_write(STACK_TOP - STACK_SIZE, UNTOUCHED * STACK_SIZE)
        self._tally = _Tally(start=FLASH_START, is_arm=target.is_arm, code=firmware.image)
        self._runs = (ctypes.c_uint32 * RUN_WORDS * (len(firmware.image) // 2 + 1))()
        self._tally.runs = ctypes.addressof(self._runs)
        _count_into(self.core, self._tally, FLASH_START + len(firmware.image) - 1)

    def allocate(self, size: int) -> int:
        """The address of new memory, which holds rubbish and ends at a gap."""
        mapped = _whole_pages(size + 1)
        self.core.mem_map(self._free, mapped, self._ram)
        self.core.mem_write(self._free, b"\xff" * mapped)
        self._free += mapped + PAGE
        return self._free - PAGE - size

    def _pass(self, arguments: Sequence[int | np.floating]) -> None:
        """By the core's calling convention. Words beyond the registers go on the stack."""
        target, words, floats = self.firmware.target, [], 0
        for value in arguments:
            if not isinstance(value, np.floating):
                words.append(value)
                continue
            bits = int.from_bytes(value.tobytes(), sys.byteorder)
            if value.itemsize <= target.float_register_size:
                self.core.reg_write(self._float_registers[value.itemsize] + floats, bits | self._box)
                floats += 1
            elif value.itemsize == 4:
                words.append(bits)
            else:
                words += [0] * (target.is_arm and len(words) % 2) + [bits & 0xFFFFFFFF, bits >> 32]
        for register, word in zip(self._arguments, words, strict=False):
            self.core.reg_write(register, word)
        for index, word in enumerate(words[len(self._arguments) :]):
            self.core.mem_write(STACK_TOP + 4 * index, word.to_bytes(4, "little"))

    def call(self, function: str, *arguments: int | np.floating) -> int:
        """Takes whole numbers, addresses and NumPy floats."""
        core = self.core
        self._pass(arguments)
        core.reg_write(self._sp, STACK_TOP)
        core.reg_write(self._link, RETURN | self.firmware.target.is_arm)
        self._tally.instructions = self._tally.cycles = 0
        try:
            core.emu_start(self.firmware.functions[function], RETURN)
            fault = None if core.reg_read(self._pc) == RETURN else "it did not return"
        except self._fault as error:
            fault = str(error)
        if fault:
            raise BuildError(
                f"{self.firmware.name}_{function} crashed on the emulated {self.firmware.target.name} "
                f"({fault}); do not flash it, and report this with the spec."
            )
        self.instructions, self.cycles = self._tally.instructions, self._tally.cycles
        return core.reg_read(self._arguments[0])

    @property
    def stack_depth(self) -> int:
        """How far down any call so far has written, in bytes."""
        written = len(self.core.mem_read(STACK_TOP - STACK_SIZE, STACK_SIZE).lstrip(UNTOUCHED))
        return written + -written % 4


def _whole_pages(size: int) -> int:
    return size + -size % PAGE


def _count_into(core: Any, tally: _Tally, last_address: int) -> None:
    """Unicorn's binding takes only Python hooks, so this one goes in through its C interface."""
    from unicorn import UC_HOOK_BLOCK, UcError
    from unicorn.unicorn_py3.unicorn import uclib

    hook = ctypes.cast(_counter().count_block, ctypes.c_void_p)
    handle = ctypes.byref(ctypes.c_size_t())
    if error := uclib.uc_hook_add(
        core._uch, handle, UC_HOOK_BLOCK, hook, ctypes.byref(tally), FLASH_START, last_address
    ):
        raise UcError(error)


@cache
def _counter() -> ctypes.CDLL:
    return load_helper({"counter.c": render("firmware/counter.c", {})})
