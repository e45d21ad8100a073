"""A binary search tree of planes over the box."""

from dataclasses import dataclass

import numpy as np

from ....spec.checks import Array


@dataclass(frozen=True, eq=False)
class Tree:
    """Each node has its plane, the node below that, and the node above. -1 - k stands for leaf k."""

    planes: Array
    nodes: Array
    roots: tuple[int, ...]
    depth: int

    def leaves(self, points: Array) -> Array:
        whole, node = np.column_stack([points, np.ones(len(points))]), np.full(len(points), self.roots[0])
        for _ in range(self.depth):
            own = self.nodes[node.clip(0)]
            is_above = np.einsum("pi,pi->p", whole, self.planes[own[:, 0]]) > 0
            node = np.where(node < 0, node, np.where(is_above, own[:, 2], own[:, 1]))
        return -1 - node


class Nodes:
    """Gathers a tree from its leaves up. Equal branches and planes are kept once."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.planes: dict[bytes, int] = {}
        self.nodes: dict[tuple[int, int, int], int] = {}
        self.depths: dict[int, int] = {}

    def join(self, plane: Array, below: int, above: int) -> int:
        if below == above:
            return below
        number = self.planes.setdefault(plane.tobytes(), len(self.planes))
        node = self.nodes.setdefault((number, below, above), len(self.nodes))
        self.depths[node] = 1 + max(self.depths.get(below, 0), self.depths.get(above, 0))
        return node

    def tree(self, *roots: int) -> Tree:
        planes = np.frombuffer(b"".join(self.planes)).reshape(-1, self.size + 1)
        depth = max(self.depths.get(root, 0) for root in roots)
        return Tree(planes, np.array(list(self.nodes), int).reshape(-1, 3), roots, depth)
