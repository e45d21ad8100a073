"""How whole plans compare: by each rank's violations, and then by cost."""

from typing import NamedTuple

import numpy as np

from ...formulation.levels import RANK_TIE
from ..parts import Part
from ..rows.rows import limit_reach
from ..rows.series import Series
from ..scaling import Posed


class Prices(NamedTuple):
    ranked: bool
    limits: bool
    reweighs: bool


def prices_part(posed: Posed, is_exact: bool) -> Part:
    """Prices that come from QPs are not exact: a rank's stage leaves a little that it could remove."""
    part, ranks = Part("solve/prices", Prices(posed.ranked, bool(posed.limits), posed.reweighs)), posed.ranks
    part.constant("COST", len(ranks), "its place in a price")
    part.constant("PRICES", len(ranks) + 1)
    part.constant("RANK_TIE", 0.0 if is_exact else RANK_TIE, "ranks tie within this part of their violations")
    if ranks:
        share = 2e-6 if posed.platform.single else 1e-11 if is_exact else 1e-8
        each = 2 * Series(posed).weight * (share * limit_reach(posed)) ** 2
        own = np.array([[block.rank == rank for block in posed.limits] for rank in ranks])
        part.table("rank_rounding", own @ each, "The price of what rounding does to each rank's limits.")
    return part
