"""For regions too many to store: a tree picks one nearby, and a few rows are then taken in or let go.

A stored region has a tableau: how each free row's value, each held row's multiplier and the first move
follow from each free row's multiplier and each held row's value. An exchange is one pivot on it.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from ....spec.checks import Array
from .programme import Programme
from .regions import planes_of
from .tree import Nodes, Tree

# A smaller pivot is that of a row which depends on the held ones.
DEPENDENT = 1e-4
MOST_EXCHANGES = 40
# k exchanges take a time of about rows x k x (k + 15). In real time they are capped where that reaches WORK,
# or sooner where all points finish; but later where more than the part UNFINISHED of them would not.
WORK, UNFINISHED = 7500, 0.01
# Beyond so many exchanges, a point that needs one more counts so many times as much.
EASY, DREAD = 4, 1.5
FIRST_SAMPLES, SAMPLES, RUN_SAMPLES, ROUNDS = 12_000, 50_000, 6000, 4
# In float32 the tree and the stored regions then take 240 KiB at most.
MOST_NODES, MOST_NUMBERS, MOST_STARTS, DEEPEST = 1400, 47_000, 100, 24


@dataclass(frozen=True, eq=False)
class Starts:
    """Leaf k of the `tree` starts from the region with `sides[k]`.

    All but a rare few points need the `usual` exchanges or fewer. `most` is the cap on them.
    """

    tree: Tree
    sides: Array
    usual: int
    most: int


def tableau(programme: Programme, sides: Array) -> Array:
    """Of shape (rows + inputs, rows)."""
    held, whole = np.flatnonzero(sides), np.vstack([programme.gram, programme.pushed])
    inverse = np.linalg.inv(whole[held][:, held])
    along = whole[:, held] @ inverse
    table = along @ whole[held] - whole
    table[:, held], table[held] = along, -along[: len(sides)].T
    table[np.ix_(held, held)] = -inverse
    return table


def exchanges_needed(programme: Programme, start: Array, points: Array) -> Array:
    """As the C goes about it. MOST_EXCHANGES stands for any more."""
    rows, needed = len(start), np.full(len(points), MOST_EXCHANGES)
    values = np.column_stack([points, np.ones(len(points))]) @ programme.on_sides(start)[1].T
    table, sides = tableau(programme, start)[None, :rows], np.tile(start, (len(points), 1))
    going, waiting = np.arange(len(points)), np.full(len(points), -1)
    for count in range(MOST_EXCHANGES):
        within = np.where(
            sides == 0, np.clip(values, programme.low, programme.high), (sides * values > 0) * values
        )
        goes = np.abs(within - values).max(axis=1) > 1e-9
        needed[going[~goes]] = count
        table = np.broadcast_to(table, (len(goes), rows, rows))
        going, table, values, sides, within, waiting = (
            a[goes] for a in (going, table, values, sides, within, waiting)
        )
        if not len(going):
            break
        each, misses = np.arange(len(going)), within - values
        is_leaning = (sides != 0) | (programme.ranges[2] != 0)
        row = np.where(waiting >= 0, waiting, (np.abs(misses) * (1 + is_leaning)).argmax(axis=1))
        if programme.has_dependent_rows:  # such a row waits until a held one has been let go
            rates = table[each, :, row] * sides * np.sign(misses[each, row, None])
            ratios = np.where(rates > DEPENDENT, (sides * values).clip(0) / rates.clip(DEPENDENT), np.inf)
            waits = (table[each, row, row] > -DEPENDENT) & np.isfinite(ratios).any(axis=1)
            is_free = sides[each, row] == 0
            waiting, row = np.where(waits & is_free, row, -1), np.where(waits, ratios.argmin(axis=1), row)
        column, across, side = table[each, :, row], table[each, row], sides[each, row]
        pivot = column[each, row].clip(max=-1e-12)
        step = np.where(side == 0, misses[each, row], -values[each, row]) / pivot
        values += column * step[:, None]
        values[each, row] = step + np.choose(side + 1, [programme.low[row], 0, programme.high[row]])
        sides[each, row] = np.where(side == 0, np.sign(step), 0)
        across /= pivot[:, None]
        table -= column[:, :, None] * across[:, None]
        table[each, :, row], table[each, row] = column / pivot[:, None], -across
        table[each, row, row] = 1 / pivot
    return needed


def find_starts(programme: Programme, is_real_time: bool) -> Starts:
    """Each round also learns from around the points that the last found hardest, and is tried on new ones."""
    rows, random = len(programme.low), np.random.default_rng(0)
    count = min(MOST_NUMBERS // ((rows + len(programme.law)) * (rows + programme.size + 2)), MOST_STARTS)
    points, sides = np.zeros((0, programme.size)), np.zeros((0, rows), np.int8)
    new, rounds = _samples(programme, FIRST_SAMPLES, 1), ROUNDS if is_real_time else 1
    for turn in range(1, rounds + 1):
        points, sides = (
            np.vstack([points, new]),
            np.vstack([sides, *(programme.solve_within(point)[1] for point in new)]),
        )
        starts, needed = _central(sides, count)
        if (
            turn == ROUNDS
        ):  # until now, and for starts that are far off, the rows that differ are guess enough
            is_near, needed = needed <= needed.min(axis=0) + 1, needed + 1
            for start, own, near in zip(starts, needed, is_near, strict=True):
                own[near] = exchanges_needed(programme, start, points[near])
        tree = _grow(programme, points, sides, (DREAD ** needed.T.clip(EASY, 20)).astype(np.float32))
        fresh = _samples(programme, SAMPLES if is_real_time else FIRST_SAMPLES, 1 + turn)
        leaves, counts = tree.leaves(fresh), np.zeros(len(fresh), int)
        for leaf, start in enumerate(starts):
            counts[leaves == leaf] = exchanges_needed(programme, start, fresh[leaves == leaf])
        hardest = fresh[np.argsort(-counts, kind="stable")[: len(fresh) // 60]]
        around = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3])[:, None, None] * random.normal(
            size=(6, *hardest.shape)
        )
        new = np.concatenate(hardest + around).clip(*programme.corners)
    affordable = int(np.sqrt(7.5**2 + WORK / (rows + len(programme.law))) - 7.5)
    usual = max(min(affordable, int(counts.max()) + 2), int(np.quantile(counts, 1 - UNFINISHED)))
    return Starts(tree, starts, usual, usual if is_real_time else MOST_EXCHANGES)


def _samples(programme: Programme, count: int, seed: int) -> Array:
    """Points all over the box, and runs of the closed loop, which keeps to thin parts of it."""
    random, points = np.random.default_rng(seed), programme.samples(count, seed)
    for k in range(1, min(count // 2, RUN_SAMPLES)):
        move = programme.solve_within(points[k - 1])[0]
        jumps = (k % 20 == 0) & (random.random(programme.size) < 0.4)
        points[k] = np.where(jumps, points[k], programme.advance @ np.append(points[k - 1], move))
        points[k] = points[k].clip(*programme.corners)
    return points


def _central(sides: Array, count: int) -> tuple[Array, Array]:
    """Sides from which no others differ in many rows, and by how much each point's differ from each."""
    kinds, which, often = np.unique(sides, return_inverse=True, return_counts=True, axis=0)
    marks = np.hstack([kinds > 0, kinds < 0]).astype(np.float32)

    def distances(rows: Array) -> Array:
        return rows.sum(axis=1)[:, None] + marks.sum(axis=1) - 2 * rows @ marks.T

    chosen, rows = [0 * sides[0]], [distances(0 * marks[:1])[0]]
    while len(chosen) < count and (nearest := np.min(rows, axis=0)).any():
        tried = np.argsort(-nearest * np.sqrt(often), kind="stable")[:200]
        best = tried[(DREAD ** np.minimum(distances(marks[tried]), nearest) @ np.sqrt(often)).argmin()]
        chosen.append(kinds[best])
        rows.append(distances(marks[[best]])[0])
    return np.array(chosen), np.array(rows, dtype=int)[:, which.ravel()]


