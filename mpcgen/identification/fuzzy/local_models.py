"""The local models of a fuzzy fit: the linear fit's channels, each with a gain and a speed for each rule."""

import functools
from dataclasses import replace

import numpy as np

from ...spec.checks import Array
from ..linear.channels import Channel
from ..linear.lag_search import lags_of
from ..linear.rows import RowFit
from ..record import Record

# How far a local model may differ from the linear one. Factors keep its sign and its stability.
GAIN_FACTOR, LAG_FACTOR, DELAY_FACTOR = 20.0, 8.0, 3.0


class LocalModels:
    """Laid out in a vector of values between -1 and 1. At 0, every rule has the linear model.

    `anchors` holds for each rule a value of v, and `levels` the outputs at rest there.
    """

    def __init__(self, record: Record, rows: list[RowFit], anchors: Array) -> None:
        self.record, self.anchors = record, anchors
        self.linear = [(i, j, channel) for i, row in enumerate(rows) for j, channel in lags_of(row).present]
        gain = np.array([lags_of(row).gain for row in rows])
        self._levels = np.array([row.level for row in rows]) + (anchors - record.before) @ gain.T
        self.moving = any(lags_of(row).moving for row in rows)
        # A record that began in motion is taken to come from rest at the inputs that explain its first y.
        gap = (record.y[0] - [row.level for row in rows]) / record.y.std(axis=0)
        effect = gain * record.span / record.y.std(axis=0)[:, None]
        self._before = record.before + self.moving * record.span * np.linalg.lstsq(effect, gap, rcond=0.05)[0]
        rules, channels = len(anchors), len(self.linear)
        self._cuts = np.cumsum([2 * rules * channels, 2 * channels, self._levels.size])
        self.size = int(self._cuts[-1]) + self.moving * len(record.before)
        self._unit_response = functools.lru_cache(4 * rules * channels + 8)(self._respond)

    def levels(self, values: Array) -> Array:
        shifts = np.split(values, self._cuts)[2].reshape(self._levels.shape)
        return self._levels + shifts * np.ptp(self.record.y, axis=0)

    def before(self, values: Array) -> Array:
        return self._before + (values[self._cuts[-1] :] * self.record.span if self.moving else 0.0)

    def channels(self, values: Array) -> list[tuple[int, int, int, Channel]]:
        """Each as (rule, output, column, channel). All rules share a channel's dead time and damping."""
        own, shared = np.split(values, self._cuts)[:2]
        result = []
        for rule, factors in enumerate(own.reshape(len(self.anchors), -1, 2).tolist()):
            for (i, j, c), (gain, lag), (delay, damping) in zip(
                self.linear, factors, shared.reshape(-1, 2), strict=True
            ):
                weights = tuple(weight * GAIN_FACTOR**gain for weight in c.weights)
                late, calm = c.delay * DELAY_FACTOR**delay, c.damping * 2.0**damping
                result.append((rule, i, j, Channel(c.shape, late, c.lag * LAG_FACTOR**lag, calm, weights)))
        return result

    def outputs(self, values: Array, v: Array | None = None, before: Array | None = None) -> Array:
        """Of shape (samples, rules, outputs): along the record, or along another v from rest at `before`."""
        before = self.before(values) if before is None else before
        result = np.tile(self.levels(values), (len(self.record if v is None else v), 1, 1))
        for rule, i, j, channel in self.channels(values):
            if v is None:
                terms = self._unit_response(j, replace(channel, weights=()), before[j])
            else:
                terms = channel.terms(v[:, j] - before[j])
            result[:, rule, i] += np.dot(channel.weights, terms) + channel.gain * (
                before[j] - self.anchors[rule, j]
            )
        return result

    def _respond(self, column: int, channel: Channel, before: float) -> list[Array]:
        return channel.terms(self.record.v[:, column] - before)
