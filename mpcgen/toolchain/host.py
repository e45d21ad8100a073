"""Compiles generated C into a library for this computer."""

import _ctypes
import ctypes
import os
import shutil
import sysconfig
from collections.abc import Mapping

from ..spec.errors import BuildError
from .compilers import CompileError, Compiler, split_words, this_system, zig
from .package import Package
from .scratch import library_folder

SUFFIX = ".dll" if os.name == "nt" else ".so"
# What a DLL's header calls the processor of each Python for Windows.
_MACHINES = {"win-amd64": 0x8664, "win-arm64": 0xAA64, "win32": 0x14C}


def find_compilers() -> list[Compiler]:
    """$CC alone; else the system's compilers, and then ziglang."""
    system, chosen = this_system(), os.environ.get("CC", "").strip()
    if chosen:
        command = [chosen] if shutil.which(chosen) else split_words(chosen, system)
        if not (found := shutil.which(command[0])):
            raise BuildError(f"CC is {chosen!r}, which was not found; set it to a C compiler, or unset it.")
        return [Compiler([os.path.abspath(found), *command[1:]], system)]
    names = ("cc", "gcc", "clang", *["cl"] * (system == "windows"))
    commands = [[found] for name in names if (found := shutil.which(name))]
    if fallback := zig():
        commands.append([*fallback, "cc"])
    if not commands:
        raise BuildError("no C compiler was found; run `pip install ziglang`, or install gcc or clang.")
    return [Compiler(command, system) for command in commands]


def compile_package(package: Package, quick: bool = False) -> dict[str, bytes]:
    """The file name and the content of the library that Python loads."""
    file = package.library + SUFFIX
    return {file: compile_library(package.library_sources(), file, quick=quick)}


def compile_library(files: Mapping[str, str], output: str, quick: bool = False, native: bool = True) -> bytes:
    """By the first compiler that works. $CFLAGS follows the default flags. `quick` does not optimise."""
    own, failures = split_words(os.environ.get("CFLAGS", ""), this_system()), []
    for compiler in find_compilers():
        # Not every compiler knows -march=native on every machine.
        tries = [()] if quick else dict.fromkeys(tuple(compiler.optimisation(n)) for n in (native, False))
        for flags in tries:
            try:
                return _loadable(compiler.library(files, [*flags, *own], output))
            except CompileError as error:
                reason = str(error)
        if own and _works(compiler):  # the user's flags were meant for this one
            raise BuildError(f"the C compiler {compiler} failed; check CC and CFLAGS.\n{reason}")
        failures.append(f"the C compiler {compiler} failed:\n{reason}")
    remedy = (
        "correct CC, or unset it" if os.environ.get("CC") else "repair one, or run `pip install -U ziglang`"
    )
    raise BuildError("\n".join([f"no C compiler worked; {remedy}.", *failures]))


def load_helper(files: Mapping[str, str], quick: bool = False) -> ctypes.CDLL:
    """Compiles and loads C that mpcgen itself calls."""
    name = "helper" + SUFFIX
    with library_folder() as (folder, unloaders):
        (folder / name).write_bytes(compile_library(files, name, quick))
        library = ctypes.CDLL(str(folder / name))
        close = getattr(_ctypes, "FreeLibrary", None) or _ctypes.dlclose
        unloaders.append(lambda: close(library._handle))
        return library


def _works(compiler: Compiler) -> bool:
    try:
        _loadable(compiler.library({"probe.c": "int probe(void) { return 0; }\n"}, [], "probe" + SUFFIX))
    except CompileError:
        return False
    return True


def _loadable(library: bytes) -> bytes:
    """A 32-bit MinGW, or Cygwin's gcc, makes a DLL without complaint that this Python cannot load."""
    wanted = _MACHINES.get(sysconfig.get_platform())
    if wanted and library.startswith(b"MZ"):
        header = int.from_bytes(library[60:64], "little")
        if int.from_bytes(library[header + 4 : header + 6], "little") != wanted:
            raise CompileError(
                f"its DLL is for another processor than this Python's, {sysconfig.get_platform()}"
            )
        if b"cygwin1.dll" in library or b"msys-2.0.dll" in library:
            raise CompileError("its DLL needs Cygwin or MSYS")
    return library
