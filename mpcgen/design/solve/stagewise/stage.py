"""The shape of one stage of the plan."""

import math
from functools import cached_property

from ....spec.checks import Array
from ...platform import Span
from ...scaling import Posed


class Stage:
    """x(k+1) = A x(k) + B v(k), and the outputs and sums at stage k are `reads` @ (x(k+1), v(k)).

    Everything is scaled. A has so many diagonals `below` and `above` its main one. Unless a subclass knows A
    and B, the C finds them for each stage.
    """

    def __init__(self, posed: Posed, reads: Array, below: int, above: int) -> None:
        self.posed, self.reads, self.below, self.above = posed, reads, below, above
        self.order, self.diagonals = reads.shape[1] - posed.inputs, below + above + 1

    @cached_property
    def tile(self) -> tuple[int, int]:
        """The rows and columns of a matrix that stay in registers."""
        lanes = self.posed.platform.lanes
        if lanes == 1:
            side = min(
                (4, 3, 2), key=lambda side: (math.ceil(self.order / side) * side) ** 2 * (1 + 1 / side)
            )
            return side, side
        vectors = math.ceil(self.order / lanes)
        return 4, lanes * (vectors if vectors <= 3 else min((2, 3), key=lambda count: -vectors % count))

    @cached_property
    def span(self) -> Span:
        """Of a row of states, in whole tiles."""
        lanes, width = self.posed.platform.lanes, math.ceil(self.order / self.tile[1]) * self.tile[1]
        return Span(width, max(size for size in range(lanes, 10 * lanes + 1, lanes) if width % size == 0))
