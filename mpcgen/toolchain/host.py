"""Compiles generated C into a library for this computer."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ..spec.errors import BuildError
from .package import Package

SUFFIX = ".dll" if os.name == "nt" else ".so"
OPTIMISATION = ["-O3", "-march=native", "-ffp-contract=fast"]


def zig() -> list[str] | None:
    return [sys.executable, "-m", "ziglang"] if importlib.util.find_spec("ziglang") else None


def find_compiler() -> list[str]:
    """$CC, else the system's compiler, else ziglang."""
    chosen = os.environ.get("CC", "").strip()
    if chosen:
        command = [chosen] if shutil.which(chosen) else shlex.split(chosen, posix=os.name != "nt")
        if not shutil.which(command[0]):
            raise BuildError(f"CC is {chosen!r}, which was not found; set it to a C compiler, or unset it.")
        return command
    for name in ("cc", "gcc", "clang"):
        if found := shutil.which(name):
            return [found]
    if fallback := zig():
        return [*fallback, "cc"]
    raise BuildError("no C compiler was found; run `pip install ziglang`, or install gcc or clang.")


def compile_package(package: Package, quick: bool = False) -> dict[str, bytes]:
    """The file name and the content of the library that Python loads."""
    return compile_library(package.name, package.library_sources(), package.library, quick)


def compile_library(
    name: str, files: Mapping[str, str], library: str, quick: bool = False
) -> dict[str, bytes]:
    """The library's file name and content. $CFLAGS follows the default flags. `quick` does not optimise."""
    compiler, own = find_compiler(), shlex.split(os.environ.get("CFLAGS", ""))
    flags = ["-std=c99", "-pipe", "-shared", *([] if os.name == "nt" else ["-fPIC"])]
    if "ziglang" in compiler:
        flags += ["-g0", "-fno-sanitize=undefined"]  # zig would add paths, and a sanitizer under CFLAGS=-O0
    if "ziglang" in compiler and sys.platform == "linux":
        flags += ["-nostdlib", "-ffreestanding"]  # else zig spends seconds building a libc that is not needed
    with tempfile.TemporaryDirectory(prefix="mpcgen-") as scratch:
        for file in (f"{name}.c", f"{name}.h"):
            Path(scratch, file).write_text(files[file], encoding="utf-8")
        # Not every compiler knows -march=native on every machine.
        for optimisation in (["-O0"],) if quick else (OPTIMISATION, ["-O2"]):
            command = [*compiler, *flags, *optimisation, *own, f"{name}.c", "-o", library + SUFFIX]
            result = subprocess.run(command, cwd=scratch, capture_output=True, text=True, errors="replace")
            if result.returncode == 0 and Path(scratch, library + SUFFIX).exists():
                return {library + SUFFIX: Path(scratch, library + SUFFIX).read_bytes()}
    reason = "\n".join(result.stderr.strip().splitlines()[:6]) or f"exit status {result.returncode}"
    raise BuildError(
        f"the C compiler {compiler[0]} failed; check CC and CFLAGS, or install another.\n{reason}"
    )
