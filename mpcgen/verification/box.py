"""Tries an explicit law's C at points all over its box, against DAQP."""

from dataclasses import dataclass

import numpy as np

from ..analysis.yardstick import TOLERANCE
from ..build import Prepared
from ..templating import render
from ..toolchain.host import load_helper

POINTS = 20_000
# A seed on which no law was built.
SEED = 100
# The part of the points at which a law may say that it has run out of exchanges.
UNFINISHED = 0.015


@dataclass(frozen=True)
class BoxAgreement:
    """`difference` is the largest among the points that are not `unconverged`, as a part of a range."""

    points: int
    difference: float
    tolerance: float
    unconverged: int

    @property
    def ok(self) -> bool:
        return self.difference <= self.tolerance and self.unconverged <= UNFINISHED * self.points

    def __str__(self) -> str:
        text = (
            f"{'agrees with' if self.ok else 'DIFFERS from'} DAQP at {self.points:,} points of its box; "
            f"largest difference {self.difference:.2g} of an input's range (allowed {self.tolerance:g})"
        )
        return text + f"; NOT_CONVERGED at {self.unconverged} of them" * bool(self.unconverged)


def compare_over_box(prepared: Prepared, count: int = POINTS) -> BoxAgreement | None:
    """None unless the law is explicit. The C runs on this computer, in its own precision."""
    design, name, files = prepared.design, prepared.package.name, prepared.package.files
    if (law := design.explicit_law) is None:
        return None
    programme, precision = law.programme, design.platform.precision
    points = programme.samples(count, SEED).astype(precision)
    moves, statuses = np.zeros((count, design.scaled.inputs), precision), np.zeros(count, np.uintc)
    probe = render("python/probe.c", {"name": name, "metered": design.meter is not None})
    library = load_helper({f"{name}.c": files[f"{name}.c"] + probe, f"{name}.h": files[f"{name}.h"]})
    library.mpcgen_probe(count, *(each.ctypes for each in (points, moves, statuses)))
    exact, sides = map(np.array, zip(*map(programme.solve_within, points), strict=True))
    # Beyond a bound that the best move is at, commit clips it.
    errors = np.where((moves - exact) * (sides @ programme.clips.T) > 0, 0.0, np.abs(moves - exact))
    errors /= np.maximum(design.problem.input_span / design.scaled.input_scale, np.abs(exact))
    largest = np.nan_to_num(errors[statuses == 0], nan=np.inf).max(initial=0.0)
    return BoxAgreement(count, float(largest), TOLERANCE[precision], int(np.count_nonzero(statuses)))
