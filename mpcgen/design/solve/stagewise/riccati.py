"""The tables and the work space of a Newton step: the Riccati recursion, and the sweeps."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....formulation.banded import diagonals
from ...parts import Part, padded
from .rows import StageRows
from .stage import Stage
from .system import System

# Checkpoints let a factorisation begin before the horizon's end. They get this share of the stages' memory.
MOST_CHECKPOINTS, CHECKPOINTS_SHARE = 8, 1 / 12


class Shape(NamedTuple):
    sums: bool
    fixed: bool


def riccati_parts(stage: Stage, rows: StageRows) -> Iterator[Part]:
    margin = stage.posed.platform.rounded(max(stage.below, stage.above))
    shape = Shape(bool(rows.series.sums), isinstance(stage, System))
    yield from (_to_go(stage, rows, margin, shape), _factor(stage, rows), _sweeps(stage, margin, shape))


def _to_go(stage: Stage, rows: StageRows, margin: int, shape: Shape) -> Part:
    inputs, order, width = stage.posed.inputs, stage.order, stage.span.padded
    part = Part("solve/stagewise/to_go", shape)
    together = math.ceil(inputs / math.ceil(inputs / stage.tile[0]))
    pushes = math.ceil(inputs / together) * together
    part.constant("DIAGONALS", stage.diagonals, "of A")
    part.constant("BELOW", stage.below, "the diagonals of A below the main one")
    part.constant("ABOVE", stage.above)
    part.constant("MARGIN", margin, "room before and after whatever the diagonals multiply")
    part.constant("TILE_ROWS", stage.tile[0])
    part.constant("TILE_WIDTH", stage.tile[1])
    part.constant("TILE_INPUTS", together, "the rows of a tile of B' P")
    _add_matrices(part, stage, pushes)
    on_states, on_inputs = np.split(stage.reads, [order], axis=1)
    part.table("row_by_state", padded(on_states, width), "Each output and sum, per unit of each next state.")
    part.table("row_by_input", on_inputs, "The same per unit of each input.")
    weights = rows.kinds[0][:, : rows.first_input]
    has_usual = weights.any(axis=1)
    usual = weights[has_usual].min(axis=0) if has_usual.any() else weights[0]
    squares = np.pad(on_states.T * usual @ on_states, (0, width - order))
    part.table("usual_squares", squares, "The cost of the next states, under the weights that stages share.")
    part.table("has_usual", has_usual * 1.0, "Whether each kind of stage has those.")
    part.table("further_weight", weights - np.outer(has_usual, usual), "What it has beyond them.")
    part.reals("to_go", (width * width + 2 * margin,), "P: the cost to go, by the states")
    part.reals("to_go_mixed", (pushes, width), "the cost to go, by the last inputs and the states")
    part.reals("to_go_inputs", (inputs, inputs), "the cost to go, by the last inputs")
    part.reals("product", (width + stage.diagonals - 1, width), "work space for P A, between rows of zeros")
    part.reals("pushed", (pushes * width + 2 * margin,), "work space for B' P")
    part.reals("active_weight", (rows.first_input,), "work space for the weights of a stage's active rows")
    part.integers("active_row", (rows.first_input,), "work space for a stage's active rows")
    return part


def _add_matrices(part: Part, stage: Stage, pushes: int) -> None:
    """A and B are tables for a linear model, and else work space for each stage."""
    inputs, width = stage.posed.inputs, stage.span.padded
    layouts = {
        "a_by_row": ((stage.diagonals, width), "[d][s] is A[s][s + d - BELOW]"),
        "a_by_column": ((stage.diagonals, width), "[d][s] is A[s + d - ABOVE][s]"),
        "b_by_input": ((inputs, width), "[j][s] is what input j adds to the next state s"),
        "b_by_state": ((stage.order, pushes), "[s][j] is the same"),
    }
    if not isinstance(stage, System):
        for name, (shape, comment) in layouts.items():
            part.reals(name, (stage.posed.model.horizon, *shape), f"at each stage, {comment}")
        return
    values = diagonals(stage.A)[0], diagonals(stage.A.T)[0], stage.B.T, stage.B
    for (name, (shape, comment)), each in zip(layouts.items(), values, strict=True):
        part.table(name, padded(each, shape[1]), f"{comment}.")


def _factor(stage: Stage, rows: StageRows) -> Part:
    posed, inputs, width = stage.posed, stage.posed.inputs, stage.span.padded
    horizon, moves, corner = posed.model.horizon, len(posed.model.starts), posed.platform.rounded(2 * inputs)
    size = (stage.order + inputs) * width + posed.platform.rounded(inputs * inputs)
    stages = horizon * 7 * rows.width + moves * inputs * (width + corner)
    spacing = math.ceil(horizon / (1 + int(np.clip(CHECKPOINTS_SHARE * stages / size, 1, MOST_CHECKPOINTS))))
    part = Part("solve/stagewise/factor")
    part.constant("CORNER", corner)
    part.constant("SPACING", spacing, "the stages between checkpoints")
    part.reals("checkpoint", (max((horizon - 1) // spacing, 1), size), "the cost to go, every SPACING stages")
    part.reals("pivot_row", (inputs, width), "work space for a stage's Hessian, by its unknowns and states")
    part.reals("corner", (2 * inputs, corner), "a stage's Hessian, by its unknowns and last inputs")
    part.reals("state_gain", (moves, inputs, width), "how each unknown falls with the states")
    part.reals("other_gain", (moves, inputs, corner), "as state_gain, along `corner`; its own is 1 / pivot")
    return part


def _sweeps(stage: Stage, margin: int, shape: Shape) -> Part:
    posed, series = stage.posed, stage.posed.platform.span(len(stage.reads))
    part = Part("solve/stagewise/sweeps", shape)
    part.constant("SERIES_PADDED", series.padded, "the outputs and sums")
    part.constant("SERIES_CHUNK", series.chunk)
    reads = stage.reads.T[: None if shape.sums else stage.order]
    part.table("state_rows", padded(reads, series.padded), "What each state adds to those, then any input.")
    part.reals("sweep", (2, stage.span.padded + 2 * margin), "the states, or their slopes, at two stages")
    part.reals("lead", (len(posed.model.starts), posed.inputs), "each unknown's step, before any feedback")
    return part
