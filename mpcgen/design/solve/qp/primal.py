"""The primal active-set method, which takes over where the dual one is crowded or untrustworthy."""

from collections.abc import Iterator
from typing import NamedTuple

from ....formulation.ranks import PASSES, STIFFER, VIOLENT, calming_of
from ....spec.signals import ALWAYS
from ...parts import Part
from ...rows.series import Series
from ...scaling import Posed

# On a small core, the dual method is the quicker with up to so many rows of limits.
FEW_PENALTIES = 8


class Feasible(NamedTuple):
    stands_by: bool
    leads: bool


class Folded(NamedTuple):
    in_flash: bool
    bill_apart: bool


class Basis(NamedTuple):
    carries: bool
    leads: bool


class Primal(NamedTuple):
    leads: bool


class Penalties(NamedTuple):
    ranked: bool
    reweighs: bool
    bill_apart: bool


class Rounds(NamedTuple):
    carries: bool
    alone: bool
    reweighs: bool
    bill_apart: bool


class Ranks(NamedTuple):
    warm: bool
    modes: bool
    always: bool
    bill_apart: bool


def primal_parts(posed: Posed, fixed_cost: bool, carries: bool, alone: bool) -> Iterator[Part]:
    """Where it `carries`, its triangle serves from sample to sample. `alone` is without the dual method."""
    unknowns, single, ranked = posed.unknowns, posed.platform.single, posed.ranked
    rows = 2 * posed.width.padded + ranked * len(posed.limits) * posed.horizon.padded
    leads = alone and carries
    yield Part("solve/qp/feasible", Feasible(unknowns <= 50 and not (ranked or alone), leads))
    yield (part := Part("solve/qp/folded", Folded(fixed_cost, posed.bill_apart)))
    folded = (unknowns * (unknowns + 1),)
    part.constant("ROWS", rows)
    part.reals("folded", folded, "the cost with its penalties, as least-squares rows", "primal")
    part.reals("equation", (unknowns + 1,), "work space for one least-squares row", "primal")
    part.integers("own_row", (unknowns,), "the held row that each column of `folded` changes", "primal")
    part.integers("held", (rows,), "the side at which each row is held, or 0")
    part.integers("loose", (), "how many columns of `folded` change no held row")
    yield from _columns_for_any_row(posed) if ranked else [_columns_for_bounds(posed, Basis(carries, leads))]
    yield (part := Part("solve/qp/primal", Primal(leads)))
    part.constant("PRIMAL_ITERATIONS", 12 * unknowns + 20 + ranked * rows)
    if not posed.limits:
        yield Part("solve/qp/no_penalties")
        return
    shape = (len(posed.limits), posed.model.horizon)
    yield (part := Part("solve/qp/penalties", Penalties(ranked, posed.reweighs, posed.bill_apart)))
    part.constant("PENALTY_ROUNDS", 100)
    stiffness = [
        1.0 if b.rank is None else calming_of(posed.formulation).stiffness[b.rank] for b in posed.limits
    ]
    part.table("penalty_weight", stiffness * Series(posed).weight, "Each limit's weight, beside the cost.")
    if posed.reweighs:
        part.reals("present_penalty_weight", shape[:1], "each limit's weight, beside the tariffs in force")
    part.constant("SEARCHES", 24 if single else 50)
    part.integers("penalised", shape, "the side on which each limit's row is penalised, or 0", "primal")
    part.integers("penalties", (), "how many rows are penalised")
    few = FEW_PENALTIES if posed.platform.saves_memory else 64
    part.constant("FEW_PENALTIES", few, "with no more, the dual method is tried again")
    if carries or ranked:
        worn = (30.0 if single else 1e8) if ranked else (2e3 if single else 1e6)
        part.constant("WORN", worn, "so much wear calls for a new triangle")
        part.reals("wear", (), "how far the rounding in `folded` may have grown; 0 where it is new")
    if not ranked:
        yield from _rounds(posed, Rounds(carries, alone, posed.reweighs, posed.bill_apart))
        return
    yield (part := Part("solve/qp/newton_ranked", Penalties(ranked, posed.reweighs, posed.bill_apart)))
    part.constant("CLEARLY", 1e-5 if single else 1e-12, "a row further inside than this part of a plan")
    yield _ranks(posed)


