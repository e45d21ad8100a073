"""The nonlinear prediction on a grid of rules, where one output alone moves along the horizon."""

from typing import NamedTuple

import numpy as np

from ...spec.checks import Array
from ..infer.grid import Grid
from ..infer.premises import moving_premises
from ..parts import Part, padded
from ..scaling import Scaled
from .responses import Channels
from .tracks import sources_of

# The cell beyond an outermost center is this many of the output's scales wide.
OUTER_CELL = 1e6


class Strip(NamedTuple):
    forecast: bool
    has_target: bool
    vectors: bool


def is_strip(scaled: Scaled, grid: Grid | None) -> bool:
    """Whether all that moves along the horizon is the newest value of one output."""
    if grid is None:
        return False
    moving, last = moving_premises(scaled.problem), scaled.problem.rule_base.premises[grid.premises[-1]]
    is_output = last.signal >= len(scaled.problem.nominal.v)
    return sum(moving[premise] for premise in grid.premises) == 1 and last.ago == 0 and is_output


def differ_in_gain_alone(scaled: Scaled, channels: Channels, track_of: Array) -> bool:
    """Whether each channel has one shape in all the rules, and nothing else reads their tracks."""
    is_same = sources_of(channels)[1][track_of] == _shared_sources(channels, track_of)
    return bool((is_same | (channels.gain[track_of] == 0)).all() and scaled.problem.measured.all())


def _shared_sources(channels: Channels, track_of: Array) -> Array:
    """The source of each output and column, in the rule where its gain is largest."""
    strongest = np.abs(channels.gain[track_of]).argmax(axis=0)
    return np.take_along_axis(sources_of(channels)[1][track_of], strongest[None], axis=0)[0]


def strip_parts(
    scaled: Scaled, grid: Grid, reach: int, gains: tuple[Channels, Array, Array] | None
) -> list[Part]:
    """Where the rules differ in gain alone, `gains` has their channels, their tracks and their levels."""
    problem, platform, corners = scaled.problem, scaled.platform, 2 ** (len(grid.premises) - 1)
    output = problem.rule_base.premises[grid.premises[-1]].signal - len(problem.nominal.v)
    settings = Strip(problem.spec.forecast, problem.has_target, platform.vectors)
    part = Part("predict/strips")
    part.constant("MOVING_OUTPUT", output, "the output along the last axis")
    part.constant("STRIPS", len(grid.centers[-1]), "the centers on that axis")
    part.constant("CORNERS", corners, "the rules that fire at each of them")
    part.constant("STRIP_ROWS", gains[0].columns if gains else corners, "that a strip's free response sums")
    centers, outer = np.array(grid.centers[-1], platform.precision), OUTER_CELL * scaled.output_scale[output]
    part.table(
        "cell_origin", [centers[0].item(), *centers.tolist()], "Where each cell's upper strip has no weight."
    )
    # A little less, so that rounding cannot put a center beyond the cell below it.
    rates = (1 - 4 * platform.epsilon) / np.array([-outer, *np.diff(centers.astype(float)), outer])
    part.table("cell_rate", rates, "How that weight grows with the output.")
    part.reals("upper", (reach + platform.lanes,), "the weight of the upper strip, at each sample ahead")
    pairs = Part("predict/strips_of_gains" if gains else "predict/strips_of_tracks", settings)
    if gains:
        channels, track_of, levels = gains
        numbers = np.concatenate([channels.gain[track_of], levels[..., None]], axis=-1)
        pairs.constant("STRIP_NUMBERS", width := platform.rounded(numbers.shape[-1]))
        comment = "For each rule and output, the gain on each column's source, and then the level at nominal."
        pairs.table("rule_numbers", padded(numbers, width), comment)
        pairs.table("source_of", _shared_sources(channels, track_of), "The source of each output and column.")
    else:
        pairs.constant("EARLY", early := int(scaled.starts[-1]), "the samples until the last move")
        length = platform.rounded(scaled.horizon.padded + early + platform.lanes - 1)
        comment = "a cell's lower strip's step responses, and the upper one's less those"
        pairs.reals("strip_steps", (scaled.outputs, scaled.inputs, 2, length), comment)
        pairs.integers("kept_cell", (), "the cell whose `strip_steps` are still there, or -1")
        pairs.integers("kept_from", (), "the sample from which they are")
        pairs.reals("kept_share", (corners,), "the rules' shares in them")
    return [part, pairs, Part("predict/weigh_strip", settings)]
