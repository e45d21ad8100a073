"""A tree that gives one input's move: each leaf is a short chain of laws, joined by min and max.

The move is continuous and piecewise affine, so near a few regions it is the least or the most of their laws.
That takes far less memory than to part every two regions by planes. A chain is checked at each vertex of
each piece of a region in its leaf, which proves it for the whole leaf.
"""

from dataclasses import dataclass

import numpy as np

from ....spec.checks import Array
from .mirror import Mirror
from .polytope import THIN, Polytope
from .regions import Region
from .tree import Nodes, Tree

# At each node so many planes of each kind are tried, on about so many vertices.
TRIED, WITNESSES = 60, 4000
# Among fewer pieces than this, each one's own law may stand for others too.
FEW = 150
# The depth to aim for at most, with the chains. Longer chains save memory and cost time, but one of
# up to SHORT laws is quicker than more planes.
DEEPEST, SHORT = 16, 4
# More laws in one tree, or more vertices at all nodes together, would take over a minute.
MOST_LAWS, MOST_EFFORT = 1400, 36e6
# Of the tables in float32, which leaves room for the code in 256 KiB.
MOST_BYTES = 230 * 1024
# A cell no thicker than this is within a few roundings of its neighbours in float32.
SLIVER = 10 * THIN


@dataclass(frozen=True, eq=False)
class Chains:
    """The `tree` has a root for each input, and its leaves are places in `links`.

    A link is k + 1 for the max with law k, and minus that for the min. 0 ends a chain. `depth` is the most
    planes and laws that a point meets, in all the trees together.
    """

    tree: Tree
    laws: Array
    links: Array
    longest: int
    depth: int
    mirror: Mirror | None


def find_chains(
    regions: list[Region], clips: Array, tolerances: Array, mirror: Mirror | None
) -> Chains | None:
    """Each input's move within its tolerance. None where that is too large."""
    builder = _Builder(regions)
    try:
        roots, depths = zip(
            *(builder.tree(j, clips[j], tolerances[j]) for j in range(len(clips))), strict=True
        )
    except TooLarge:
        return None
    laws = np.frombuffer(b"".join(builder.used)).reshape(len(builder.used), -1)
    tree, links = builder.nodes.tree(*roots), np.array(builder.links)
    if 4 * (tree.planes.size + laws.size) + 2 * (tree.nodes.size + links.size) > MOST_BYTES:
        return None
    return Chains(tree, laws, links, max(map(len, builder.chains)), sum(depths) + bool(mirror), mirror)


class TooLarge(Exception):
    """The tree would take too long to build."""


@dataclass(frozen=True, eq=False)
class _Cell:
    """Pieces of regions. Each piece has a law that is close enough on all of it."""

    pieces: list[Polytope]
    regions: Array
    laws: Array


