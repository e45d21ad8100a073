"""Rule weights by looking up a grid of triangles."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ...spec.sets import Trapezoid, Triangle
from ..parts import Part, padded
from .premises import moving_premises


class Inference(NamedTuple):
    vectors: bool


@dataclass(frozen=True)
class Grid:
    """A rule for every combination of triangles that sum to 1. `rules` lists them, the last axis fastest."""

    premises: list[int]
    centers: list[list[float]]
    rules: list[int]

    @property
    def strides(self) -> list[int]:
        return [math.prod(map(len, self.centers[axis + 1 :])) for axis in range(len(self.centers))]


def find_grid(problem: Problem) -> Grid | None:
    base = problem.blended
    if problem.algorithm == "mpc-no":  # it needs the sets' slopes too
        return None
    axes = {}
    for premise in range(len(base.premises)):
        shapes = [rule.sets.get(premise) for rule in base.rules]
        if not all(isinstance(shape, Triangle | Trapezoid) for shape in shapes):
            return None
        corners = [shape.corners for shape in shapes]  # type: ignore[union-attr]
        members = sorted(set(corners))
        if members == [(-math.inf, -math.inf, math.inf, math.inf)]:
            continue
        centers = [c if math.isfinite(c) else b for _, b, c, _ in members]
        ends = [-math.inf, *centers, math.inf]
        if len(set(ends)) < max(len(ends), 4) or members != [
            Triangle(*ends[index : index + 3]).corners for index in range(len(centers))
        ]:
            return None
        axes[premise] = (centers, [members.index(corner) for corner in corners])
    # A moving axis goes last, where the predictor for a single one expects it.
    order = sorted(axes, key=lambda premise: moving_premises(problem)[premise])
    cells = list(zip(*(axes[premise][1] for premise in order), strict=True))
    centers_by_axis = [axes[premise][0] for premise in order]
    complete = math.prod(map(len, centers_by_axis)) == len(cells) == len(set(cells))
    if not order or not complete or (base.conjunction != "product" and len(order) > 1):
        return None
    return Grid(order, centers_by_axis, sorted(range(len(cells)), key=cells.__getitem__))


def rule_order(problem: Problem) -> list[int]:
    """The rules as the C lists them: in a grid, so that a rule's number follows from its place."""
    grid = find_grid(problem)
    return grid.rules if grid else list(range(len(problem.blended.rules)))


def in_grid_order(problem: Problem) -> Problem:
    """With the rules in that order."""
    if (grid := find_grid(problem)) is None:
        return problem
    rules = tuple(problem.rule_base.rules[index] for index in grid.rules)
    return replace(
        problem,
        process=replace(problem.process, rule_base=replace(problem.rule_base, rules=rules)),
        models=tuple(rule.model for rule in rules),
        tuning=replace(problem.tuning, move_weight=problem.tuning.move_weight[grid.rules]),
    )


def grid_part(grid: Grid, vectors: bool) -> Part:
    longest = max(map(len, grid.centers))
    part = Part("infer/grid", Inference(vectors))
    part.constant("AXES", len(grid.premises), "of the grid of rules")
    part.table("axis_premise", grid.premises, "The premise along each axis.")
    part.table(
        "axis_cells", [len(centers) - 1 for centers in grid.centers], "The gaps between each axis's centers."
    )
    part.table("axis_stride", grid.strides, "How far apart neighbours on each axis are in the list of rules.")
    part.table("axis_center", [padded(np.array(c), longest) for c in grid.centers], "Each axis's centers.")
    part.table(
        "axis_rate",
        [padded(1 / np.diff(c), longest) for c in grid.centers],
        "One over each gap between centers.",
    )
    return part
