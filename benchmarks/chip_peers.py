"""Other solvers as firmware for the emulated Cortex-M4F, built by arm-none-eabi-gcc."""

import io
import re
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from elftools.elf.elffile import ELFFile

from mpcgen import Spec
from mpcgen.spec.checks import Array
from mpcgen.toolchain.cross import FLASH_START, RAM_START, Firmware, Footprint
from mpcgen.toolchain.machine import PAGE, Machine
from mpcgen.toolchain.targets import TARGETS

from .peers import DAQP_FLAGS, Problems, daqp_source, package_source
from .timing import HARNESS

CORE = ["-mthumb", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
# The fastest that were tried. A fused multiply-add takes three cycles here, and the two apart take two.
FASTEST = ["-O3", "-funroll-loops", "-ffp-contract=off", "-fsingle-precision-constant"]
TINYMPC_VERSION = "0.0.8"


class Peer:
    """A program with the functions peer_start and peer_step, in a machine of its own."""

    def __init__(self, compiler: str, sources: Sequence[Path], flags: Sequence[str]) -> None:
        link = ["-nostartfiles", "--specs=nosys.specs", f"-Wl,-Ttext={FLASH_START:#x},-Tdata={RAM_START:#x}"]
        link += ["-Wl,--gc-sections,-e,peer_step,-u,peer_start", "-ffunction-sections", "-lm"]
        with tempfile.TemporaryDirectory() as scratch:
            command = [compiler, *CORE, *FASTEST, *flags, *sources, *link, "-o", Path(scratch, "peer.elf")]
            subprocess.run(command, check=True)
            elf = ELFFile(io.BytesIO(Path(scratch, "peer.elf").read_bytes()))
        image, data = bytearray(), bytearray(16 * PAGE)
        for section in (s for s in elf.iter_sections() if s["sh_flags"] & 2 and s["sh_type"] != "SHT_NOBITS"):
            memory, start = (data, RAM_START) if section["sh_addr"] >= RAM_START else (image, FLASH_START)
            at = section["sh_addr"] - start
            if at >= 0:
                memory += bytes(max(at - len(memory), 0))
                memory[at : at + section["sh_size"]] = section.data()
        symbols = {
            symbol.name: symbol["st_value"] for symbol in elf.get_section_by_name(".symtab").iter_symbols()
        }
        functions = {name: symbols[f"peer_{name}"] for name in ("start", "step")}
        size = Footprint(len(image), 0, 0, 0)
        self._firmware = Firmware("peer", TARGETS["cortex-m4f"], b"", bytes(image), functions, size)
        self._data = bytes(data)
        self.power_on()

    def power_on(self) -> None:
        self.machine = Machine(self._firmware)
        self.machine.core.mem_map(RAM_START, len(self._data))
        self.machine.core.mem_write(RAM_START, self._data)

    def place(self, values: Array, address: int | None = None, kind: str = "<f4") -> int:
        content = np.ascontiguousarray(values, dtype=kind).tobytes()
        address = address or self.machine.allocate(len(content) + -len(content) % 8)
        self.machine.core.mem_write(address, content)
        return address

    def read(self, address: int, count: int) -> Array:
        return np.frombuffer(self.machine.core.mem_read(address, 4 * count), "<f4").astype(float)


@cache
def _daqp() -> Peer:
    source = daqp_source()
    flags = [
        f"-I{source / 'include'}",
        *DAQP_FLAGS[1:],
        "-DDAQP_SINGLE_PRECISION",
        "-include",
        HARNESS / "single.h",
    ]
    return Peer("arm-none-eabi-gcc", [HARNESS / "chip_daqp.c", *sorted(source.glob("src/*.c"))], flags)


def daqp_cycles(problems: Problems, shortcut: bool) -> tuple[Array, Array]:
    """Each sample's cycles and inputs. The QP is ready-made, and DAQP warm-starts."""
    peer = _daqp()
    peer.power_on()
    varying, unknowns = (problems.linear, problems.upper, problems.lower), problems.linear.shape[1]
    arrays = [
        problems.hessian,
        problems.matrix,
        *(each[0] for each in varying),
        problems.softness,
        np.zeros(unknowns),
    ]
    addresses = list(map(peer.place, arrays))
    given = [unknowns, problems.upper.shape[1], shortcut, peer.machine.allocate(2**21), *addresses]
    peer.machine.call("start", peer.place(np.array(given), kind="<u4"))
    cycles, solutions = [], []
    for sample in zip(*varying, strict=True):
        for values, address in zip(sample, addresses[2:], strict=False):
            peer.place(values, address)
        peer.machine.call("step")
        cycles.append(peer.machine.cycles)
        solutions.append(peer.read(addresses[-1], unknowns))
    return np.array(cycles), problems.inputs(np.array(solutions))


def tinympc() -> Peer:
    """In float, which takes an edit, and without the line that it prints at every solve."""
    source = package_source("tinympc", TINYMPC_VERSION) / "tinympc" / "TinyMPC"
    with tempfile.TemporaryDirectory() as scratch:
        for file in (source / "src" / "tinympc").glob("*pp"):
            text = file.read_text().replace("typedef double tinytype", "typedef float tinytype")
            Path(scratch, file.name).write_text(re.sub(r'std::cout << "Solver converged.*', "", text))
        sources = [Path(scratch, f"{name}.cpp") for name in ("admm", "tiny_api", "rho_benchmark")]
        flags = [f"-I{scratch}", f"-I{source / 'include' / 'Eigen'}", "-std=c++17", "-DNDEBUG", "-w"]
        flags += ["-fno-single-precision-constant", "-fno-exceptions", "-DEIGEN_MAX_ALIGN_BYTES=0"]
        return Peer("arm-none-eabi-g++", [HARNESS / "chip_tinympc.cpp", *sources], [*flags, *DAQP_FLAGS[1:]])


def tinympc_cycles(
    peer: Peer, spec: Spec, states: Array, wanted: Array, rho: float, iterations: int
) -> tuple[Array, Array]:
    """Each sample's cycles and inputs, for a spec whose outputs are its states. TinyMPC warm-starts."""
    inputs, outputs, knots = spec.inputs, spec.outputs, spec.prediction_horizon + 1

    def bounds(signals: Sequence, side: str, missing: float, count: int) -> Array:
        return np.tile(
            [missing if getattr(s, side) is None else float(getattr(s, side)) for s in signals], count
        )

    arrays = [np.transpose(spec.model.A), np.transpose(spec.model.B)]
    arrays += [np.diag([signal.weight for signal in signals]) for signals in (outputs, inputs)]
    for signals, count in ((outputs, knots), (inputs, knots - 1)):
        arrays += [bounds(signals, "min", -1e17, count), bounds(signals, "max", 1e17, count)]
    arrays[4][: len(outputs)], arrays[5][: len(outputs)] = -1e17, 1e17  # the present state is as it is
    peer.power_on()
    addresses = list(
        map(peer.place, [*arrays, [rho, iterations], states[0], wanted[0], np.zeros(len(inputs))])
    )
    given = [len(outputs), len(inputs), knots, peer.machine.allocate(2**21), *addresses]
    peer.machine.call("start", peer.place(np.array(given), kind="<u4"))
    cycles, moves = [], []
    for state, setpoint in zip(states, wanted, strict=True):
        peer.place(state, addresses[-3])
        peer.place(setpoint, addresses[-2])
        peer.machine.call("step")
        cycles.append(peer.machine.cycles)
        moves.append(peer.read(addresses[-1], len(inputs)))
    return np.array(cycles), np.array(moves)
