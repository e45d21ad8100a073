"""Polytopes by their vertices, so that cutting one needs no linear programme."""

import itertools
from dataclasses import dataclass

import numpy as np

from ....spec.checks import Array

# A vertex this near to a plane lies in it. Each side of the box is 2 long.
THIN = 2e-8


@dataclass(frozen=True, eq=False)
class Polytope:
    """Each vertex ends in a 1. `touches[v, f]` is 1 where vertex v lies in the plane numbered `faces[f]`."""

    vertices: Array
    touches: Array
    faces: Array

    @classmethod
    def box(cls, corners: Array) -> "Polytope":
        """Its faces have the number -1."""
        is_high = np.array(list(itertools.product((False, True), repeat=corners.shape[1])))
        vertices = np.column_stack([np.where(is_high, corners[1], corners[0]), np.ones(len(is_high))])
        touches = np.hstack([is_high, ~is_high]).astype(np.float32)
        return cls(vertices, touches, np.full(touches.shape[1], -1))

    def cut(self, plane: Array, number: int, ways: tuple[int, ...] = (-1, 1)) -> list["Polytope"]:
        """The parts below and above a plane that has vertices on both sides."""
        size, heights = len(plane) - 1, self.vertices @ plane
        (below,), (above,) = np.nonzero(heights < -THIN), np.nonzero(heights > THIN)
        first, second = np.nonzero(self.touches[below] @ self.touches[above].T >= size - 1)
        below, above = below[first], above[second]
        shared = self.touches[below] * self.touches[above]
        # Two vertices span an edge where no third lies in all the planes that they share.
        is_edge = (shared @ (1 - self.touches).T == 0).sum(axis=1) == 2
        below, above, shared = below[is_edge], above[is_edge], shared[is_edge]
        share = (heights[below] / (heights[below] - heights[above]))[:, None]
        vertices = np.concatenate(
            [self.vertices, self.vertices[below] + share * (self.vertices[above] - self.vertices[below])]
        )
        heights = np.concatenate([heights, np.zeros(len(share))])
        touches = np.column_stack([np.concatenate([self.touches, shared]), np.abs(heights) <= THIN])
        faces, parts = np.append(self.faces, number), []
        for way in ways:
            is_kept = way * heights >= -THIN
            is_face = touches[is_kept & (way * heights > THIN)].any(axis=0)
            is_face[-1] = True
            parts.append(Polytope(vertices[is_kept], touches[is_kept][:, is_face], faces[is_face]))
        return parts

    def within(self, planes: Array) -> "Polytope | None":
        """The part below all of them, or None where it has no volume. Its faces are numbered by them."""
        part = self
        for _ in planes:
            heights = part.vertices @ planes.T
            highest, lowest = heights.max(axis=0), heights.min(axis=0)
            if not (cuts := highest > THIN).any():
                break
            if (cuts & (lowest >= -THIN)).any():
                return None
            deepest = int(np.where(cuts, highest / (highest - lowest + THIN), 0).argmax())
            [part] = part.cut(planes[deepest], deepest, (-1,))
        return part

    def facets(self) -> Array:
        """The places among `faces` of those that lie in no other."""
        inside = self.touches.T @ (1 - self.touches) == 0
        return np.flatnonzero(~(inside & ~inside.T).any(axis=1))
