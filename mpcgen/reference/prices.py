"""How whole plans compare: by each rank's weighted squares of violations, and then by cost."""

import numpy as np

from ..formulation.levels import RANK_TIE
from ..spec.checks import Array
from .watched import Watched


def violations(watched: Watched, values: Array) -> Array:
    """Of each rank in turn, and then of the soft limits. `values` may have leading axes."""
    squares = (watched.beyond(values) ** 2 * watched.is_live).sum(axis=-2) * watched.weight
    return squares @ _members(watched)


def _members(watched: Watched) -> Array:
    return np.equal.outer(watched.rank, np.union1d(watched.rank, np.inf)).astype(float)


def rank_gaps(watched: Watched, first: Array, second: Array, is_exact: bool) -> Array:
    """How far each rank of the first price is above that of the second, or 0 where they tie."""
    share = max(1e-11 if is_exact else 1e-8, 16 * watched.resolution)
    rounding = (2 * watched.weight * (share * watched.span) ** 2 @ _members(watched))[:-1]
    gap, both = (first - second)[..., :-1], (first + second)[..., :-1]
    return gap * (gap**2 > both * (rounding + (0 if is_exact else RANK_TIE**2) * both))


def order(gaps: Array) -> float:
    """The first gap that is not 0."""
    return float(next((gap for gap in gaps if gap), 0.0))
