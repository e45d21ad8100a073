"""Finds the regions of the box in which the same rows are held, by stepping across their facets."""

from dataclasses import dataclass

import numpy as np

from ....spec.checks import Array
from .polytope import THIN, Polytope
from .programme import Programme

# The regions may have so many vertices in all. The time for them, and for their tree, goes by that.
MOST_VERTICES = 220_000


@dataclass(frozen=True, eq=False)
class Region:
    """`planes` has those that the faces of its `shape` are numbered by."""

    sides: Array
    law: Array
    shape: Polytope
    planes: Array


def find_regions(programme: Programme, box: Polytope, seeds: list[Array]) -> list[Region] | None:
    """All that join onto those with the sides in `seeds`, or None where they are too many."""
    regions: list[Region] = []
    vertices = 0
    waiting = list({sides.tobytes(): sides for sides in seeds}.values())
    known = {sides.tobytes() for sides in waiting}
    for sides in waiting:
        if (
            len(regions) > 30
            and vertices * len(waiting) > 2 * MOST_VERTICES * len(regions)
            or vertices > MOST_VERTICES
        ):
            return None
        law, planes = programme.on_sides(sides)[0], planes_of(programme, sides)
        if (shape := box.within(planes)) is None:
            continue
        regions.append(Region(sides, law, shape, planes))
        vertices += len(shape.vertices)
        for place in shape.facets():
            if (face := shape.faces[place]) >= 0:
                centre = shape.vertices[shape.touches[:, place] > 0].mean(axis=0)
                beyond = programme.solve((centre + 10 * THIN * planes[face])[:-1])
                if beyond is not None and beyond[1].tobytes() not in known:
                    known.add(beyond[1].tobytes())
                    waiting.append(beyond[1])
    return regions


def planes_of(programme: Programme, sides: Array) -> Array:
    """Below them, each held row pushes the right way, and each other row is within its bounds."""
    values, constant = programme.on_sides(sides)[1], np.eye(programme.size + 1)[-1]
    is_free = sides == 0
    has_low, has_high = is_free & np.isfinite(programme.low), is_free & np.isfinite(programme.high)
    planes = np.vstack(
        [
            -(sides[:, None] * values)[~is_free],
            values[has_high] - programme.high[has_high, None] * constant,
            programme.low[has_low, None] * constant - values[has_low],
        ]
    )
    norms = np.linalg.norm(planes[:, :-1], axis=1)
    # A row that the held ones pin down is the same everywhere, even where that is on its bound.
    varies = norms > 1e-11 * np.abs(programme.values).max(initial=0.0)
    return planes[varies] / norms[varies, None]
