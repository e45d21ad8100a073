"""The inputs that take only a few values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..problem import Problem
from ..spec.checks import Array

# An input within this part of its smallest gap from a level, as a measured one may be, is at that level.
NEAR = 0.1
# The nodes of one step's search. Half are for the whole tree, which is enough for 8 moves of 3 levels.
NODES = 20_000
# A computer can afford so many, where they need no QP.
QUICK_NODES = 400_000
# Where QPs give them, two plans' violations of a rank tie within this part of their sum.
RANK_TIE = 1e-4


@dataclass(frozen=True, eq=False)
class Levels:
    """Input `signal` takes only these `values`, which rise, and stays for `dwell` samples after a switch."""

    signal: int
    values: Array
    dwell: int

    @property
    def band(self) -> float:
        return NEAR * float(np.diff(self.values).min())


def level_blocks(problem: Problem) -> Iterator[Levels]:
    for j, signal in enumerate(problem.spec.inputs):
        if signal.levels is not None:
            yield Levels(j, np.array(signal.levels), signal.dwell)


def node_bound(depth: int, max_iterations: int | None, are_quick: bool = False) -> int:
    """Each iteration stands for one whole plan, in each half of the search."""
    return 2 * depth * max_iterations if max_iterations else QUICK_NODES if are_quick else NODES


def may_run_out(problem: Problem) -> bool:
    """Whether a tree that nothing pruned would have more nodes than the search, on any processor."""
    blocks, starts = list(level_blocks(problem)), problem.tuning.starts
    ways = []
    for block in blocks:
        switched: list[float] = []  # the plans that switch at each move
        for start in starts:
            free = 1 + sum(
                count for count, at in zip(switched, starts, strict=False) if start - at >= block.dwell
            )
            switched.append(min(free * (len(block.values) - 1), 1e9))
        ways.append(np.cumsum([1, *switched]))
    nodes = sum(
        np.prod([way[m + (s <= last)] for s, way in enumerate(ways)])
        for m in range(len(starts))
        for last in range(len(ways))
    )
    return bool(2 * nodes > node_bound(len(blocks) * len(starts), problem.spec.max_iterations))
