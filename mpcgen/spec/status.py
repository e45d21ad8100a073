"""The flags that a step reports. The generated C and Python take their values from here."""

from enum import IntFlag


class Status(IntFlag):
    """What the last step has to report: any of these flags together, or OK.

    BAD_INPUT: A value was not finite, and was replaced.
    NOT_CONVERGED: The move is within the limits, but may not be the best one.
    OUTPUT_LIMIT: The plan crosses an output limit.
    INPUT_LIMIT: An input was outside its range, and is on its way back.
    OUTSIDE_RULES: No fuzzy rule fired, so the last weights held.

    Example:
        >>> Status.BAD_INPUT in Status.BAD_INPUT | Status.OUTPUT_LIMIT
        True
    """

    OK = 0
    BAD_INPUT = 1
    NOT_CONVERGED = 2
    OUTPUT_LIMIT = 4
    INPUT_LIMIT = 8
    OUTSIDE_RULES = 16

    def __contains__(self, other: int) -> bool:
        # Each generated package has a Status class of its own, and they must mix.
        return int(self) & int(other) == int(other)


MEANINGS = {
    "OK": "nothing to report",
    "BAD_INPUT": "a value was not finite, and was replaced",
    "NOT_CONVERGED": "the move is within the limits, but may not be the best one",
    "OUTPUT_LIMIT": "the plan crosses an output limit",
    "INPUT_LIMIT": "an input was outside its range, and is on its way back",
    "OUTSIDE_RULES": "no fuzzy rule fired, so the last weights held",
}
