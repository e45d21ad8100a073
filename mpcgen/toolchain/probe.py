"""A metered controller's C on this computer, which tells what a step of its firmware passes and charges."""

import ctypes
import re
from collections.abc import Sequence

import numpy as np

from ..templating import render
from .host import load_helper
from .package import Package

NOWHERE = -1


class Probe:
    """Its arrays are those of `books__` in the template. Point 0 is the start, and the last one the end.

    `is_marked` says which charges a template asks for. The others stand at the start or the end of a block.
    A step's fuel loses `stopped` when it has to stop.
    """

    def __init__(self, package: Package, stopped: int) -> None:
        name = package.name
        source = package.files[f"{name}.c"]
        charges = {int(n): bool(own) for n, own in re.findall(r"note_charge__\((\d+), (\(?)", source)}
        points = {int(n): spare == "1" for n, spare in re.findall(r"note_point__\((\d+), (\d)", source)}
        sites, ends = max(charges) + 1, max(points, default=0) + 1
        self.is_marked = np.array([charges.get(site, False) for site in range(sites)])
        self.is_spare = np.array([points.get(point, False) for point in range(ends)])
        context = {"name": name, "charges": sites, "points": ends, "stopped": stopped}
        files = {"controller.inc": source, f"{name}.h": package.files[f"{name}.h"]}
        library = load_helper(files | {"probe.c": render("firmware/probe.c", context)}, quick=True)
        size, *offsets = (ctypes.c_int64 * 3).in_dll(library, "layout__")
        self._step, self._state = library.step__, np.zeros(size + 8, np.uint8)
        self._step.argtypes = [ctypes.c_void_p] * 5
        self.allowance_at, self.fuel_at = (slice(offset, offset + 4) for offset in offsets)
        self._books = np.zeros(5 + 4 * sites + ends * (ends + 5), np.int64)
        parts = np.split(self._books, np.cumsum([5, *[sites] * 4, *[ends] * 4]))
        self._totals, self._prices, self.amounts, self.calls, self.turns = parts[:5]
        self._needs, self.visits, self.latest, self.exits = parts[5:9]
        self.ways = parts[9].reshape(ends, ends + 1)

    def install(self, prices: Sequence[int], needs: Sequence[int]) -> None:
        self._prices[:], self._needs[:] = prices, needs

    def forget_ways(self) -> None:
        """As it must under other prices."""
        self.ways[:] = self.exits[:] = NOWHERE

    def step(
        self, memory: bytes, sample: Sequence[np.ndarray | None], stop: tuple[int, int] = (NOWHERE, 0)
    ) -> None:
        """One step of a copy of this controller. It stops at the latest at that visit of that point."""
        self._state[: len(memory)] = np.frombuffer(memory, np.uint8)
        self._totals[:] = *stop, 0, 0, 0
        self.amounts[:] = self.calls[:] = self.visits[:] = 0
        pointers = [None if each is None else each.ctypes.data for each in sample]
        self._step(self._books.ctypes.data, self._state.ctypes.data, *pointers)

    @property
    def spent(self) -> int:
        return int(self._totals[2])

    @property
    def after_stop(self) -> int:
        return int(self._totals[4])

    @property
    def fuel(self) -> bytes:
        return self._state[self.fuel_at].tobytes()
