"""The step-response tables, and the running free response that every predictor keeps."""

from typing import NamedTuple

import numpy as np

from ...estimators.anchor import moves_states
from ...problem import Problem
from ...spec.checks import Array
from ..parts import Part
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
    return max(len(problem.models[0].head), len(problem.spec.noise_filter or ()), 1)


def memory_of(scaled: Scaled) -> int:
    """How many samples ahead the running free response reaches."""
    problem = scaled.problem
    least = least_memory(problem) if problem.algorithm in ("gpc", "state-space") else problem.tuning.model
    if has_short_memory(scaled):
        return least
    return scaled.platform.span(max(scaled.horizon.padded, least)).padded


def lead_of(scaled: Scaled) -> int:
    """How many samples before its step a response is read: a later change reads the same row earlier."""
    return max(int(scaled.starts[-1]), scaled.problem.tuning.prediction * scaled.problem.spec.forecast)


def responses_parts(
    scaled: Scaled, samples: int, steps: Array, ahead: Array, lazy: bool = False
) -> list[Part]:
    """`steps` is of shape (tracks, columns, length), from S_0 to one past the horizon and the kept `samples`.

    A track is one output of one model. Its columns are the inputs, the disturbances and any innovations.
    `ahead` has further columns, for what is only foreseen or planned, which may begin some samples earlier.
    `lazy` tracks are updated only while their rule fires.
    """
    platform, memory = scaled.platform, scaled.platform.span(samples)
    tracks, columns, _ = steps.shape
    lead = ahead.shape[2] - steps.shape[2]
    steps = np.concatenate([np.pad(steps, ((0, 0), (0, 0), (lead, 0))), ahead], axis=1)
    shapes, channel, gain = _distinct_shapes(steps.reshape(-1, steps.shape[2]), scaled.problem.fuzzy)
    channel, gain = channel.reshape(tracks, -1), gain.reshape(tracks, -1)
    sources = _sources(scaled, channel, gain, memory.padded)
    lazy = lazy and not len(sources)
    if scaled.problem.fuzzy:  # catching up, and blending from any sample on, read past the end
        shapes = np.pad(shapes, ((0, 0), (0, memory.chunk if lazy else platform.lanes - 1)), mode="edge")
    origin = platform.rounded(lead + 2) - 2  # which aligns S_2
    length = origin - lead + shapes.shape[1]
    table = np.pad(shapes, ((0, 0), (origin - lead, platform.rounded(length) - length)))
    sparse = (gain[:, : scaled.inputs] == 0).any()
    part = Part(
        "predict/responses",
        Responses(scaled.problem.fuzzy, sparse, columns > scaled.inputs, scaled.model.disturbances > 0),
    )
    part.constant("TRACKS", tracks, "distinct predicted responses")
    part.constant(
        "COLUMNS", columns, "what drives the tracks: inputs, then disturbances, then any innovations"
    )
    part.constant("MEMORY", memory.padded, "how many samples ahead the free response is kept")
    part.constant("MEMORY_CHUNK", memory.chunk)
    part.constant("ORIGIN", origin, "where S_0 stands in a row of step_shapes")
    part.constant("UNCOUPLED", channel[gain == 0][0] if (gain == 0).any() else -1, "the row of zeros")
    part.table("step_shapes", table, "Each distinct scaled step response, once.")
    part.table("channel_shape", channel, "The row of step_shapes for each channel.")
    part.table("channel_gain", gain, "What multiplies each channel's row.")
    kept = scaled.horizon.padded + 1 if len(sources) else memory.padded
    part.constant("FINAL", kept - 1, "where a track has the value at which it ends")
    part.constant("TRACK_LENGTH", kept + 1 - bool(len(sources)))
    part.reals(
        "future",
        (tracks, kept + platform.lanes - bool(len(sources))),
        "[t][p] is how far track t will have moved after p + 1 samples, if the inputs stay",
    )
    part.reals("change", (columns,), "what is new at this sample, by column")
    parts = [
        part,
        part := Part(f"predict/tracks_{'composed' if len(sources) else 'lazy' if lazy else 'eager'}"),
    ]
    if lazy:
        part.reals("changes", (memory.padded, columns), "a ring of the earlier samples' changes")
        part.integers("newest", (), "the newest row of `changes`; older ones follow it")
        part.integers("asleep", (tracks,), "how many samples each track is behind")
    if len(sources):
        match = (channel[:, :, None] == sources[:, 0]) & (np.arange(columns)[:, None] == sources[:, 1])
        part.constant("SOURCES", len(sources), "distinct pairs of a shape and a column")
        part.table("source_shape", sources[:, 0], "The row of step_shapes of each source.")
        part.table("source_column", sources[:, 1], "The column that drives each source.")
        part.table("channel_source", match.argmax(axis=2), "The source of each channel.")
        part.reals("source", (len(sources), memory.padded + platform.lanes), "as `future`, for each source")
        part.integers("asleep", (tracks,), "whether a track has yet to be composed at this sample")
    return parts


def _sources(scaled: Scaled, channel: Array, gain: Array, memory: int) -> Array:
    """The distinct (shape, column) pairs, where it pays to advance those and compose the tracks from them."""
    problem, (tracks, columns) = scaled.problem, channel.shape
    pairs = np.stack([channel, np.broadcast_to(np.arange(columns), channel.shape)], axis=-1)
    sources = np.unique(pairs[gain != 0], axis=0)
    composing = min(tracks, 8 * scaled.outputs) * columns * scaled.horizon.padded
    pays = 2 * len(sources) * memory + composing < tracks * (scaled.inputs + 1) * memory
    return (
        sources
        if pays and problem.fuzzy and not (problem.has_target or problem.spec.forecast)
        else sources[:0]
    )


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
