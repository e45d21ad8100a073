"""What a firmware with a budget of instructions charges during a call, beside what that work really takes."""

import ctypes
from collections.abc import Sequence

import numpy as np

from .cross import FLASH_START, Firmware

ROOM = 200_000


class _Notes(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("read", "owner", "events")),
        *((name, ctypes.c_uint32) for name in ("charge", "in_time")),
        ("registers", ctypes.c_int32 * 3),
        *((name, ctypes.c_uint32) for name in ("room", "count", "start", "paying")),
        ("open", ctypes.c_uint32 * 256),
    )


class Journal:
    """The emulator's counter writes into this."""

    def __init__(self, firmware: Firmware, registers: Sequence[int]) -> None:
        from unicorn.unicorn_py3.unicorn import uclib

        symbols = {name: address & ~1 for name, address in firmware.symbols.items()}
        halves = FLASH_START + 2 * np.arange(len(firmware.image) // 2)
        self._owner = np.searchsorted(sorted(set(symbols.values())), halves, side="right").astype(np.uint8)
        self._events = np.zeros((ROOM, 3), dtype=np.uint32)
        self._notes = _Notes(
            read=ctypes.cast(uclib.uc_reg_read, ctypes.c_void_p),
            owner=self._owner.ctypes.data,
            events=self._events.ctypes.data,
            charge=symbols["charge"],
            in_time=symbols.get("in_time", 0),
            registers=(ctypes.c_int32 * 3)(*registers),
            start=FLASH_START,
            room=ROOM,
        )
        self.address = ctypes.addressof(self._notes)
        self.take()

    def take(self) -> np.ndarray:
        """Rows of site, size and instructions since the last time. A stopping point has size 0."""
        notes = self._notes
        events = self._events[: notes.count].astype(np.int64)
        self._events[0], notes.count, notes.paying = 0, 1, 0
        ctypes.memset(notes.open, 0, ctypes.sizeof(notes.open))
        return events