class _Builder:
    def __init__(self, regions: list[Region]) -> None:
        self.regions, self.effort = regions, MOST_EFFORT
        self.planes, self.shapes = _on_shared_planes(regions)
        self.nodes = Nodes(self.planes.shape[1] - 1)
        self.used: dict[bytes, int] = {}
        self.chains: dict[tuple[int, ...], int] = {}
        self.links: list[int] = []

    def tree(self, j: int, clips: Array, tolerance: float) -> tuple[int, int]:
        """The root, and the most planes and laws on any way from it. `clips` marks the rows that bound it."""
        self._own = np.array([region.law[j] for region in self.regions])
        _, firsts, self._law_of = np.unique(self._own.round(9) + 0.0, True, True, axis=0)
        self._laws, self._law_of = self._own[firsts], self._law_of.ravel()
        # Where the move is at a bound, anything beyond it will do. Where nothing is held, it is exact.
        sides = np.array([region.sides for region in self.regions])
        near = np.where(sides.any(axis=1), tolerance, min(tolerance, 100 * THIN))
        self._under, self._over = (np.where(way * (sides @ clips) > 0, np.inf, near) for way in (-1, 1))
        every, fits = np.arange(len(self.regions)), []
        for part in np.array_split(every, len(every) // 50 + 1):
            cell = _Cell([self.shapes[r] for r in part], part, self._law_of[part])
            fits.append(np.logical_and(*self._fit(cell, np.arange(len(self._laws)))))
        laws = _cover(np.hstack(fits))
        if (count := len(np.unique(laws))) > MOST_LAWS:
            raise TooLarge
        self._aim = min(round(2 * np.log2(count)) + 1, DEEPEST)
        return self._branch(_Cell(self.shapes, every, laws), 0)

    def _fit(self, cell: _Cell, laws: Array) -> tuple[Array, Array]:
        """Whether each law is high enough all over each piece, and whether it is low enough."""
        vertices, starts, counts = _vertices(cell.pieces)
        own = np.einsum("vi,vi->v", vertices, np.repeat(self._own[cell.regions], counts, axis=0))
        errors = self._laws[laws] @ vertices.T - own
        is_own = laws[:, None] == cell.laws
        return (
            is_own | (np.minimum.reduceat(errors, starts, axis=1) >= -self._under[cell.regions]),
            is_own | (np.maximum.reduceat(errors, starts, axis=1) <= self._over[cell.regions]),
        )

    def _branch(self, cell: _Cell, depth: int) -> tuple[int, int]:
        self.effort -= sum(len(piece.vertices) for piece in cell.pieces) + 1000
        if self.effort < 0:
            raise TooLarge
        links: list[tuple[int, bool]] = []
        if len(cell.pieces) < 4 * FEW:
            laws = np.unique([*cell.laws, *(self._law_of[cell.regions] if len(cell.pieces) < FEW else ())])
            is_high, is_low = self._fit(cell, laws)
            cell = _Cell(cell.pieces, cell.regions, laws[_cover(is_high & is_low)])
            found = _chain(is_high, is_low, max(self._aim - depth, SHORT))
            links = [(laws[law], is_larger) for law, is_larger in found]
        if links:
            return self._leaf(links), len(links)
        if (parting := self._best_plane(cell)) is None:
            return self._leaf([(_law_of_sliver(cell), True)]), 1
        plane, below, above = parting
        halves = [
            piece.cut(plane, -1) if is_cut else [piece, piece]
            for piece, is_cut in zip(cell.pieces, below & above, strict=True)
        ]
        (first, longest), (second, other) = (
            self._branch(
                _Cell([halves[i][way] for i in kept], cell.regions[kept], cell.laws[kept]), depth + 1
            )
            for way, kept in enumerate(map(np.flatnonzero, (below, above)))
        )
        return self.nodes.join(plane, first, second), (first != second) + max(longest, other)

    def _leaf(self, links: list[tuple[int, bool]]) -> int:
        chain = tuple(
            (1 if is_larger else -1) * self.used.setdefault(self._laws[law].tobytes(), len(self.used) + 1)
            for law, is_larger in links
        )
        if chain not in self.chains:
            self.chains[chain] = len(self.links)
            self.links += [*chain, 0]
        return -1 - self.chains[chain]

    def _best_plane(self, cell: _Cell) -> tuple[Array, Array, Array] | None:
        """The one that leaves the fewest laws on each side, and which pieces reach below and above it."""
        laws, labels = np.unique(cell.laws, return_inverse=True)
        vertices, starts, counts = _vertices(cell.pieces)
        owners = np.repeat(labels, counts)
        order, totals = np.argsort(owners, kind="stable"), np.bincount(owners)
        ranks = np.arange(len(order)) - np.repeat(np.cumsum(totals) - totals, totals)
        chosen = order[ranks % (totals // (WITNESSES // len(laws) + 5) + 1)[owners[order]] == 0]
        planes = self._candidates(cell, laws, labels)
        heights, groups = planes @ vertices[chosen].T, np.flatnonzero(np.diff(owners[chosen], prepend=-1))
        shares = np.array(
            [np.add.reduceat(way * heights > 4 * THIN, groups, axis=1, dtype=np.int32) for way in (-1, 1)]
        )
        # A law that only just reaches into a side is likely to be merged there, so it counts for less.
        sizes = ((shares / shares.sum(axis=0).clip(1)) ** 0.4).sum(axis=2)
        for plane in planes[np.lexsort([(sizes**8).sum(axis=0).astype(np.float32), ~sizes.all(axis=0)])]:
            heights = vertices @ plane
            below, above = (np.maximum.reduceat(way * heights, starts) > 2 * THIN for way in (-1, 1))
            if below.any() and above.any():
                return plane, below, above
        return None

    def _candidates(self, cell: _Cell, laws: Array, labels: Array) -> Array:
        """The facets that most laws border on, and where two laws that share one are equal."""
        faces = np.concatenate([piece.faces for piece in cell.pieces])
        owners = np.repeat(labels, [len(piece.faces) for piece in cell.pieces])
        numbers, owners = np.divmod(np.unique((faces * len(laws) + owners)[faces >= 0]), len(laws))
        distinct, borders = np.unique(numbers, return_counts=True)
        ranked = np.argsort(-borders, kind="stable")[: np.clip((borders > 1).sum(), 10, TRIED)]
        pairs = np.transpose(np.triu_indices(len(laws), 1)) if len(laws) < 12 else None
        if pairs is None:
            pairs = np.column_stack([owners[:-1], owners[1:]])[np.diff(numbers) == 0]
            pairs, counts = np.unique(pairs, return_counts=True, axis=0)
            pairs = pairs[np.argsort(-counts, kind="stable")[:TRIED]]
        equal = self._laws[laws[pairs[:, 0]]] - self._laws[laws[pairs[:, 1]]]
        norms = np.linalg.norm(equal[:, :-1], axis=1, keepdims=True)
        return np.vstack([(equal / norms.clip(1e-300))[norms[:, 0] > 1e-9], self.planes[distinct[ranked]]])


def _vertices(pieces: list[Polytope]) -> tuple[Array, Array, Array]:
    counts = np.array([len(piece.vertices) for piece in pieces])
    return np.concatenate([piece.vertices for piece in pieces]), np.cumsum(counts) - counts, counts


def _law_of_sliver(cell: _Cell) -> int:
    """Where many regions meet, cuts leave cells too thin to cut again. The widest piece stands for all."""
    vertices = _vertices(cell.pieces)[0][:, :-1]
    across = np.linalg.svd(vertices - vertices.mean(axis=0), full_matrices=False)[2][-1]
    if np.ptp(vertices @ across) > SLIVER:
        raise TooLarge
    return int(cell.laws[np.argmax([np.ptp(piece.vertices, axis=0).sum() for piece in cell.pieces])])


def _cover(fits: Array) -> Array:
    """For each piece, one of a few laws that between them fit all."""
    chosen, counts = np.full(fits.shape[1], -1), fits.sum(axis=1)
    while counts[best := counts.argmax()]:
        is_new = fits[best] & (chosen < 0)
        chosen[is_new], counts = best, counts - fits[:, is_new].sum(axis=1)
    return chosen


def _chain(is_high: Array, is_low: Array, longest: int) -> list[tuple[int, bool]]:
    """From its last link back. The min with a law that is nowhere too low settles where it is low enough."""
    links: list[tuple[int, bool]] = []
    while len(links) < longest:
        never_low, never_high = is_high.all(axis=1), is_low.all(axis=1)
        if (fits := never_low & never_high).any():
            return [(int(fits.argmax()), True), *reversed(links)]
        settled = np.array(
            [
                (is_low & ~is_low.all(axis=0)).sum(axis=1) * never_low,
                (is_high & ~is_high.all(axis=0)).sum(axis=1) * never_high,
            ]
        )
        is_larger, law = np.unravel_index(settled.argmax(), settled.shape)
        if not settled[is_larger, law]:
            break
        links.append((int(law), bool(is_larger)))
        is_high, is_low = (
            (is_high[:, ~is_high[law]], is_low) if is_larger else (is_high, is_low[:, ~is_low[law]])
        )
    return []


def _on_shared_planes(regions: list[Region]) -> tuple[Array, list[Polytope]]:
    """Every facet's plane, once, and the shapes with their faces numbered by those."""
    numbers: dict[bytes, int] = {}
    planes: list[Array] = []
    shapes = []
    for region in regions:
        shape, facets = region.shape, region.shape.facets()
        faces = shape.faces[facets]
        for place in np.flatnonzero(faces >= 0):
            plane = region.planes[faces[place]]
            plane = plane * np.sign(plane @ np.cos(np.arange(len(plane))))
            faces[place] = numbers.setdefault((plane.round(9) + 0.0).tobytes(), len(numbers))
            planes += [plane] * (len(numbers) > len(planes))
        shapes.append(Polytope(shape.vertices, shape.touches[:, facets], faces))
    return np.array(planes).reshape(-1, regions[0].law.shape[1]), shapes
