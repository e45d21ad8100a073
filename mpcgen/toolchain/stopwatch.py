"""Times a generated controller's step in C, on this computer."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from ..design.controller import Design
from ..emit.c_source import context_of
from ..emit.environment import render
from ..emit.package import render_package
from ..spec.checks import Array
from .host import compile_library


def time_steps(
    design: Design, rest: Sequence[Array], y: Array, setpoint: Array | None, z: Array
) -> tuple[float, float]:
    """The mean and the slowest of these steps, in microseconds. `rest` is u, y and z at the start."""
    name, package = design.problem.spec.name, render_package(design)
    source = package.files[f"{name}.c"] + render("report/stopwatch.c", context_of(design))
    ffi = cffi.FFI()
    ffi.cdef(
        "void stopwatch_restart(void *, void *, void *);"
        "void stopwatch_replay(int, int, void *, void *, void *);"
    )
    with tempfile.TemporaryDirectory(prefix="mpcgen-", ignore_cleanup_errors=True) as scratch:
        ((file, content),) = compile_library(name, package.files | {f"{name}.c": source}, "stopwatch").items()
        Path(scratch, file).write_bytes(content)
        library: Any = ffi.dlopen(str(Path(scratch, file)))

    def pointers(*arrays: Array | None) -> list[Any]:
        real = design.platform.precision
        with np.errstate(over="ignore"):
            return [
                ffi.NULL if a is None else ffi.from_buffer(np.ascontiguousarray(a, dtype=real))
                for a in arrays
            ]

    def clock(first: int, count: int) -> float:
        start = time.perf_counter()
        library.stopwatch_replay(first, count, *samples)
        return 1e6 * (time.perf_counter() - start)

    point, samples = pointers(*rest), pointers(y, setpoint, z)
    whole, each, call = [], [], []
    for _ in range(7):
        library.stopwatch_restart(*point)
        whole.append(clock(0, len(y)) / len(y))
        library.stopwatch_restart(*point)
        each.append([clock(k, 1) for k in range(len(y))])
        call += [clock(0, 0) for _ in range(20)]
    mean = float(np.median(whole))
    return mean, max(float(np.median(each, axis=0).max() - np.median(call)), mean)