def _grow(programme: Programme, points: Array, sides: Array, costs: Array) -> Tree:
    """Always parts the leaf that gains most by it. `costs` is what each start would cost each point."""
    whole, random = np.column_stack([points, np.ones(len(points))]), np.random.default_rng(0)
    known: dict[bytes, Array] = {}
    splits: dict[int, tuple[Array, int]] = {}
    waiting: list[tuple[float, int, Array]] = []
    members, depths = [np.arange(len(points))], [0]

    def consider(leaf: int) -> None:
        own = members[leaf]
        seen = own[:: len(own) // 3000 + 1]
        totals, least = costs[seen].sum(axis=0), costs[seen].min(axis=1)
        regrets = (costs[seen, totals.argmin()] - least).astype(float)
        if len(own) < 8 or depths[leaf] == DEEPEST or not regrets.any():
            return
        kinds = [sides[p] for p in random.choice(seen, 12, p=regrets / regrets.sum())]
        planes = np.vstack([known.setdefault(k.tobytes(), planes_of(programme, k)) for k in kinds])
        is_above = planes @ whole[seen].T > 0
        shares = is_above.mean(axis=1)
        if not len(tried := np.flatnonzero((shares > 0.05) & (shares < 0.95))):
            return
        above = is_above[tried].astype(np.float32) @ costs[seen]
        gains = totals.min() - above.min(axis=1) - (totals - above).min(axis=1)
        heapq.heappush(waiting, (-regrets.sum() * len(own) / len(seen), leaf, planes[tried[gains.argmax()]]))

    consider(0)
    while waiting and len(splits) < MOST_NODES:
        _, leaf, plane = heapq.heappop(waiting)
        is_above, splits[leaf] = whole[members[leaf]] @ plane > 0, (plane, len(members))
        for half in (~is_above, is_above):
            members.append(members[leaf][half])
            depths.append(depths[leaf] + 1)
            consider(len(members) - 1)
    nodes = Nodes(programme.size)

    def gather(leaf: int) -> int:
        if leaf not in splits:
            return -1 - int(costs[members[leaf]].sum(axis=0).argmin())
        plane, first = splits[leaf]
        return nodes.join(plane, gather(first), gather(first + 1))

    return nodes.tree(gather(0))
