"""The dual active-set method, and its working set."""

from collections.abc import Iterator
from typing import NamedTuple

from ...parts import Part
from ...scaling import Posed
from .primal import FEW_PENALTIES


class WorkingSet(NamedTuple):
    in_flash: bool
    keeps_normals: bool
    keeps_inverse: bool
    listed: bool


class Pooled(NamedTuple):
    listed: bool


class Dual(NamedTuple):
    in_flash: bool
    warm: bool
    carries: bool
    ranked: bool
    bounds: bool
    listed: bool


def capacity_of(posed: Posed) -> int:
    """Room for every independent hard row and some soft ones. The primal method takes over beyond it."""
    horizon = posed.model.horizon
    spare = 6 if posed.platform.saves_memory else max(64, posed.unknowns) if posed.model.fixed else 12
    # One more slot holds the row that is entering.
    return 2 * posed.platform.rounded((posed.unknowns + min(len(posed.limits) * horizon, spare) + 3) // 2)


def dual_parts(
    posed: Posed, fixed_cost: bool, has_gain_table: bool, carries: bool, listed: bool
) -> Iterator[Part]:
    """Where it is `listed`, it adds up its directions through a list, from the table of the sums' alone."""
    capacity, single = capacity_of(posed), posed.platform.single
    in_flash = fixed_cost and (has_gain_table or not posed.limits)
    yield _gram(posed)
    yield _directions(posed, fixed_cost, in_flash, listed)
    if listed:
        yield Part("solve/qp/directions_listed")
    yield _working_set(posed, in_flash, listed)
    settings = Dual(in_flash, posed.model.fixed, carries, posed.ranked, bool(posed.bounds), listed)
    yield (part := Part("solve/qp/dual", settings))
    part.constant("DUAL_ITERATIONS", 6 * capacity + 10)
    part.constant("TOLERANCE", 1e-6 if single else 1e-11, "violations below this part of a move are let pass")
    part.constant("TRUSTED", 5e-5 if single else 1e-8, "a plan with more rounding error is solved again")
    part.constant("MAGNIFIED", 5.0 if single else 100.0)
    part.constant("DEPENDENT", 2e-6 if single else 1e-11, "a smaller pivot means a dependent row")
    part.constant("NEGLIGIBLE", 1e-4 if single else 1e-9, "a smaller share in a dependence is rounding")


def _keeps_inverse(posed: Posed) -> bool:
    """A product with an inverse fills the vectors, while a solve with factors goes row by row.

    Ranks, tariffs and levels keep the factors, which are the more accurate.
    """
    formulation, platform = posed.formulation, posed.platform
    is_plain = not (posed.ranked or formulation.tariffs or formulation.levels)
    return platform.vectors and not platform.saves_memory and posed.model.fixed and is_plain


def _gram(posed: Posed) -> Part:
    capacity = capacity_of(posed)
    if _keeps_inverse(posed):
        part = Part("solve/qp/inverse")
        part.reals(
            "inverse", (capacity, capacity), "the working rows' inverse Gram matrix, then zeros", "dual"
        )
        return part
    part = Part("solve/qp/factors")
    part.reals("lower", (capacity * (capacity - 1) // 2,), "L of the working rows' Gram matrix LDL'", "dual")
    part.reals("pivot", (capacity,), "D of the working rows' Gram matrix LDL'", "dual")
    part.reals("new_row", (capacity,), "the row that the Gram matrix's L would gain", "dual")
    return part


def _directions(posed: Posed, fixed_cost: bool, in_flash: bool, listed: bool) -> Part:
    capacity, width = capacity_of(posed), posed.width.padded
    if in_flash:
        return Part("solve/qp/directions_stored")
    if not fixed_cost:
        part = Part("solve/qp/directions_solved")
        part.reals("direction", (capacity, width), "how the plan gives way to each working row", "dual")
        return part
    part = Part("solve/qp/directions_pooled", Pooled(listed))
    pool = min(capacity, FEW_PENALTIES + 2) if posed.platform.saves_memory else capacity
    part.constant("POOL", pool, "working rows of limits, whose directions no table has")
    part.reals("pool", (pool, width), "how the plan gives way to each working row of a limit", "dual")
    part.integers("place", (capacity,), "where in the pool each working row has its direction", "dual")
    return part


def _working_set(posed: Posed, in_flash: bool, listed: bool) -> Part:
    capacity, keeps_normals = capacity_of(posed), bool(posed.limits) and not posed.platform.saves_memory
    part = Part("solve/qp/working_set", WorkingSet(in_flash, keeps_normals, _keeps_inverse(posed), listed))
    part.constant("CAPACITY", capacity, "slots for working rows")
    rows = 2 * posed.width.padded + len(posed.limits) * posed.horizon.padded
    part.reals("row_closed", (rows,), "far below zero for rows that cannot enter the working set, else zero")
    part.integers("working", (), "how many rows are in the working set")
    part.integers("row", (capacity,), "the row in each slot of the working set", "dual")
    for name, comment in (
        ("side", "1 for a working row at its upper bound, -1 at its lower"),
        ("bound", "the bound at which each working row is held"),
        ("multiplier", "how hard each working row pushes on the plan"),
        ("reach", "the largest effect of a unit of each multiplier"),
        ("given", "the right-hand side of a solve with the Gram matrix"),
        ("found", "the solution of a solve with the Gram matrix"),
    ):
        part.reals(name, (capacity,), comment, "dual")
    if keeps_normals:
        part.reals("normal", (capacity, posed.width.padded), "the coefficients of a limit's row", "dual")
    return part
