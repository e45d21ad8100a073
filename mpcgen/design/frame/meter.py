"""What keeps a step within a budget of instructions."""

from dataclasses import dataclass

import numpy as np

from ..parts import Part

PRICE_UNIT = 8
# The table has room for every charge and stopping point of the templates.
SITES = 256


@dataclass(frozen=True)
class Meter:
    """`table` has an entry for each site in the C: a charge's price per unit, or a stopping point's need."""

    max_instructions: int
    table: tuple[int, ...]


def meter_part(meter: Meter) -> Part:
    part = Part("frame/meter")
    part.constant("MAX_INSTRUCTIONS", meter.max_instructions, "per step")
    part.constant("PRICE_UNIT", PRICE_UNIT, "prices count so many to an instruction")
    # The last entry keeps the table's type the same whatever the others are.
    table = np.array([*meter.table, 2**30])
    part.table(
        "meter", table, "For each site, a charge's price per unit, or the instructions that going on needs."
    )
    part.integers("fuel", (), "the instructions that this step has left")
    part.integers("late", (), "whether this step has had to stop short")
    return part
