"""How the rule weights are found: by looking up a grid, or by evaluating sets."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..models.rule_base import FAINTEST, RuleBase
from ..spec.sets import Bell, FuzzySet, Gaussian, Sigmoid, Trapezoid, Triangle
from .frame import NO_LIMIT
from .parts import Part, padded
from .scaling import Scaled


@dataclass(frozen=True)
class Grid:
    """A rule for every combination of triangles that sum to 1. `rules` lists them, the last axis fastest."""

    premises: list[int]
    centers: list[list[float]]
    rules: list[int]

    @property
    def strides(self) -> list[int]:
        return [math.prod(map(len, self.centers[axis + 1 :])) for axis in range(len(self.centers))]


def moving_premises(scaled: Scaled) -> list[bool]:
    """Whether each premise changes along the horizon."""
    problem = scaled.problem
    columns = len(problem.nominal.v)
    if problem.algorithm not in ("fdmc-npl", "mpc-no"):
        return [False] * len(problem.rule_base.premises)
    planned = scaled.inputs if problem.algorithm == "mpc-no" else 0
    return [p.ago > 0 or p.signal >= columns or p.signal < planned for p in problem.rule_base.premises]


def find_grid(scaled: Scaled) -> Grid | None:
    base = scaled.problem.rule_base
    if scaled.problem.algorithm == "mpc-no":  # it needs the sets' slopes too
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
    order = sorted(axes, key=lambda premise: moving_premises(scaled)[premise])
    cells = list(zip(*(axes[premise][1] for premise in order), strict=True))
    centers_by_axis = [axes[premise][0] for premise in order]
    complete = math.prod(map(len, centers_by_axis)) == len(cells) == len(set(cells))
    if not order or not complete or (base.conjunction != "product" and len(order) > 1):
        return None
    return Grid(order, centers_by_axis, sorted(range(len(cells)), key=cells.__getitem__))


def premises_part(scaled: Scaled, reach: int, firing: int) -> Part:
    """`reach` is how far ahead premises are read, and `firing` how many rules can fire at once."""
    base, columns = scaled.problem.rule_base, len(scaled.problem.nominal.v)
    signals = sorted({premise.signal for premise in base.premises})
    sources = [
        ("u", s) if s < scaled.inputs else ("z", s - scaled.inputs) if s < columns else ("y", s - columns)
        for s in signals
    ]
    planned = ("y", "u") if scaled.problem.algorithm == "mpc-no" else ("y",)
    part = Part("premises", {"sources": sources, "lagged": base.depth > 1, "looks_ahead": reach > 0})
    part.constant("RULES", len(base.rules))
    part.constant("SIGNALS", len(signals), "the signals that those come from")
    part.constant("NOW", base.depth - 1, "where the newest value stands in a timeline")
    lines = [signals.index(premise.signal) for premise in base.premises]
    part.table("premise_signal", lines, "The timeline that each premise reads.")
    part.table("premise_ago", [premise.ago for premise in base.premises], "How many samples back it reads.")
    part.table(
        "is_predicted", [int(kind in planned) for kind, _ in sources], "Whether a timeline has a future."
    )
    part.table("signal_index", [index for _, index in sources], "Which input or output a timeline follows.")
    part.table("is_output", [int(kind == "y") for kind, _ in sources], "Whether it follows an output.")
    if signals:
        part.reals(
            "timeline", (len(signals), base.depth + reach), "the past and future of what the rules read"
        )
    for index, when in enumerate(["now", "at the sample being predicted"][: 1 + (reach > 0)]):
        suffix = "_ahead" * index
        part.integers(f"firing{suffix}", (), f"how many rules fire {when}")
        part.integers(f"rule{suffix}", (firing,), "which")
        part.reals(f"weight{suffix}", (firing,), "their weights")
    return part


def grid_part(grid: Grid) -> Part:
    longest = max(map(len, grid.centers))
    part = Part("infer_grid")
    part.constant("AXES", len(grid.premises), "of the grid of rules")
    part.table("axis_premise", grid.premises, "The premise along each axis.")
    part.table("axis_cells", [len(centers) - 1 for centers in grid.centers], "The gaps between its centers.")
    part.table("axis_stride", grid.strides, "How far apart its neighbours are in the list of rules.")
    part.table("axis_center", [padded(np.array(c), longest) for c in grid.centers], "Its centers.")
    part.table("axis_rate", [padded(1 / np.diff(c), longest) for c in grid.centers], "One over each gap.")
    return part


def sets_parts(scaled: Scaled) -> list[Part]:
    base: RuleBase = scaled.problem.rule_base
    single, moving = scaled.platform.single, moving_premises(scaled)
    sets = [(premise, *_parameters(shape)) for premise, shape in base.sets]
    kinds = sorted({kind for _, kind, _ in sets})
    options = {"kinds": kinds, "slopes": scaled.problem.algorithm == "mpc-no" and any(moving)}
    memberships = Part("memberships", options)
    terms = 8 if single else 14
    memberships.table(
        "exp_series", [1 / math.factorial(n) for n in range(terms)][::-1], "Taylor's series of exp."
    )
    memberships.table(
        "log_series", [2 / (2 * n + 1) for n in range(terms - 3)][::-1], "That of 2 atanh(s) / s."
    )
    memberships.constant("EXP_TERMS", terms)
    memberships.constant("LOG_TERMS", terms - 3)
    memberships.constant("EXP_RANGE", 87.0 if single else 708.0, "exp is finite and normal within this")
    part = Part("infer_sets", {"product": base.conjunction == "product"})
    part.options["held_sets"], part.options["moving_sets"] = (
        [(index, *entry) for index, entry in enumerate(sets) if moving[entry[0]] == wanted]
        for wanted in (False, True)
    )
    for name, wanted in (("held", False), ("moving", True)):
        columns = list(itertools.compress(range(len(moving)), [flag == wanted for flag in moving]))
        part.constant(f"{name.upper()}_PREMISES", len(columns))
        part.table(f"{name}_set", base.table[:, columns], f"Each rule's set on each {name} premise.")
        part.table(f"{name}_premise", columns, f"Which premises are {name} along the horizon.")
    part.constant("SETS", len(sets), "this index stands for a premise that a rule does not read")
    part.constant("FAINTEST", 1e-30 if single else FAINTEST, "a smaller total strength is no firing")
    part.reals("degree", (len(sets) + 1,), "the membership of each set")
    if options["slopes"]:
        part.reals("growth", (len(sets) + 1,), "its slope, divided by the membership")
    part.integers("candidates", (), "how many rules the held premises let fire")
    part.integers("candidate", (len(base.rules),), "which")
    part.reals("held_strength", (len(base.rules),), "their strengths from those premises")
    part.reals("strength", (len(base.rules),), "their whole strengths")
    return [memberships, part]


def _parameters(shape: FuzzySet) -> tuple[str, list[float]]:
    if isinstance(shape, Bell):
        whole = shape.slope.is_integer() and shape.slope <= 8
        return "whole_bell" if whole else "bell", [
            shape.center,
            1 / shape.width,
            int(shape.slope) if whole else shape.slope,
        ]
    if isinstance(shape, Gaussian):
        return "gaussian", [shape.center, 1 / shape.sigma]
    if isinstance(shape, Sigmoid):
        return "sigmoid", [shape.center, shape.slope]
    return "trapezoid", np.clip(shape.corners, -NO_LIMIT, NO_LIMIT).tolist()
