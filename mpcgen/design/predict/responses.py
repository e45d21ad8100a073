"""The step-response tables, and the running free response that every predictor keeps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...estimators.anchor import moves_states
from ...problem import Problem
from ...spec.checks import Array
from ..parts import Field, Part
from ..platform import Span
from ..scaling import Scaled

# Channels that differ by less than this, once scaled to the same size, share one table row.
SAME_SHAPE = 1e-12
# The rounding that may come back from the end of the memory, as a part of a move's first effect.
ECHO = 1e-11


class Responses(NamedTuple):
    by_rule: bool
    sparse: bool
    other_columns: bool
    disturbances: bool
    has_tracks: bool
    is_apart: bool
    unrolls: bool


@dataclass(frozen=True, eq=False)
class Channels:
    """Column j of track t responds as `gain[t, j]` times row `shape[t, j]` of `shapes`, with S_0 at `lead`.

    The first `columns` drive the tracks.
    """

    shapes: Array
    shape: Array
    gain: Array
    columns: int
    lead: int


def has_short_memory(scaled: Scaled) -> bool:
    """Whether the memory ends with the dead time, and the tail gives the rest of the free response afresh."""
    problem = scaled.problem
    if problem.algorithm not in ("gpc", "state-space"):
        return False
    if problem.spec.terminal_cost or scaled.model.modes or moves_states(problem):
        return True  # these read or correct the state at the end of the dead time
    # What is rounded off the far end of the memory comes back as an innovation, which is then magnified.
    least = least_memory(problem)
    if not problem.models[0].unstable or least >= scaled.horizon.padded:
        return False
    sizes = np.abs(scaled.steps(scaled.horizon.padded)[0]).max(axis=(1, 2))
    return bool(scaled.platform.epsilon * sizes.max() > ECHO * sizes[: least + 2].max())


def least_memory(problem: Problem) -> int:
    if problem.truncated:
        return problem.tuning.model
    return max(len(problem.models[0].head), len(problem.spec.noise_filter or ()), 1)


def memory_of(scaled: Scaled) -> int:
    """How many samples ahead the running free response reaches."""
    least = least_memory(scaled.problem)
    if has_short_memory(scaled):
        return least
    return scaled.platform.span(max(scaled.horizon.padded, least)).padded


def lead_of(scaled: Scaled) -> int:
    """How many samples before its step a response is read: a later change reads the same row earlier."""
    return max(int(scaled.starts[-1]), scaled.problem.tuning.prediction * scaled.problem.spec.forecast)


def responses_parts(scaled: Scaled, samples: int, steps: Array, ahead: Array) -> list[Part]:
    """For tracks that all move on at each sample, and are kept for so many `samples`."""
    memory = scaled.platform.span(samples)
    part = responses_part(scaled, channels_of(scaled, steps, ahead), memory)
    track_state(part, len(steps), memory.padded, memory.padded + scaled.platform.lanes)
    return [part, Part("predict/tracks_eager")]


def channels_of(scaled: Scaled, steps: Array, ahead: Array) -> Channels:
    """`steps` is of shape (tracks, columns, length), from S_0 to one past the horizon and the memory.

    A track is one output of one model. Its columns are the inputs, the disturbances and any innovations.
    `ahead` has further columns, for what is only foreseen or planned, which may begin some samples earlier.
    """
    (tracks, columns, _), lead = steps.shape, ahead.shape[2] - steps.shape[2]
    steps = np.concatenate([np.pad(steps, ((0, 0), (0, 0), (lead, 0))), ahead], axis=1)
    shapes, channel, gain = _distinct_shapes(steps.reshape(-1, steps.shape[2]), scaled.problem.fuzzy)
    return Channels(shapes, channel.reshape(tracks, -1), gain.reshape(tracks, -1), columns, lead)


def responses_part(
    scaled: Scaled, channels: Channels, memory: Span, overrun: int = 0, has_tracks: bool = True
) -> Part:
    """The C may read `overrun` samples past the end of a shape."""
    platform, lead, columns, gain = scaled.platform, channels.lead, channels.columns, channels.gain
    shapes = np.pad(channels.shapes, ((0, 0), (0, overrun)), mode="edge")
    origin = platform.rounded(lead + 2) - 2  # which aligns S_2
    length = origin - lead + shapes.shape[1]
    table = np.pad(shapes, ((0, 0), (origin - lead, platform.rounded(length) - length)))
    sparse, disturbed = (gain[:, : scaled.inputs] == 0).any(), scaled.model.disturbances > 0
    is_apart = scaled.problem.fuzzy and platform.saves_code  # inlined, each address costs an instruction
    # A long chunk is unrolled enough as it is.
    unrolls = scaled.problem.fuzzy or not platform.saves_code or memory.chunk < 8
    settings = (
        scaled.problem.fuzzy,
        sparse,
        columns > scaled.inputs,
        disturbed,
        has_tracks,
        is_apart,
        unrolls,
    )
    part = Part("predict/responses", Responses(*settings))
    part.constant("TRACKS", len(gain), "distinct predicted responses")
    part.constant(
        "COLUMNS", columns, "what drives the tracks: inputs, then disturbances, then any innovations"
    )
    part.constant("MEMORY", memory.padded, "how many samples ahead the free response is kept")
    part.constant("MEMORY_CHUNK", memory.chunk)
    part.constant("ORIGIN", origin, "where S_0 stands in a row of step_shapes")
    part.constant("UNCOUPLED", channels.shape[gain == 0][0] if (gain == 0).any() else -1, "the row of zeros")
    part.table("step_shapes", table, "Each distinct scaled step response, once.")
    part.table("channel_shape", channels.shape, "The row of step_shapes for each channel.")
    part.table("channel_gain", gain, "What multiplies each channel's row.")
    part.reals("change", (columns,), "what is new at this sample, by column")
    return part


def track_state(part: Part, tracks: int, kept: int, room: int) -> None:
    """Gives the part tracks of `kept` samples, in rows with `room` for more."""
    part.constant("FINAL", kept - 1, "where a track has the value at which it ends")
    part.constant("TRACK_LENGTH", min(kept + 1, room))
    comment = "[t][p] is how far track t will have moved after p + 1 samples, if the inputs stay"
    part.state.insert(0, Field("real", "future", (tracks, room), comment))


def _distinct_shapes(channels: Array, proportional: bool) -> tuple[Array, Array, Array]:
    """The distinct rows, which one each channel has, and the factor on it."""
    peaks = channels[np.arange(len(channels)), np.abs(channels).argmax(axis=1)]
    gain = peaks if proportional else (peaks != 0).astype(float)
    shapes, index = distinct(channels / np.where(gain == 0, 1.0, gain)[:, None])
    return shapes, index, gain


def distinct(items: Array) -> tuple[Array, Array]:
    """The distinct items, and which one each is. An item is one response, or several, along the last axis."""
    tolerances = SAME_SHAPE * np.abs(items).max(axis=-1, keepdims=True)
    # Equal items have equal probes, which narrows the search.
    probes = items.reshape(len(items), -1) @ np.cos(np.arange(items[0].size))
    kept: list[int] = []
    index = np.zeros(len(items), dtype=int)
    for position, (item, tolerance) in enumerate(zip(items, tolerances, strict=True)):
        near = np.flatnonzero(np.abs(probes[kept] - probes[position]) <= 2 * tolerance.max() * item.size)
        same = [i for i in near if (np.abs(items[kept[i]] - item) <= tolerance).all()]
        index[position] = same[0] if same else len(kept)
        if not same:
            kept.append(position)
    return items[kept], index
