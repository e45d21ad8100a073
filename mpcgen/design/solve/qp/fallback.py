"""What a QP with limits does when its step runs out of time."""

from typing import NamedTuple

import numpy as np

from ....spec.checks import Array
from ....spec.signals import ALWAYS
from ...parts import Part
from ...rows.series import Series
from ...scaling import Posed

# How many samples beyond a limit's nearest one the first move is checked.
AHEAD = (1, 3, 7, 15, 31, 63, 127)


class Fallback(NamedTuple):
    hands_over: bool
    alone: bool
    is_unstable: bool
    guards: bool


def fallback_part(posed: Posed, hands_over: bool, alone: bool) -> Part:
    # Where growing modes are set apart, a move has no response of its own.
    nearest, further = ([], []) if posed.model.modes else guarded_rows(posed)
    part = Part("solve/qp/fallback", Fallback(hands_over, alone, posed.model.is_unstable, bool(nearest)))
    part.constant(
        "GUARDED", len(nearest + further), "the rows that a late step checks its first move against"
    )
    part.constant("NEAREST", len(nearest), "the first of those, which it has time for in any case")
    part.constant("GUARD_SWEEPS", 3)
    part.constant("GUARD_SOFTNESS", 1 / posed.model.horizon, "one row stands in for all of a soft limit's")
    part.table("guarded", nearest + further, "The limit and the sample of each such row.")
    part.reals("fallback", (posed.unknowns,), "the solver's last plan that kept the inputs' bounds")
    part.integers("has_fallback", (), "whether this step has found one")
    if posed.model.is_unstable:
        part.reals("last_plan", (posed.unknowns,), "the last step's plan, a move later")
    return part


def guarded_rows(posed: Posed) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Each limit at its nearest sample, and then further on. The highest rank comes last in each turn."""
    series, horizon = Series(posed), posed.model.horizon
    gains = series.matrix(posed.cost())[series.of_limit, :, : posed.inputs]
    ranks = [np.inf if block.rank is None else block.rank for block in posed.limits]
    order = sorted(range(len(ranks)), key=lambda k: -ranks[k])
    firsts = {k: _first_sample(gains[k]) for k in order if ranks[k] != ALWAYS and gains[k].any()}
    further = [(k, p + ahead) for ahead in AHEAD for k, p in firsts.items() if p + ahead < horizon]
    return list(firsts.items()), further


def _first_sample(gains: Array) -> int:
    """The nearest that the first move can hold in a stable loop: past an inverse response or a slow start."""
    sizes = np.linalg.norm(gains, axis=1)
    risen = int(np.argmax(sizes >= 0.7 * sizes.max()))
    first = int(np.flatnonzero(np.append(True, gains[:risen] @ gains[risen] <= 0))[-1])
    while first < risen and sizes[first + 1] > 2.1 * sizes[first]:
        first += 1
    return first
