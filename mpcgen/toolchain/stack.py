"""Bounds the stack from the machine code: the frames along the deepest chain of calls.

The compiler states the frames of the controller's own functions. Its arithmetic helpers come without
that, so their frames are read from their instructions, as all calls are. Nothing recurses, and nothing is
called through a pointer.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

# What one instruction does: the bytes that it takes from the stack, and where it may jump.
Effect = tuple[int, int | None]


def deepest_stack(code: bytes, start: int, symbols: Sequence[Any], stated: bytes, is_arm: bool) -> int:
    """`code` lies at `start`. `symbols` is the ELF symbol table, and `stated` the .stack_sizes section."""
    sizes = {s["st_value"] & ~1: s["st_size"] for s in symbols if s["st_info"]["type"] == "STT_FUNC"}
    entries, frames = sorted(sizes), dict(_stated_frames(stated))
    # ARM puts constants between its instructions. The marks $d and $t say where each kind begins.
    marks = sorted((s["st_value"], s.name.startswith("$d")) for s in symbols if s.name.startswith("$"))

    def is_data(address: int) -> bool:
        index = bisect_right(marks, (address, True))
        return index > 0 and marks[index - 1][1]

    def effects(entry: int) -> Iterator[Effect]:
        address = entry
        while address < entry + sizes[entry]:
            bits = int.from_bytes(code[address - start : address - start + 8], "little")
            if is_data(address):
                address += 2
            else:
                yield (_thumb if is_arm else _riscv)(bits, address)
                address += 4 if (bits & 0xFFFF >= 0xE800 if is_arm else bits & 3 == 3) else 2

    @cache
    def depth(entry: int) -> int:
        found = list(effects(entry))
        callees = {entries[bisect_right(entries, goal) - 1] for _, goal in found if goal is not None}
        frame = frames.get(entry, sum(taken for taken, _ in found))
        return frame + max(map(depth, callees - {entry}), default=0)

    return max(map(depth, entries))


def _stated_frames(section: bytes) -> Iterator[tuple[int, int]]:
    """Each record is a function's address, and its frame's size in LEB128."""
    stream = iter(section)
    for first in stream:
        address = int.from_bytes(bytes([first, next(stream), next(stream), next(stream)]), "little")
        size = 0
        for place, byte in enumerate(stream):
            size |= (byte & 0x7F) << (7 * place)
            if byte < 0x80:
                break
        yield address & ~1, size


def _gather(bits: int, *fields: tuple[int, int]) -> int:
    """Joins ranges of bits, each given as (highest, lowest), with the most significant first."""
    value = 0
    for high, low in fields:
        width = high - low + 1
        value = (value << width) | ((bits >> low) & ((1 << width) - 1))
    return value


def _signed(value: int, width: int) -> int:
    return value - ((value >> (width - 1)) << width)


def _thumb(bits: int, address: int) -> Effect:
    first, second = bits & 0xFFFF, (bits >> 16) & 0xFFFF
    immediate = _gather(bits, (10, 10), (30, 28), (23, 16))
    if first & 0xFE00 == 0xB400:  # push
        return 4 * (first & 0x1FF).bit_count(), None
    if first & 0xFF80 == 0xB080:  # sub sp, #n
        return 4 * (first & 0x7F), None
    if first == 0xE92D:  # push.w
        return 4 * second.bit_count(), None
    if first & 0xFFBF == 0xED2D:  # vpush
        return 4 * (second & 0xFF), None
    if first == 0xF84D and second & 0x0F00 == 0x0D00:  # str r, [sp, #-n]!
        return second & 0xFF, None
    if first & 0xFBFF == 0xF2AD and second & 0x8F00 == 0x0D00:  # subw sp, sp, #n
        return immediate, None
    if first & 0xFBEF == 0xF1AD and second & 0x8F00 == 0x0D00:  # sub.w sp, sp, #n, with n rotated
        return (
            immediate if immediate < 0x100 else (immediate & 0x7F | 0x80) << (32 - (immediate >> 7))
        ), None
    if first & 0xF800 == 0xF000 and second & 0x9000 == 0x9000:  # bl, b.w
        offset = _gather(bits, (10, 10), (29, 29), (27, 27), (9, 0), (26, 16))
        return 0, address + 4 + 2 * _signed(offset if first & 0x400 else offset ^ (3 << 21), 24)
    if first & 0xF800 == 0xF000 and second & 0xD000 == 0x8000 and first & 0x380 != 0x380:  # b<cond>.w
        return 0, address + 4 + 2 * _signed(_gather(bits, (10, 10), (27, 27), (29, 29), (5, 0), (26, 16)), 20)
    return 0, None


def _riscv(bits: int, address: int) -> Effect:
    if bits & 0xFFFFF == 0x10113:  # addi sp, sp, n
        return max(-_signed(_gather(bits, (31, 20)), 12), 0), None
    if bits & 0xEF83 == 0x0101:  # c.addi sp, n
        return max(-_signed(_gather(bits, (12, 12), (6, 2)), 6), 0), None
    if bits & 0xEF83 == 0x6101:  # c.addi16sp
        return max(-16 * _signed(_gather(bits, (12, 12), (4, 3), (5, 5), (2, 2), (6, 6)), 6), 0), None
    if bits & 0x7F == 0x6F:  # jal
        return 0, address + 2 * _signed(_gather(bits, (31, 31), (19, 12), (20, 20), (30, 21)), 20)
    if bits & 0x6003 == 0x2001:  # c.jal, c.j
        offset = _gather(bits, (12, 12), (8, 8), (10, 9), (6, 6), (7, 7), (2, 2), (11, 11), (5, 3))
        return 0, address + 2 * _signed(offset, 11)
    if bits & 0x7F == 0x17 and (bits >> 32) & 0x7F == 0x67:  # auipc, then jalr
        return 0, address + _signed(bits & 0xFFFFF000, 32) + _signed(_gather(bits, (63, 52)), 12)
    return 0, None