def _rounds(posed: Posed, settings: Rounds) -> Iterator[Part]:
    limits, horizon, single = len(posed.limits), posed.model.horizon, posed.platform.single
    if settings.carries:
        yield (part := Part("solve/qp/carried", settings))
        part.constant("SMALL_STEP", 1e-3 if single else 1e-6, "a worn triangle may take this part of a move")
        part.constant(
            "CHEAP_PENALTIES", 4, "with no more, a new triangle is cheaper than checking an old one"
        )
        part.constant("LIFETIME", 32, "samples that a triangle without penalties serves")
        if settings.alone:
            part.integers("age", (), "the samples that the triangle has served")
    yield (part := Part("solve/qp/newton_soft", settings))
    # On a computer, the dual method hands over so late that its plan is the better start.
    is_rough = posed.platform.saves_memory
    part.constant("ROUGH_ROUNDS", 3 * is_rough, "that search no line")
    gap = 3 * (is_rough and horizon >= 16)  # in a short horizon, each row counts
    part.constant("FIRST_GAP", gap, "violated rows that the first round leaves out after each that it takes")
    part.reals("iterate", (posed.unknowns,), "the plan whose violations are being penalised", "primal")
    part.reals("iterate_limited", (limits, horizon), "what each limit watches, under `iterate`", "primal")
    part.integers("first_watched", (limits,), "no earlier row of each limit is penalised or violated")
    part.integers("end_watched", (limits,), "nor is any from here on; 0 where there is none at all")


def _ranks(posed: Posed) -> Part:
    model, always = posed.model, ALWAYS in posed.ranks
    part = Part("solve/qp/ranks", Ranks(model.fixed, bool(model.modes), always, posed.bill_apart))
    # No small part of a pull from far off is small enough. But `unlimited` also stops growing modes.
    centred = len(posed.ranks) if posed.is_far_off and not model.modes else int(always)
    part.constant("CENTRED_RANKS", centred, "so many ranks put the cost around the plan from the start")
    part.constant("PASSES", PASSES - 2 * posed.platform.single, "of one rank's stage, at most")
    part.constant("STIFFER", STIFFER, "so much is each pass after the second")
    part.constant(
        "FAR_OFF",
        calming_of(posed.formulation).far_off * posed.cost_scale,
        "the cost of a violent change of plan",
    )
    part.constant("VIOLENT", VIOLENT, "spans; ranks that need such moves are left to their stages")
    part.table("per_span", posed.input_scale / model.input_span, "A scaled move of each input, in spans.")
    part.reals("wanted", (posed.unknowns,), "the best moves without limits, kept through a stage", "primal")
    part.integers("concedes", (), "whether the last plan has had to pass a ranked limit")
    return part


def _columns_for_bounds(posed: Posed, settings: Basis) -> Part:
    part = Part("solve/qp/basis", settings)
    part.constant("COLUMN_LENGTH", posed.unknowns + posed.inputs, "the moves, and one beyond the plan")
    part.integers("column_of", (2 * posed.width.padded,), "the last column whose own row each bound was")
    part.integers("gains", (posed.unknowns,), "the move to which each column of `folded` adds", "primal")
    part.integers("loses", (posed.unknowns,), "the move from which each column of `folded` takes", "primal")
    return part


def _columns_for_any_row(posed: Posed) -> Iterator[Part]:
    width, limits = posed.width.padded, len(posed.limits)
    yield (part := Part("solve/qp/basis_turned"))
    part.constant("COLUMN_LENGTH", width)
    part.constant(
        "STILL", 8 * posed.platform.epsilon, "a row that changes by less of a step does not block it"
    )
    part.reals(
        "column", (posed.unknowns, width), "the change of the moves in each column of `folded`", "primal"
    )
    part.reals("held_row", (width,), "work space for the coefficients of a held row", "primal")
    yield (part := Part("solve/qp/held_limits"))
    part.reals("rate", (limits, posed.horizon.padded), "how fast a step changes each held limit", "primal")
    part.reals("stiffening", (), "what this pass multiplies the penalties by", "primal")
    part.reals("conceded", (limits, posed.model.horizon), "each row's violation that its rank cannot avoid")
    part.integers("rank", (), "the rank whose violations are being minimised; RANKS for the cost")
