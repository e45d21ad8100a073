"""The levels that some inputs take, and the time since each last switched."""

from collections.abc import Iterator

import numpy as np

from ..parts import Part
from ..scaling import Posed


def level_parts(posed: Posed) -> Iterator[Part]:
    if not (blocks := posed.formulation.levels):
        return
    yield (part := Part("frame/levels"))
    count, most = len(blocks), max(len(block.values) for block in blocks)
    part.constant("LEVELLED", count, "the inputs that have levels")
    part.constant("BETWEEN", most)
    part.table("levelled", [block.signal for block in blocks], "The inputs that have levels.")
    values = np.array([np.pad(block.values, (0, most - len(block.values)), "edge") for block in blocks])
    part.table("level_value", values, "Their levels.")
    part.table("top_level", [len(block.values) - 1 for block in blocks], "The number of each one's highest.")
    part.table("level_band", [block.band for block in blocks], "So near to a level is at it.")
    rounding = 4 * posed.platform.epsilon * np.abs(values).max(axis=1)
    part.table("level_rounding", rounding, "A level that passes a limit by no more keeps it.")
    part.table("dwell", [block.dwell for block in blocks], "The fewest samples between two switches.")
    steps = (count * (len(posed.model.blocks) + 1),)
    part.integers("level", steps, "each such input's level now, and after each move of the plan in hand")
    part.integers("free_from", steps, "the sample from which it may then switch")
    part.integers("first_choice", (count, most + 1), "the lowest level to which it may switch from each")
    part.integers("last_choice", (count, most + 1), "the highest level to which it may switch from each")
