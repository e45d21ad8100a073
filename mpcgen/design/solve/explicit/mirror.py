"""Where the limits lie evenly about some point of rest, half of the law is the mirror image of the other."""

from dataclasses import dataclass

import numpy as np

from ....spec.checks import Array
from .polytope import Polytope
from .programme import Programme

# The point of rest must be this near to the middle of the box, whose sides are 2 long.
OFF_CENTRE = 0.5


@dataclass(frozen=True, eq=False)
class Mirror:
    """Above the `plane`, the move is minus that at the point opposite, through the `centre`."""

    centre: Array
    plane: Array

    def half(self, corners: Array) -> Polytope:
        reach = np.abs(corners - self.centre).max(axis=0)
        return Polytope.box(self.centre + np.array([-reach, reach])).cut(self.plane, -1, (-1,))[0]


def find_mirror(programme: Programme, points: Array, sides: Array) -> Mirror | None:
    """Its plane leaves the fewest regions below, to judge by the `sides` of these points."""
    middles, _, lean = programme.ranges
    rows, middle = np.vstack([programme.values, programme.law]), programme.corners.mean(axis=0)
    misses = np.append(middles, np.zeros(len(programme.law))) - rows @ np.append(middle, 1)
    shift = np.linalg.lstsq(rows[:, :-1], misses, rcond=1e-10)[0]
    is_rest = np.abs(rows[:, :-1] @ shift - misses).max() < 1e-12 * np.abs(rows).max()
    if lean.any() or not is_rest or np.abs(shift).max() > OFF_CENTRE:
        return None
    centre, norms = middle + shift, np.linalg.norm(rows[:, :-1], axis=1)
    normals = rows[norms > 1e-9 * norms.max(), :-1]
    ways = np.where(normals @ (points - centre).T > 0, -1, 1).astype(np.int8)
    counts = [len({each.tobytes() for each in way[:, None] * sides}) for way in ways]
    normal = normals[np.argmin(counts)] / np.linalg.norm(normals[np.argmin(counts)])
    return Mirror(centre, np.append(normal, -normal @ centre))
