"""Solves the QP over its box, in the best form that it is small enough for."""

import itertools
import pickle
from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ....spec.errors import SpecError
from ....spec.signals import ALWAYS
from ...predict.box import Box
from ...predict.held import Held
from ...predict.linear import LinearPredictor
from ...scaling import Posed
from .chains import Chains, find_chains
from .exchanges import MOST_EXCHANGES, Starts, find_starts
from .mirror import find_mirror
from .polytope import Polytope
from .programme import Programme, pose
from .regions import find_regions

# The regions that so many points meet tell how many there are in all.
PROBES = 4000
# Laws are merged where they differ by less than this part of an input's range.
EXACT, CLOSE = 2e-7, 4e-5
# The most regions among the probes for a tree that is exact, for one that is close, and for exchanges.
MOST_MET = 130, 800, 2800
# The most sides of the box for a tree and for exchanges, and the most rows for exchanges.
TREE_SIDES, MOST_SIDES, MOST_ROWS = 7, 16, 40


@dataclass(frozen=True, eq=False)
class Law:
    """`regions` counts all of them for `Chains`, and for `Starts` those that the probes met."""

    programme: Programme
    box: Box
    regions: int
    form: Chains | Starts
    tolerance: float
    most_exchanges: int

    @property
    def depth(self) -> int:
        return self.form.depth if isinstance(self.form, Chains) else self.form.tree.depth

    def figures(self) -> dict[str, Any]:
        box = {side.name: [side.low, side.high] for side in self.box.sides}
        return {"regions": self.regions, "depth": self.depth, "exchanges": self.most_exchanges, "box": box}

    @property
    def summary(self) -> str:
        if isinstance(self.form, Chains):
            return (
                f"{self.regions:,} regions, merged into {len(self.form.laws):,} laws within "
                f"{self.tolerance:g} of range; the worst case is the tree's depth, {self.depth}"
            )
        return (
            f"over {self.regions:,} regions, of which {len(self.form.sides)} are stored; the worst case is "
            f"the tree's depth, {self.depth}, and then {self.most_exchanges} exchanges"
        )

    def __str__(self) -> str:
        ranges = ", ".join(f"{side.name} {side.low:.4g} to {side.high:.4g}" for side in self.box.sides)
        return f"explicit law: {self.summary}\nits box: {ranges}"


def solve_law(posed: Posed, predictor: LinearPredictor, max_iterations: int | None) -> Law:
    if posed.model.modes:
        raise SpecError(
            f"solver='explicit' does not support a model that grows so far within prediction_horizon "
            f"{posed.model.horizon}; shorten that, or use solver='qp'."
        )
    programme, box = pose(posed, Held(predictor))
    # Only float32 has rounding enough to hide a merge, and a joint limit must hold whatever the precision.
    is_strict = not posed.platform.single or any(limit.rank == ALWAYS for limit in posed.limits)
    ranges = tuple(posed.model.input_span / posed.input_scale)
    found = _solved(pickle.dumps(astuple(programme)), ranges, is_strict, posed.platform.is_real_time)
    regions, form, tolerance = found
    if form is None:
        raise SpecError(
            f"solver='explicit' has too many regions here: {regions:,} among {PROBES:,} points alone, from "
            f"{len(programme.low)} rows of limits in {programme.size} dimensions; shorten control_horizon "
            f"(now {len(posed.model.blocks)} moves) or prediction_horizon (now {posed.model.horizon}), "
            "remove limits that seldom bind, or use solver='qp'."
        )
    most = (max_iterations or form.most) if isinstance(form, Starts) else 0
    return Law(programme, box, regions, form, tolerance, most)


@lru_cache(maxsize=4)
def _solved(
    pickled: bytes, ranges: tuple[float, ...], is_strict: bool, is_real_time: bool
) -> tuple[int, Chains | Starts | None, float]:
    """One command designs its controller several times, and each has a programme of its own."""
    programme = Programme(*pickle.loads(pickled))
    corners = list(itertools.product(*programme.corners.T)) if programme.size <= TREE_SIDES else []
    points = np.vstack([programme.samples(PROBES, 0), *corners])
    sides = np.array([programme.solve_within(point)[1] for point in points])
    met = np.unique(sides, axis=0)
    exact, close, most = MOST_MET
    tolerance = EXACT if is_strict or len(met) <= exact else CLOSE
    if corners and len(met) <= (2 * exact if is_strict else close):
        mirror = find_mirror(programme, points, sides) if len(met) > exact else None
        box = mirror.half(programme.corners) if mirror else Polytope.box(programme.corners)
        regions = find_regions(programme, box, [*met, *(-met if mirror else ())])
        if regions and (
            chains := find_chains(regions, programme.clips, tolerance * np.array(ranges), mirror)
        ):
            found = {(way * region.sides).tobytes() for region in regions for way in (1, -1 if mirror else 1)}
            return len(found), chains, tolerance
    if len(met) > most or programme.size > MOST_SIDES or len(programme.low) > MOST_ROWS:
        return len(met), None, 0.0
    starts = find_starts(programme, is_real_time)
    return len(met), starts if starts.usual < MOST_EXCHANGES else None, 0.0
