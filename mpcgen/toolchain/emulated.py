"""A controller whose every call runs a microcontroller's machine code."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..calls import WithTarget, WithTariffs, WithWeights
from ..interface import Floats
from ..spec.status import Status
from .cross import Firmware
from .machine import Machine
from .package import Package


class EmulatedController(WithWeights, WithTarget, WithTariffs):
    """`instructions` and `cycles` have an entry for each step."""

    def __init__(self, package: Package, firmware: Firmware) -> None:
        self.machine = Machine(firmware)
        self.instructions: list[int] = []
        self.cycles: list[int] = []
        self._c_interface, self._c_real = package.interface, np.dtype(package.precision).type
        self._c_functions = frozenset(firmware.functions)
        self._state = self.machine.allocate(firmware.footprint.ram)
        self._buffers: dict[tuple[int, int], int] = {}
        self.restart()

    def restart(self) -> None:
        """Back to the spec's limits, weights and nominal point."""
        self._init_c()

    def step(self, y: ArrayLike, setpoint: ArrayLike | None = None, z: ArrayLike | None = None) -> Floats:
        interface = self._c_interface
        y, setpoint, z = interface.check_step(y, setpoint, z)
        wanted = None if setpoint is None else np.resize(setpoint, interface.setpoint_shape)
        u = np.zeros(len(interface.inputs), self._c_real)
        self._status = self._call_c("step", y, wanted, np.resize(z, interface.z_shape), u)
        self.instructions.append(self.machine.instructions)
        self.cycles.append(self.machine.cycles)
        return u.astype(float)

    @property
    def status(self) -> Status:
        return Status(self._status)

    def _run_c(self, function: str, arguments: list[Any]) -> int:
        core, passed = self.machine.core, [0 if each is None else each for each in arguments]
        arrays = {place: each for place, each in enumerate(arguments) if isinstance(each, np.ndarray)}
        for place, array in arrays.items():
            if (
                place,
                array.nbytes,
            ) not in self._buffers:  # each ends at a gap, so that an overrun is a fault
                self._buffers[place, array.nbytes] = self.machine.allocate(array.nbytes)
            passed[place] = self._buffers[place, array.nbytes]
            core.mem_write(passed[place], array.astype(array.dtype.newbyteorder("<")).tobytes())
        result = self.machine.call(function, self._state, *passed)
        for place, array in arrays.items():
            content = core.mem_read(passed[place], array.nbytes)
            array[...] = np.ndarray(array.shape, array.dtype.newbyteorder("<"), content)
        return result

    def _read_c_state(self) -> bytes:
        return bytes(self.machine.core.mem_read(self._state, self.machine.firmware.footprint.ram))

    def _write_c_state(self, content: bytes) -> None:
        self.machine.core.mem_write(self._state, content)

    memory = property(
        _read_c_state, _write_c_state, doc="The whole controller. Setting it goes back to that moment."
    )
