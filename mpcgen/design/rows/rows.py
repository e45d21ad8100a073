"""The rows of a QP: the moves, their running sums, and then each limit at each sample."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...spec.checks import Array
from ...spec.signals import ALWAYS
from ..parts import Part, padded
from ..scaling import Cost, Posed
from .series import Series


class Bounds(NamedTuple):
    limited: bool
    vectors: bool
    saves_code: bool


class Limits(NamedTuple):
    in_flash: bool
    is_each_output: bool
    by_steps: bool
    consecutive: bool
    always: bool
    ranked: bool


class Scan(NamedTuple):
    scheduled: bool
    is_long: bool


class Guard(NamedTuple):
    bounds: bool


class Search(NamedTuple):
    bounds: bool
    screened: bool
    suspects: bool
    ranked: bool


def row_parts(posed: Posed, cost: Cost | None) -> Iterator[Part]:
    """`cost` is None where the Hessian changes from sample to sample."""
    vectors, model = posed.platform.vectors, posed.model
    scan = Part(f"rows/scan_{'vectors' if vectors else 'scalars'}", Scan(posed.scheduled, model.horizon > 16))
    yield bounds_part(posed)
    if not posed.limits:
        yield from (scan, Part("rows/only_bounds"))
        return
    series = Series(posed)
    yield from series.parts()
    yield from (limits_part(posed, series), scan)
    if ALWAYS in posed.ranks:
        yield guard_part(posed)
    screened = cost is not None and len(model.blocks) > 3 and not model.modes
    if cost is not None and screened:
        yield _screen(posed, series.matrix(cost)[series.of_limit])
    yield Part("rows/with_limits", Search(bool(posed.bounds), screened, not vectors, posed.ranked))


def guard_part(posed: Posed) -> Part:
    part = Part("rows/joint_guard", Guard(bool(posed.bounds)))
    part.constant(
        "ROUNDED_MISS", 1e-12 if posed.platform.single else 1e-20, "a squared violation that is none"
    )
    return part


def bounds_part(posed: Posed) -> Part:
    width, horizon, platform = posed.width.padded, posed.horizon.padded, posed.platform
    part = Part("rows/bounds", Bounds(bool(posed.bounds), platform.vectors, platform.saves_code))
    part.constant("BOUNDED", posed.model.planned, "the unknowns that are moves")
    part.constant("SUM_ROWS", width, "rows below this bound the moves")
    part.constant("LIMIT_ROWS", 2 * width, "then sums of moves; from here, HORIZON_PADDED rows per limit")
    part.constant("TYPICAL_MOVE", _typical_move(posed), "the scale of the tightest limit")
    part.constant("ROUNDING", (2 if platform.single else 16) * platform.epsilon, "the error per unit summed")
    part.reals("row_low", (2 * width,), "the lower bounds on the moves and their sums")
    part.reals("row_high", (2 * width,), "the upper bounds on the moves and their sums")
    part.reals("excess", (max(2 * width, horizon),), "work space for the rows' violations")
    part.reals("trial", (2 * width,), "a change of the moves, and its sums")
    return part


def limits_part(posed: Posed, series: Series) -> Part:
    model, blocks, single, horizon = posed.model, posed.limits, posed.platform.single, posed.horizon.padded
    is_each_output = (series.of_limit == np.arange(len(blocks))).all()
    by_steps, consecutive = model.fixed and not model.modes, set(model.blocks[:-1]) <= {1}
    settings = Limits(model.fixed, is_each_output, by_steps, consecutive, ALWAYS in posed.ranks, posed.ranked)
    part = Part("rows/limits", settings)
    scale = series.scale[series.of_limit]
    weight, stages = series.weight, [[*posed.ranks, None].index(block.rank) for block in blocks]
    part.table("limit_series", series.of_limit, "What each limit watches: an output or, after those, a sum.")
    part.table("limit_to_scaled", 1 / scale, "From the user's units to each limit's scaled ones.")
    part.table(
        "limit_nominal", [float(b.nominal) for b in blocks], "Each limit's value at the nominal point."
    )
    part.table(
        "dead_time", series.dead_samples[series.of_limit], "Each limit's samples that no move reaches."
    )
    part.constant("CROSSING", 1e-5 if single else 1e-7, "the part of a limit's scale that is no crossing")
    part.table("limit_reach", limit_reach(posed), "The most that a plan adds to each limit's scale.")
    part.table("limit_weight", weight, "The weight on each limit's violations.")
    part.table(
        "softness",
        [block.rank is None for block in blocks] / weight,
        "The violation of each limit that a unit multiplier buys.",
    )
    part.table("limit_rank", stages, "Each limit's place in the order of ranks. Soft ones come last.")
    part.constant("RANKS", len(posed.ranks))
    part.constant("FIRST_RANK", int(ALWAYS in posed.ranks), "joint limits on inputs come before it")
    part.constant("HARD_LEEWAY", 1e-6 if single else 1e-12, "the part that a ranked limit lets pass")
    samples = horizon if posed.scheduled else 1
    part.constant("LIMIT_SAMPLES_PADDED", samples)
    part.reals("limited", (len(blocks), horizon), "what each limit watches, as predicted under the moves")
    part.reals("limit_low", (len(blocks), samples), "each limit's min, scaled, from its present value")
    part.reals("limit_high", (len(blocks), samples), "each limit's max, scaled, from its present value")
    part.integers("near_limit", (len(blocks),), "whether a limit's prediction had to be worked out")
    return part


def travel(posed: Posed) -> Array:
    """How far each input may be expected to go within one plan, scaled."""
    return np.minimum(posed.model.input_span, 20 * posed.bounds_on("move")[1]) / posed.input_scale


def _typical_move(posed: Posed) -> float:
    bounded = [block.terms[0].signal for block in posed.bounds]
    return float(np.append(travel(posed)[bounded], _reach(posed, 20)).min())


def limit_reach(posed: Posed) -> Array:
    return _reach(posed, 10)


def _reach(posed: Posed, distances: float) -> Array:
    """Each limit's scaled span, but no more than so many distances from nominal to its nearer side."""
    series, spans = Series(posed), []
    for block in posed.limits:
        away = [abs(side - block.nominal) for side in (block.low, block.high)]
        nearest = min((each for each in away if each > 1e-9 * abs(block.nominal)), default=np.inf)
        spans.append(min(block.span, distances * nearest))
    return spans / series.scale[series.of_limit]


def _screen(posed: Posed, matrix: Array) -> Part:
    """A move's response lies close to a blend of the first and the last move's."""
    starts = posed.model.starts
    part = Part("rows/screen")
    by_move, share = matrix.reshape(*matrix.shape[:2], -1, posed.inputs), (1 - starts / starts[-1])[:, None]
    error = np.abs(by_move - share * by_move[:, :, :1] - (1 - share) * by_move[:, :, -1:]).max(axis=1)
    part.table("early_share", share.ravel(), "How much of each move counts as made with the first.")
    table = padded(error.reshape(len(matrix), -1), posed.width.padded)
    part.table("screening_error", table, "The most that this changes each limit, per unit of each move.")
    return part
