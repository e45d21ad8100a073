"""Compiles generated C into a static library for a microcontroller, and measures it."""

import io
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from ..spec.errors import BuildError
from ..templating import render
from .compilers import zig
from .package import Package
from .stack import deepest_stack
from .targets import Target, require_extra

FLASH_START, RAM_START = 0x0001_0000, 0x2000_0000
_CODE = ["-std=c99", "-ffp-contract=fast", "-fomit-frame-pointer"]
# No padding before loops, addresses from a pool, and no calls made of the insides of loops.
_SMALL_ARM = [
    "-mno-outline",
    *(w for f in ("-loop-align", "+no-movt") for w in ("-Xclang", "-target-feature", "-Xclang", f)),
]
_LAYOUT = ["-ffreestanding", "-ffunction-sections", "-fdata-sections", "-fno-unwind-tables", "-g0"]


@dataclass(frozen=True)
class Footprint:
    """In bytes. `flash` has the code, its arithmetic helpers and the `tables`. `ram` is one controller.

    `flash` leaves out what tells which limits bind, as a linker does where a program never asks.
    `stack` is the deepest chain of calls in the machine code, whether or not a run takes it.
    """

    flash: int
    tables: int
    ram: int
    stack: int

    def __str__(self) -> str:
        return (
            f"flash {self.flash:,} B ({self.tables:,} B of it tables), RAM {self.ram:,} B per controller, "
            f"stack at most {self.stack:,} B"
        )


@dataclass(frozen=True)
class Firmware:
    """`library` is the archive that users link. `image` is its code once linked, from FLASH_START on.

    `functions` has the addresses of the public ones, by name.
    """

    name: str
    target: Target
    library: bytes
    image: bytes
    functions: dict[str, int]
    footprint: Footprint


def cross_compile(package: Package, target: Target) -> Firmware:
    require_extra("ziglang", "elftools")
    name, precision, files = package.name, package.precision, package.files
    # -O2 doubles a QP solver's code to save a quarter of its instructions. An analytic law stays small.
    compiler = ["cc", *target.flags(precision), "-Os" if package.iterates else "-O2", *_CODE, *_LAYOUT]
    if target.is_arm:  # as arm-none-eabi-gcc has it, whose linker would warn of a difference
        compiler += ["-fshort-enums", *_SMALL_ARM]
    sources = {file: files[file] for file in (f"{name}.c", f"{name}.h")} | {
        # The dashes keep these apart from any controller's name.
        "one-instance.c": f'#include "{name}.h"\n{name}_controller instance;\n',
        "image.ld": render(
            "firmware/image.ld", {"name": name, "flash_start": FLASH_START, "ram_start": RAM_START}
        ),
    }
    link = ["-Wl,-T,image.ld", "-Wl,--gc-sections", f"-Wl,-e,{name}_step", "-o", "image.elf"]
    with tempfile.TemporaryDirectory(prefix="mpcgen-") as scratch:
        for file, text in sources.items():
            Path(scratch, file).write_text(text, encoding="utf-8")
        _zig(scratch, *compiler, "-fstack-size-section", "-c", f"{name}.c", "-o", f"{name}.o")
        _zig(scratch, *compiler, "-c", "one-instance.c", "-o", "one-instance.o")
        _zig(scratch, "ar", "--format=gnu", "rcsD", "library.a", f"{name}.o")
        _zig(scratch, "cc", *target.flags(precision), "-O2", f"{name}.o", "one-instance.o", *link)
        library, linked = (Path(scratch, file).read_bytes() for file in ("library.a", "image.elf"))
    return _measured(name, target, library, linked)


def _zig(folder: str, *arguments: str) -> None:
    command = [*(zig() or ()), *arguments]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if result.returncode:
        reason = "\n".join(result.stderr.strip().splitlines()[:6]) or f"exit status {result.returncode}"
        raise BuildError(
            "the cross compiler failed; check that it can write its cache (ZIG_GLOBAL_CACHE_DIR), "
            f"or run `pip install --upgrade ziglang`.\n{reason}"
        )


def _measured(name: str, target: Target, library: bytes, linked: bytes) -> Firmware:
    from elftools.elf.elffile import ELFFile

    elf = ELFFile(io.BytesIO(linked))
    sections = {section.name: section for section in elf.iter_sections()}
    image = code = sections[".text"].data()
    if data := sections.get(".rodata"):  # tiny tables may all end up inside the instructions
        image = code.ljust(data["sh_addr"] - FLASH_START, b"\0") + data.data()
    symbols = list(sections[".symtab"].iter_symbols())  # type: ignore[attr-defined]
    functions = {
        symbol.name.removeprefix(f"{name}_"): symbol["st_value"]
        for symbol in symbols
        if symbol.name.startswith(f"{name}_") and symbol["st_info"]["bind"] == "STB_GLOBAL"
    }
    stack = deepest_stack(code, FLASH_START, symbols, sections[".stack_sizes"].data(), target.is_arm)
    public = {f"{name}_{function}": function for function in functions}
    unasked = [s for s in symbols if "binding" in public.get(s.name, s.name) and s["st_shndx"] != "SHN_ABS"]
    flash = len(image) - sum(s["st_size"] for s in unasked)
    tables = (
        len(image) - len(code) - sum(s["st_size"] for s in unasked if s["st_info"]["type"] == "STT_OBJECT")
    )
    footprint = Footprint(flash, tables, sections[".bss"]["sh_size"], stack)
    return Firmware(name, target, library, image, functions, footprint)
