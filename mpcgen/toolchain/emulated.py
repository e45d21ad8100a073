"""A controller whose every call runs a microcontroller's machine code."""

from typing import Any

import numpy as np

from ..spec.checks import Array
from ..spec.status import Status
from .cross import Firmware
from .machine import Machine
from .package import Package


class EmulatedController:
    """Has what a simulation calls on a generated Controller. `instructions` has a count for each step."""

    def __init__(self, package: Package, firmware: Firmware) -> None:
        self.machine = Machine(firmware)
        self.instructions: list[int] = []
        self.status = Status.OK
        self._real, self._shapes = np.dtype(package.precision).newbyteorder("<"), package.shapes
        self._buffers = {name: self.machine.allocate(self._size(name)) for name in self._shapes}
        self._state = self.machine.allocate(firmware.footprint.ram)
        self._call("init")

    def reset(self, u: Any, y: Any, z: Any = None) -> None:
        self.status = Status(self._call("reset", self._put("u", u), self._put("y", y), self._put("z", z)))

    def step(self, y: Any, setpoint: Any = None, z: Any = None) -> Array:
        sample = self._put("y", y), self._put("setpoint", setpoint), self._put("z", z)
        self.status = Status(self._call("step", *sample, self._buffers["u"]))
        self.instructions.append(self.machine.instructions)
        return self._get("u")

    def track(self, u: Any) -> None:
        self.status |= self._call("track", self._put("u", u))

    def set_prices(self, u: Any, y: Any) -> None:
        if self._call("set_prices", self._put("u", u), self._put("y", y)):
            raise ValueError(f"prices are {u} and {y}; give finite numbers.")

    @property
    def target(self) -> Array:
        self._call("target", self._buffers["u"], self._buffers["y"])
        return self._get("y")

    @property
    def plan(self) -> Array:
        self._call("plan", self._buffers["plan"])
        return self._get("plan")

    @property
    def prediction(self) -> Array:
        self._call("prediction", self._buffers["prediction"])
        return self._get("prediction")

    def _call(self, function: str, *addresses: int) -> int:
        return self.machine.call(function, self._state, *addresses)

    def _size(self, buffer: str) -> int:
        return int(np.prod(self._shapes[buffer])) * self._real.itemsize

    def _put(self, buffer: str, values: Any) -> int:
        """The address of the values, or NULL for None."""
        if values is None:
            return 0
        with np.errstate(over="ignore"):
            array = np.broadcast_to(np.asarray(values, dtype=self._real), self._shapes[buffer])
        self.machine.core.mem_write(self._buffers[buffer], array.tobytes())
        return self._buffers[buffer]

    def _get(self, buffer: str) -> Array:
        content = self.machine.core.mem_read(self._buffers[buffer], self._size(buffer))
        return np.frombuffer(content, self._real).astype(float).reshape(self._shapes[buffer])
