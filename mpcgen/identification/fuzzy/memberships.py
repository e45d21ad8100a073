"""The sets of a rule base as a vector of parameters, bounded so that no set turns sharp or changes place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...spec.checks import Array
from ...spec.fuzzy import partition
from ...spec.sets import Bell, FuzzySet, Gaussian

# A center may move this part of the way to its neighbour, so a gap never falls below 30 % of what it was.
REACH = 0.35
# A width may shrink or grow by this factor.
STRETCH = 2.0


@dataclass(frozen=True, eq=False)
class Axis:
    """The sets on one premise. Triangles have rising centers and no widths: each ends at the next one's peak.

    `signal` counts through the inputs, the disturbances and the outputs.
    """

    signal: int
    ago: int
    shape: str
    centers: Array
    widths: Array
    slopes: Array

    @property
    def size(self) -> int:
        return len(self.centers) + len(self.widths)

    def placed(self, shifts: Array) -> tuple[Array, Array]:
        """The centers and widths, for rows of parameters that each lie between -1 and 1."""
        moves, count = shifts[:, : len(self.centers)], len(self.centers)
        if self.shape == "triangle":
            gaps = np.diff(self.centers)
            room = np.where(moves < 0, np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
        else:
            room = 2 * self.widths
        return self.centers + REACH * room * moves, self.widths * STRETCH ** shifts[:, count:]

    def sets(self, shifts: Array) -> list[FuzzySet]:
        centers, widths = (values[0].tolist() for values in self.placed(shifts[None]))
        if self.shape == "triangle":
            return partition(centers, "triangle")
        if self.shape == "bell":
            return [Bell(*values) for values in zip(centers, widths, self.slopes, strict=True)]
        return [Gaussian(*values) for values in zip(centers, widths, strict=True)]

    def degrees(self, x: Array, centers: Array, widths: Array) -> Array:
        """The memberships of x, along a new last axis. Each column of x has its own row of sets."""
        offsets = x[..., None] - centers
        if self.shape == "triangle":
            passed = np.clip(offsets[..., :-1] / (centers[:, 1:] - centers[:, :-1]), 0.0, 1.0)
            result = np.ones_like(offsets)
            result[..., 1:] = passed
            result[..., :-1] -= passed
            return result
        if self.shape == "bell":
            return 1 / (1 + np.abs(offsets / widths) ** (2 * self.slopes))
        return np.exp(-0.5 * (offsets / widths) ** 2)


@dataclass(frozen=True, eq=False)
class Memberships:
    """`table[axis, rule]` is the index of the set that a rule has on that axis."""

    axes: Sequence[Axis]
    table: Array
    conjunction: str = "product"

    @cached_property
    def size(self) -> int:
        return sum(axis.size for axis in self.axes)

    def split(self, shifts: Array) -> list[Array]:
        return np.split(shifts, np.cumsum([axis.size for axis in self.axes])[:-1], axis=-1)

    def rule_sets(self, shifts: Array) -> list[list[FuzzySet]]:
        """For each rule, its set on each axis."""
        sets = [axis.sets(own) for axis, own in zip(self.axes, self.split(shifts), strict=True)]
        return [[own[index] for own, index in zip(sets, row, strict=True)] for row in self.table.T]

    def run(self, shifts: Array, local: Array, v: Array, before: Array, start: Array) -> Array:
        """The free run of a batch of models, of shape (samples, batch, outputs), as a controller predicts it.

        `shifts` has a row for each model. `local` holds the local models' outputs, of shape (samples, batch,
        rules, outputs), and `start` the first y. y(k+1) is their blend by the weights at k.
        """
        weigh = Weigher(self, shifts, v, before)
        y = np.empty((len(v), len(shifts), local.shape[-1]))
        y[0] = start
        if not weigh.fed_back:
            y[1:] = (weigh(np.arange(len(v) - 1), y)[..., None] * local[1:]).sum(axis=-2)
            return y
        for k in range(len(v) - 1):
            y[k + 1] = (weigh(k, y)[:, None] @ local[k + 1])[:, 0]
        return y


class Weigher:
    """Gives the rules' weights along a record. What does not depend on the outputs is computed once."""

    def __init__(self, sets: Memberships, shifts: Array, v: Array, before: Array) -> None:
        """`before` holds the inputs before the record, without the disturbances."""
        self.combine = np.multiply if sets.conjunction == "product" else np.minimum
        self.fed_back, self.fixed = [], np.ones((len(v), 1, 1))
        # At sample k the premises know u(k-1) and z(k).
        seen = np.hstack([np.vstack([before, v[:-1, : len(before)]]), v[:, len(before) :]])
        for axis, row, own in zip(sets.axes, sets.table, sets.split(shifts), strict=True):
            if axis.signal >= v.shape[1]:
                self.fed_back.append((axis, axis.signal - v.shape[1], row, axis.placed(own)))
            else:
                x = seen[np.maximum(np.arange(len(v)) - axis.ago, 0), axis.signal, None]
                self.fixed = self.combine(self.fixed, axis.degrees(x, *axis.placed(own))[..., row])

    def __call__(self, k: int | Array, y: Array) -> Array:
        strengths = self.fixed[k]
        for axis, output, row, placed in self.fed_back:
            x = y[np.maximum(k - axis.ago, 0) if axis.ago else k, :, output]
            strengths = self.combine(strengths, axis.degrees(x, *placed)[..., row])
        return strengths / (strengths.sum(axis=-1, keepdims=True) + 1e-300)
