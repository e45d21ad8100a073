"""The two methods that choose the Newton steps: guesses of the active rows, and an interior-point method."""

from collections.abc import Iterator

import numpy as np

from ...parts import Part
from ...rows.rows import travel
from .rows import StageRows

# Both together have taken up to 70.
MOST_ROUNDS = 130


def method_parts(rows: StageRows, max_iterations: int | None, problems: int) -> Iterator[Part]:
    """The iterations are for so many `problems` in a row."""
    yield (part := _guesses(rows))
    part.constant("MAX_ITERATIONS", max_iterations or MOST_ROUNDS * problems, "Newton steps, in all")
    part.integers("budget", (), "the Newton steps that are left")
    yield _interior(rows)


def _guesses(rows: StageRows) -> Part:
    model, single = rows.posed.model, rows.posed.platform.single
    part = Part("solve/stagewise/guesses")
    later = np.arange(model.horizon)
    later[model.starts] = model.starts[model.following]
    part.table("later_move_stage", later, "The stage of the last move that is made by one sample after each.")
    part.table(
        "row_softness", rows.padded(rows.softness), "The violation that a unit force buys of each row."
    )
    part.table(
        "least_give", rows.padded(rows.least_give, 1.0), "What a row without softness gives in a step."
    )
    part.table("search_softness", rows.padded(rows.search_softness), "The least softness in the line search.")
    part.table("compliance", rows.padded(rows.compliance), "How far a unit force moves each row on its own.")
    part.constant("GUESSES", min(14 + model.planned // 6, 50), "then the interior-point method takes over")
    part.constant("ACCURACY", 1e-6 if single else 1e-11, "the part of the largest row that counts as nothing")
    part.constant(
        "CONTRADICTION", 1e-3, "held rows that miss their bounds by this part contradict each other"
    )
    part.constant("REFINED", 1e-3 if single else 1e3, "a longer step leaves too much rounding to be the last")
    part.constant("DETOUR", 30.0 if single else 1e3, "and so does a plan on the way that is so much larger")
    part.constant("PROPORTION", 30.0 if single else 1e3, "larger outputs do not loosen the tolerances")
    part.constant("SHORTEST", 0.05, "the least part of a step that is followed")
    part.constant("SEARCH_TRIES", 8)
    part.reals("softness", (rows.width,), "each row's softness in force")
    part.reals("stiffness", (rows.width,), "each row's stiffness in a Newton step, if it is held")
    part.reals("search_give", (rows.width,), "how far a unit multiplier shifts each row in the line search")
    part.reals("search_stiffness", (rows.width,), "each row's stiffness in the line search")
    return part


def _interior(rows: StageRows) -> Part:
    posed, horizon, single = rows.posed, rows.posed.model.horizon, rows.posed.platform.single
    part = Part("solve/stagewise/interior")
    part.constant("TYPICAL_GAP", float(np.median(travel(posed))) / 2, "from a row to its bound")
    part.constant("TYPICAL_STIFFNESS", 1 / np.median(rows.compliance[rows.compliance > 0]), "of the cost")
    part.constant("PATH_ACCURACY", 1e-6 if single else 1e-10, "as ACCURACY, for the interior-point method")
    part.constant("LEAST_ACCURACY", 1e-4 if single else 1e-7, "the same, once rounding is all that moves")
    part.constant("ELBOW_ROOM", 3e-7 if single else 1e-13, "the part by which that method widens each bound")
    give = rows.padded(rows.least_give * rows.is_joint)
    part.table("joint_give", give, "What a row without softness gives in a step of that method.")
    part.reals("gap", (horizon, 2, rows.width), "from each row to its upper bound, and to its lower")
    part.reals(
        "low_force", (horizon, rows.width), "the lower bounds' multipliers, while row_force has the upper"
    )
    return part
