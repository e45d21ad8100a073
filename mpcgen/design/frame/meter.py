"""What keeps a step within a budget of instructions."""

from dataclasses import dataclass

from ..parts import Part

# What a step's fuel loses when it has to stop. Budgets and needs are smaller.
STOPPED = 2**30
# The price of work that was never measured.
UNMEASURED = -1


@dataclass(frozen=True)
class Meter:
    """A step's `allowance`, each charge's price per unit, and the fuel that each stopping point needs.

    A meter without prices is the probe's, which is told them as it runs.
    """

    allowance: int = 0
    prices: tuple[int, ...] = ()
    needs: tuple[int, ...] = ()


def meter_part() -> Part:
    part = Part("frame/meter")
    part.constant("STOPPED", STOPPED, "what a step's fuel loses when it has to stop")
    part.integers("allowance", (), "the instructions that each step may be charged")
    part.integers("fuel", (), "the instructions that this step has left")
    part.integers("late", (), "whether this step has had to stop short")
    return part
