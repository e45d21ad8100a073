"""How the rules' free responses are kept up to date."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...spec.checks import Array
from ..parts import Part
from ..scaling import Scaled
from .far_memory import far_memory_part
from .responses import Channels, memory_of, responses_part, track_state


class Sources(NamedTuple):
    is_short: bool
    vectors: bool


def sources_of(channels: Channels) -> tuple[Array, Array]:
    """The distinct (shape, column) pairs, and which of them each channel has."""
    pairs = np.stack(np.broadcast_arrays(channels.shape, np.arange(channels.columns)), axis=-1)
    sources = np.unique(pairs[channels.gain != 0], axis=0)
    return sources, (pairs[:, :, None] == sources).all(axis=-1).argmax(axis=2)


def has_few_sources(scaled: Scaled, channels: Channels) -> bool:
    """Whether it pays to advance the sources, and work the rules out from them."""
    tracks, columns, memory = len(channels.gain), channels.columns, memory_of(scaled)
    if scaled.problem.spec.forecast or not channels.gain.any():
        return False
    composing = min(tracks, 8 * scaled.outputs) * columns * scaled.horizon.padded
    return 2 * len(sources_of(channels)[0]) * memory + composing < tracks * (scaled.inputs + 1) * memory


def source_parts(scaled: Scaled, channels: Channels, composes: bool) -> list[Part]:
    """With `composes`, a rule's tracks are composed from the sources where it fires. Else there are none."""
    platform, horizon = scaled.platform, scaled.horizon.padded
    sources, source_of = sources_of(channels)
    steps = channels.shapes[sources[:, 0], channels.lead :]
    far = far_memory_part(scaled, steps[:, None], np.ones((len(steps), 1)), sources[:, 1:], of_sources=True)
    memory, kept = (horizon, _shortened(scaled, channels)) if far else (memory_of(scaled), channels)
    responses = responses_part(scaled, kept, platform.span(memory), platform.lanes - 1, composes)
    part = Part("predict/sources", Sources(far is not None, platform.vectors))
    part.constant("SOURCES", len(sources), "distinct pairs of a shape and a column")
    part.table("source_shape", sources[:, 0], "The row of step_shapes of each source.")
    responses.table("source_column", sources[:, 1], "The column that drives each source.")
    part.table("source_end", steps[:, -1], "Where each source's step response ends.")
    gains = steps[:, -1] / scaled.column_scale[sources[:, 1]]
    part.table("source_gain", gains, "The same, for a step of one in the user's units.")
    part.reals("source", (len(sources), memory + platform.lanes), "[s][p] is how far source s will move")
    part.reals("final", (len(sources),), "how far each source will have moved in the end")
    parts = [responses, *([far] if far else []), part]
    if not composes:
        return parts
    composed = Part("predict/tracks_composed")
    track_state(responses, len(source_of), horizon + 1, horizon + platform.lanes)
    composed.table("channel_source", source_of, "The source of each channel.")
    composed.integers("asleep", (len(source_of),), "whether a track has yet to be composed at this sample")
    return [*parts, composed]


def track_parts(scaled: Scaled, channels: Channels) -> list[Part]:
    """Each track is kept by itself."""
    problem, platform, tracks, columns = scaled.problem, scaled.platform, len(channels.gain), channels.columns
    memory, lanes = platform.span(memory_of(scaled)), platform.lanes
    # Sleeping lowers the mean time but raises the worst, and a microcontroller is sized for the worst.
    if len(problem.models) > 4 and not (problem.spec.forecast or platform.is_real_time):
        responses, part = responses_part(scaled, channels, memory, memory.chunk), Part("predict/tracks_lazy")
        track_state(responses, tracks, memory.padded, memory.padded + lanes)
        part.reals("changes", (columns, 2 * memory.padded), "a ring of each column's changes, twice over")
        part.integers("newest", (), "the place of the newest of `changes`; older ones follow it")
        part.integers("asleep", (tracks,), "how many samples each track is behind")
        return [responses, part]
    steps, gain = channels.shapes[channels.shape[:, :columns], channels.lead :], channels.gain[:, :columns]
    column = np.broadcast_to(np.arange(columns), gain.shape)
    if far := far_memory_part(scaled, steps, gain, column, of_sources=False):
        horizon, part = scaled.horizon, Part("predict/tracks_short")
        responses = responses_part(scaled, _shortened(scaled, channels), horizon, lanes - 1)
        track_state(responses, tracks, horizon.padded + 2, platform.rounded(horizon.padded + 2))
        part.table("channel_end", gain * steps[..., -1], "Where each channel's step response ends.")
        return [responses, far, part]
    responses = responses_part(scaled, channels, memory, lanes - 1)
    track_state(responses, tracks, memory.padded, memory.padded + lanes)
    return [responses, Part("predict/tracks_eager")]


def _shortened(scaled: Scaled, channels: Channels) -> Channels:
    """With the shapes up to one past the horizon."""
    return replace(channels, shapes=channels.shapes[:, : channels.lead + scaled.horizon.padded + 2])
