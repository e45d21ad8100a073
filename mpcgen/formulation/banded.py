"""A basis in which A has few diagonals, so that A'PA costs the square of its order, and not the cube."""

import numpy as np
from scipy import linalg

from ..models.linear.sampled import separate, views
from ..spec.checks import Array

# A state that counts for less than this part of the largest, also by what the inputs do to it, is scaled up.
FAINT = 1e-3


def banded_basis(a: Array, b: Array, root: Array, most_skew: float) -> tuple[Array, Array]:
    """The rows that give the new states, and the new A. It is block-diagonal, with quasi-triangular blocks.

    A state's size is that of `root` times it. Modes share a block where setting them apart would make a state
    the difference of parts more than `most_skew` times as large.
    """
    _, sizes, turn = np.linalg.svd(root)
    radius = np.abs(np.linalg.eigvals(a)).max(initial=1.0)
    reach = np.linalg.norm(np.concatenate(views(b.T, a.T / radius, len(a))) @ turn.T, axis=0)
    least = FAINT * np.minimum(sizes[0], (sizes * reach).max() / reach.clip(1e-300))
    even = np.maximum(sizes, least)[:, None] * turn
    for allowed in (most_skew, most_skew**0.5, 1.01):  # the skews of several blocks can multiply
        rows, banded = _blocks(even @ a @ np.linalg.inv(even), allowed)
        if np.linalg.cond(rows) <= 4 * most_skew:
            break
    return rows @ even, np.where(np.abs(banded) > 1e-15 * np.abs(banded).max(), banded, 0.0)


def _blocks(a: Array, most_skew: float) -> tuple[Array, Array]:
    left, rows, blocks = np.eye(len(a)), [], []
    while len(a):
        read, put, later_read, later_put = _first_block(a, most_skew)
        block, turn = linalg.schur(read @ a @ put)
        rows.append(turn.T @ read @ left)
        blocks.append(block)
        a, left = later_read @ a @ later_put, later_read @ left
    return np.vstack(rows), linalg.block_diag(*blocks)


def _first_block(a: Array, most_skew: float) -> tuple[Array, Array, Array, Array]:
    """As `separate` gives them: the fewest modes around the slowest that can be set apart, and the others."""
    poles = np.linalg.eigvals(a)
    slowest = poles[np.abs(poles).argmax()]

    def distance(pole: complex) -> float:
        return float(abs(complex(pole.real - slowest.real, abs(pole.imag) - abs(slowest.imag))))

    away = np.sort([distance(pole) for pole in poles])
    for reach in ((away[:-1] + away[1:]) / 2)[np.diff(away) > 1e-7]:
        try:
            near = separate(a, lambda pole: distance(pole) < reach)  # noqa: B023
            far = separate(a, lambda pole: distance(pole) >= reach)  # noqa: B023
        except np.linalg.LinAlgError:  # rounding has moved a repeated pole across the border
            continue
        if 0 < len(near[0]) == len(a) - len(far[0]) < len(a) and np.linalg.norm(near[0], 2) <= most_skew:
            return (*near, *far)
    return np.eye(len(a)), np.eye(len(a)), a[:0], a[:, :0]


def diagonals(a: Array) -> tuple[Array, int]:
    """Entry [d][s] is a[s][s + d - below], where `below` diagonals lie below the main one."""
    rows, columns = np.nonzero(a)
    below, above = (int(np.max(side, initial=0)) for side in (rows - columns, columns - rows))
    wide = np.pad(a, ((0, 0), (below, above)))
    return np.array([np.diagonal(wide, d)[: len(a)] for d in range(below + above + 1)]), below
