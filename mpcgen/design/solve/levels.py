"""Branch and bound over the levels of some inputs, on top of the condensed QP."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...formulation.levels import node_bound
from ...spec.checks import Array
from ..parts import Part, padded
from ..rows.series import Series
from ..scaling import Posed
from .prices import prices_part

# A QP counts as so many nodes.
QP_NODES = 4
# A window has about so many plans.
WINDOW_PLANS = 256


class Tree(NamedTuple):
    mixed: bool
    solves_nodes: bool
    limits: bool
    ranked: bool
    reweighs: bool
    skips_dual: bool


def search_parts(posed: Posed, max_iterations: int | None) -> Iterator[Part]:
    if not (blocks := posed.formulation.levels):
        return
    mixed = len(blocks) < posed.inputs
    solves_nodes = mixed or posed.formulation.tunable
    settings = Tree(mixed, solves_nodes, bool(posed.limits), posed.ranked, posed.reweighs, posed.skips_dual)
    moves = np.arange(len(posed.model.blocks))
    unknowns = np.add.outer(moves * posed.inputs, [block.signal for block in blocks]).ravel()
    yield prices_part(posed, is_exact=not solves_nodes)
    yield _tree(posed, settings, unknowns)
    yield _many_qps(posed, settings, unknowns) if solves_nodes else _one_qp(posed, settings)
    yield _search(posed, settings, len(unknowns), max_iterations)


def _tree(posed: Posed, settings: Tree, unknowns: Array) -> Part:
    part, depth = Part("solve/levels/tree", settings), len(unknowns)
    width = posed.platform.rounded(depth)
    # The inverse Hessian of these inputs as L D L', in the order of time, with every other unknown left free.
    spread = linalg.solve_triangular(posed.cost().root, posed.model.sums[unknowns].T, trans="T")
    root = np.asarray(np.linalg.qr(spread, mode="r"))
    give, is_known = np.diag(root) ** 2, not posed.formulation.tunable
    part.constant("DEPTH", depth, "the moves of the inputs that have levels")
    part.constant("DEPTH_PADDED", width)
    part.table("level_pivot", is_known / give, "The least cost of missing each aim by 1.")
    part.table("level_give", is_known * give / 2, "How far a unit of slope shifts each aim.")
    follow = is_known * np.triu(root / np.diag(root)[:, None], 1)
    part.table("level_follow", padded(follow, width), "How the later aims follow a unit of each miss.")
    part.integers("fixed", (), "the depth down to which the QP's inputs are bound to their choices")
    part.integers("best_level", (depth,), "the levels of the best plan so far")
    part.reals(
        "aim", (depth + 1, width), "where the inputs would go from each depth on, were there no levels"
    )
    part.reals("slope", (depth if settings.solves_nodes else 1, depth), "the cost's slope at a QP's plan")
    part.reals("lowest_way", (depth,), "the scaled way to the lowest level that each move can reach")
    part.reals("highest_way", (depth,), "the scaled way to the highest level that each move can reach")
    part.reals("price", (depth + 1, len(posed.ranks) + 1), "a bound on the plans below each depth")
    return part


def _one_qp(posed: Posed, settings: Tree) -> Part:
    part, depth, horizon = Part("solve/levels/one_qp", settings), posed.unknowns, posed.horizon.padded
    part.reals("middle_way", (depth,), "the scaled way to the middle of the levels")
    if not posed.limits:
        return part
    series, rows = Series(posed), (len(posed.limits), horizon)
    matrix = series.matrix(posed.cost())[series.of_limit] @ np.linalg.inv(posed.model.sums).round()
    response = padded(matrix.transpose(2, 0, 1), horizon)
    halves = np.array([np.ptp(block.values) / 2 for block in posed.formulation.levels]) / posed.input_scale
    reach = np.abs(response) * np.resize(halves, depth)[:, None, None]
    later = np.concatenate([np.cumsum(reach[:0:-1], axis=0)[::-1], 0 * reach[:1]])
    part.table(
        "level_response", response, "What a unit of an input adds to each limit, from one move to the next."
    )
    part.table("level_reach", later, "How far the moves below each depth can take each row from its middle.")
    part.reals("middle", (depth + 1, *rows), "each row, with the inputs below each depth at their middles")
    part.reals("row_push", rows, "each row's multiplier")
    part.reals("row_below", rows, "how far each row may fall from where it is counted")
    part.reals("row_above", rows, "how far each row may rise from where it is counted")
    part.reals("own_cost", (depth + 1,), "the bound at each depth, without the limits' share")
    return part


def _many_qps(posed: Posed, settings: Tree, unknowns: Array) -> Part:
    part, depth, width = Part("solve/levels/many_qps", settings), len(unknowns), posed.width.padded
    depths = np.full(width, -1)
    depths[unknowns] = np.arange(depth)
    part.table("depth_of", depths, "The depth that chooses each unknown, or -1.")
    part.constant(
        "CUT_MARGIN", 100 * posed.platform.epsilon, "the part of the dual method's cost that is rounding"
    )
    part.reals("free_moves", (2 * width,), "the best moves without limits, and their sums")
    part.reals("free_way", (posed.unknowns,), "the cost's unit triangle times those moves")
    part.reals("best_moves", (posed.unknowns,), "the moves of the best plan so far")
    part.reals("staying", (), "how much more than those without limits it costs to make no moves")
    part.reals("cut_off", (), "the cost at which the dual method gives a node up")
    part.integers("centre", (depth + 1,), "the depth of the last QP above each")
    part.integers("is_tight", (depth + 1,), "whether a QP at each depth would find nothing new")
    part.integers("doubts", (), "the QPs of this step that were not solved")
    return part


def _search(posed: Posed, settings: Tree, depth: int, max_iterations: int | None) -> Part:
    part, blocks = Part("solve/levels/search", settings), posed.formulation.levels
    are_quick = not (settings.solves_nodes or posed.platform.is_real_time)
    part.constant("NODES", node_bound(depth, max_iterations, are_quick), "per step")
    part.constant("QP_NODES", QP_NODES * settings.solves_nodes, "that a QP counts as")
    # A dwell leaves fewer plans, so the window can be longer.
    length = np.mean(posed.model.blocks)
    choices = np.mean([np.log(len(b.values)) / np.sqrt(max(b.dwell / length, 1)) for b in blocks])
    part.constant(
        "WINDOW", max(int(np.log(WINDOW_PLANS) / choices), 2), "the depths that are varied together"
    )
    part.constant("LARGEST_PRICE", float(np.finfo(posed.platform.precision).max) / 4, "more is an overflow")
    part.table(
        "next_move",
        posed.model.following,
        "The last move made by one sample after each.",
    )
    part.reals("best_price", (len(posed.ranks) + 1,), "the price of the best plan so far")
    part.reals("cheapest", (depth,), "the scaled way to the cheapest value at each depth")
    part.integers("has_price", (), "whether the best plan has been priced")
    for side, way in (("up", "above"), ("down", "below")):
        part.integers(f"next_{side}", (depth,), f"the next level to try {way} the cheapest value")
        part.integers(f"{side}s_left", (depth,), f"how many are left {way} it")
    return part
