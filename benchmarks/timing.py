"""Compiles the harness around a solver, and times solvers side by side."""

import platform
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from mpcgen.spec.checks import Array
from mpcgen.toolchain.host import find_compilers

HARNESS = Path(__file__).with_name("harness")
_ffi = cffi.FFI()
_ffi.cdef("void load(double **, int *); double time_pass(int); void time_samples(int, double *);")


@dataclass(frozen=True)
class Times:
    """In microseconds per sample."""

    mean: float
    p99: float
    slowest: float

    @classmethod
    def of(cls, samples: Array, mean: float | None = None) -> "Times":
        mean = float(samples.mean()) if mean is None else mean
        return cls(mean, float(np.percentile(samples, 99)), float(samples.max()))


class Replay:
    """A solver compiled with the harness. It reads and writes `arrays` in place."""

    def __init__(
        self,
        sources: Sequence[Path],
        flags: Sequence[str],
        arrays: Sequence[Array],
        settings: Sequence[int] = (),
    ) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            library = Path(scratch, "replay.so")
            common = [
                "-std=gnu99",
                "-shared",
                "-fPIC",
                "-fno-semantic-interposition",
                *find_compilers()[0].optimisation(native=True),
            ]
            files = [str(source) for source in (HARNESS / "replay.c", *sources)]
            subprocess.run(
                [*find_compilers()[0].command, *common, *flags, *files, "-o", library, "-lm"], check=True
            )
            self.library: Any = _ffi.dlopen(str(library))
        self.load(arrays, settings)

    def load(self, arrays: Sequence[Array], settings: Sequence[int]) -> None:
        self.arrays = [_aligned(array) for array in arrays]
        self.library.load([_ffi.from_buffer("double[]", array) for array in self.arrays], [*settings, 0])

    def time_turn(self, samples: int) -> tuple[float, Array]:
        """The mean of one pass, and each sample's time in another, in microseconds."""
        mean, times = self.library.time_pass(samples), np.zeros(samples)  # this pass also warms the caches
        self.library.time_samples(samples, _ffi.from_buffer("double[]", times))
        return mean / 1000, times / 1000


def _aligned(array: Array) -> Array:
    memory = np.zeros(array.size + 8)
    start = -memory.ctypes.data % 64 // 8
    memory[start : start + array.size] = array.ravel()
    return memory[start : start + array.size].reshape(array.shape)


def time_side_by_side(solvers: Mapping[Any, Any], samples: int, turns: int = 41) -> dict[Any, Times]:
    """The solvers take turns, and each figure is its fastest turn: other work only adds time."""
    means = dict.fromkeys(solvers, np.inf)
    each = {name: np.full(samples, np.inf) for name in solvers}
    for _ in range(turns):
        for name, solver in solvers.items():
            mean, times = solver.time_turn(samples)
            means[name], each[name] = min(means[name], mean), np.minimum(each[name], times)
    return {name: Times.of(each[name], means[name]) for name in solvers}


def time_calls(call: Callable[[int], Any], samples: int) -> tuple[Array, list[Any]]:
    """Each call's time in microseconds, and its result."""
    times, results = np.zeros(samples), []
    for k in range(samples):
        start = time.perf_counter_ns()
        result = call(k)
        times[k] = time.perf_counter_ns() - start
        results.append(result)
    return times / 1000, results


def peak_rate() -> float:
    """Multiply-adds per microsecond that this core can do at best."""
    peak = Replay([HARNESS / "peak.c"], [], [np.full(52, 0.5)])
    return 4800 / time_side_by_side({"peak": peak}, 1000, 2000)["peak"].mean


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    compiler = subprocess.run(
        [*find_compilers()[0].command, "--version"], capture_output=True, text=True
    ).stdout
    flags = " ".join(find_compilers()[0].optimisation(native=True))
    return f"{name[1] if name else platform.machine()}, {compiler.splitlines()[0]}, {flags}"
