"""Lays an explicit law out as tables."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....spec.checks import Array
from ....spec.signals import ALWAYS
from ...parts import Part, padded
from ...platform import Span
from ...predict.held import Held
from ...predict.linear import LinearPredictor
from ...rows.series import Series
from ...scaling import Posed
from ..folded import prediction_part
from .chains import Chains
from .exchanges import DEPENDENT, Starts, tableau
from .law import Law
from .tree import Tree

Terms = list[tuple[float, str, int]]


class Point(NamedTuple):
    sides: list[tuple[str, Terms]]


class Crossing(NamedTuple):
    limits: list[tuple[int, float, Terms]]


class Fixed(NamedTuple):
    bounds: bool
    limits: bool
    joints: bool


class Mirrored(NamedTuple):
    mirrored: bool


class Exchanges(NamedTuple):
    has_dependent_rows: bool


def explicit_parts(posed: Posed, predictor: LinearPredictor, law: Law) -> Iterator[Part]:
    held = Held(predictor)
    yield from (prediction_part(posed, predictor, posed.inputs), _fixed(posed, held), _tree(law.form.tree))
    yield _chains(law.form) if isinstance(law.form, Chains) else _exchanges(posed, law, law.form)
    sides = [(side.name, _terms(row, held)) for side, row in zip(law.box.sides, law.box.rows, strict=True)]
    yield (part := Part("solve/explicit/box", Point(sides)))
    part.constant("SIDES", len(sides), "of the box")
    part.constant("BOX_ROOM", 1e-5 if posed.platform.single else 1e-9, "no further out is in the box")
    part.table("box_low", law.box.low, "Where the box begins.")
    part.table("box_high", law.box.high, "Where the box ends.")
    yield _crossing(posed)


def _terms(row: Array, held: Held) -> Terms:
    """Each factor, and the kind and number of what it multiplies."""
    is_real = np.abs(row) * np.abs(held.reachable).max(axis=1) > 1e-14 * np.abs(row @ held.reachable).max()
    return [(float(row[i]), *held.entries[i]) for i in np.flatnonzero(is_real)]


def _fixed(posed: Posed, held: Held) -> Part:
    joints = any(limit.joint is not None for limit in posed.limits)
    part = Part("solve/explicit/fixed", Fixed(bool(posed.bounds), bool(posed.limits), joints))
    inputs, limits = np.zeros((posed.inputs, 3), int), np.zeros((len(posed.limits), 2), int)
    for kind, place in (held.entries[i] for i in held.rows["limit"].argmax(axis=1)):
        if kind.startswith("limit"):
            limits[place, ("limit_min", "limit_max").index(kind)] = 1
        else:
            inputs[place, ("input_min", "input_max", "max_move").index(kind)] = 1
    for k, limit in enumerate(posed.limits):  # a circle's min is ignored
        limits[k, 0] |= limit.joint is not None and sum(b.joint == limit.joint for b in posed.limits) > 1
    part.table("input_changes", inputs, "Whether each input's min, max and max_move are sides of the box.")
    if posed.limits:
        part.table("limit_changes", limits, "Whether each other limit's min and max may be set.")
    return part


def _tree(tree: Tree) -> Part:
    """Its tables are flat, which saves a multiplication at each look-up."""
    part, size = Part("solve/explicit/tree"), tree.planes.shape[1]
    part.constant("DEPTH", tree.depth, "the most planes on any way through the tree")
    roots, ways = (
        np.where(each < 0, each, 3 * each) for each in (np.array(tree.roots), tree.nodes[:, :0:-1])
    )
    nodes = np.column_stack([ways, size * tree.nodes[:, 0]])
    planes, nodes = (
        padded(each.ravel(), max(each.size, size)) for each in (tree.planes, nodes)
    )  # never empty
    part.table("roots", roots, "Where each tree begins.")
    part.table("planes", planes, "Each plane's factors on the point, and then its constant.")
    part.table(
        "nodes", nodes, "Where each node goes on above its plane and below, and that plane. -1 - k is leaf k."
    )
    return part


def _chains(chains: Chains) -> Part:
    part = Part("solve/explicit/chains", Mirrored(chains.mirror is not None))
    if chains.mirror:
        part.table("mirror_plane", chains.mirror.plane, "The tree is for the points below this plane.")
        part.table("mirror_sum", 2 * chains.mirror.centre, "What a point and its mirror image add up to.")
    part.constant("LONGEST_CHAIN", chains.longest, "the most laws in a leaf")
    part.table(
        "laws", chains.laws, "Each law's scaled move: its factors on the point, and then its constant."
    )
    part.table(
        "links", chains.links, "Each leaf's laws, from 1: negated for a min, else for a max. 0 ends them."
    )
    return part


def _exchanges(posed: Posed, law: Law, starts: Starts) -> Part:
    programme, platform = law.programme, posed.platform
    rows = len(programme.low)
    span, chunks = platform.span(rows + posed.inputs), math.ceil((rows + posed.inputs) / 16)
    if not platform.vectors:  # here nothing but the sums needs registers
        span = Span(chunks * (chunk := math.ceil((rows + posed.inputs) / chunks)), chunk)
    part = Part("solve/explicit/exchanges", Exchanges(programme.has_dependent_rows))
    part.constant("ROWS", rows, "of limits; the first moves follow them")
    part.constant("ROWS_PADDED", span.padded)
    part.constant("ROWS_CHUNK", span.chunk)
    part.constant("SCAN_CHUNK", max(size for size in range(1, 11) if rows % size == 0))
    part.constant("MOST_EXCHANGES", law.most_exchanges)
    part.constant("DEPENDENT", DEPENDENT, "a smaller pivot is that of a row which depends on the held ones")
    size = np.abs(programme.values).max()
    part.constant("NO_MISS", float(size * (1e-7 if platform.single else 1e-12)), "less is rounding")
    values = np.array([np.vstack(programme.on_sides(sides)[::-1]).T for sides in starts.sides])
    centre, reach, lean = programme.ranges
    values[:, -1, :rows] -= centre * (starts.sides == 0)
    tables = [tableau(programme, sides).T for sides in starts.sides]
    part.table(
        "start_side", starts.sides.astype(int), "Where each start holds each row: at -1, at 1, or nowhere."
    )
    part.table(
        "start_value",
        padded(values, span.padded),
        "Each free row's value, held row's multiplier and move, from the point and then a constant.",
    )
    part.table(
        "start_column",
        padded(np.array(tables), span.padded),
        "What those gain per unit of each free row's multiplier, or held row's value.",
    )
    part.table("no_column", np.zeros(span.chunk), "For a row that has been exchanged.")
    part.table("free_reach", reach, "How far from its centre each free row may be.")
    part.table("free_lean", lean, "Or, where it has one bound, on which side of that.")
    part.reals("row_value", (span.padded,), "each free row's value, held row's multiplier, and move")
    part.reals("row_reach", (rows,), "how far from zero each of those may be")
    part.reals("row_lean", (rows,), "or on which side of it")
    part.reals("share", (law.most_exchanges,), "what each column so far adds to the next")
    part.reals("untouched", (span.padded,), "1 for a row that has not been exchanged, else 0")
    part.reals("column", (law.most_exchanges, span.padded), "the column of each exchange so far")
    part.reals("column_gain", (law.most_exchanges,), "one over its pivot, negated where its row was free")
    part.integers("row_side", (rows,), "where each row is held")
    return part


def _crossing(posed: Posed) -> Part:
    limits = [
        (k, limit.nominal, [(float(term.factor), str(term.kind), term.signal) for term in limit.terms])
        for k, limit in enumerate(posed.limits)
        if limit.rank != ALWAYS
    ]
    part = Part("solve/explicit/crossing", Crossing(limits))
    part.constant("CROSSING", 1e-5 if posed.platform.single else 1e-7, "a smaller part of a limit is none")
    if (series := Series(posed)).sums:
        part.constant("FIRST_SUM", len(posed.limits) - len(series.sums), "the later limits are on sums")
        counts = {
            "input": posed.inputs,
            "output": posed.outputs,
            "disturbance": posed.model.disturbances or 1,
        }
        for kind, count in counts.items():
            part.table(f"sum_{kind}", series.factors(kind, count), f"The factor of each sum on each {kind}.")
    return part
