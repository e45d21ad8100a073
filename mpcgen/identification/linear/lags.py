"""Fits lags, second-order channels and integrators with dead time to one output, by simulation error.

The gains are linear in the response, so they are solved for inside a search over dead times and lags.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft, linalg, optimize

from ...spec.checks import Array
from .channels import Channel, Shape, bounds, pack, unpack
from .rows import RowFit, Target


@dataclass(frozen=True)
class Lags:
    """One channel per column of v, or None. `moving` says that the plant was not at rest at the start."""

    channels: tuple[Channel | None, ...]
    moving: bool = False

    @property
    def present(self) -> list[tuple[int, Channel]]:
        return [(column, channel) for column, channel in enumerate(self.channels) if channel is not None]

    @property
    def names(self) -> list[str]:
        return ["none" if channel is None else channel.shape.name for channel in self.channels]

    @property
    def ramps(self) -> bool:
        return any(channel.shape.integrates for _, channel in self.present)

    @property
    def gain(self) -> Array:
        return np.array([c.gain if c and c.shape.integrates == self.ramps else 0.0 for c in self.channels])

    @property
    def settling(self) -> float:
        return max((channel.settling for _, channel in self.present), default=0.0)

    def steps(self, count: int) -> Array:
        return np.column_stack([c.response(np.ones(count)) if c else np.zeros(count) for c in self.channels])

    def model_row(self, interval: float) -> Any:
        return [channel.transfer_function(interval) if channel else 0 for channel in self.channels]

    def with_channel(self, column: int, channel: Channel | None) -> "Lags":
        return replace(self, channels=(*self.channels[:column], channel, *self.channels[column + 1 :]))

    def rescaled(self, factor: float) -> "Lags":
        """The same plant, where one of the present samples is `factor` samples long."""

        def scaled(channel: Channel) -> Channel:
            weights = tuple(w / factor if channel.shape.integrates else w for w in channel.weights)
            return replace(channel, delay=channel.delay * factor, lag=channel.lag * factor, weights=weights)

        return replace(self, channels=tuple(channel and scaled(channel) for channel in self.channels))

    def columns(self, target: Target) -> list[Array]:
        """The responses whose weights are solved for: the level, the numerators, and the start."""
        columns = [np.ones(len(target.y))]
        for column, channel in self.present:
            columns += channel.terms(target.change[:, column])
        return columns + self.free_terms(len(target.y))

    def free_terms(self, count: int) -> list[Array]:
        return [term for _, channel in self.present if self.moving for term in channel.free_terms(count)]

    def doubt(self, target: Target) -> float:
        """That of each channel. And since they end in one output, they are seldom far apart in speed."""
        times = [math.log(1 + c.delay + c.slowest) for _, c in self.present if not c.shape.integrates]
        apart = sum((time - sum(times) / len(times)) ** 2 for time in times)
        return 4 * apart + sum(channel.doubt(len(target.y)) for _, channel in self.present)

    def weighted(self, target: Target) -> RowFit:
        """With the best gains for the dead times and lags as they are."""
        weights, simulated = target.solve(self.columns(target))
        lags, first = self, 1
        for column, channel in self.present:
            last = first + 1 + channel.shape.zero
            lags = lags.with_channel(column, replace(channel, weights=tuple(weights[first:last].tolist())))
            first = last
        level, drift = self.resting_point(weights[0], weights[first:])
        size = 1 + sum(channel.shape.size for _, channel in self.present) + len(weights[first:])
        return RowFit(lags, simulated, target.residual(simulated), size, level, drift, self.doubt(target))

    def resting_point(self, level: float, start: Array) -> tuple[float, float]:
        """The level and the drift that remain when the free terms, weighted by `start`, have settled."""
        if not len(start):
            return float(level), 0.0
        ends = float(start @ [end for _, c in self.present for end in c.free_ends(self.ramps)])
        return (float(level), ends) if self.ramps else (float(level) + ends, 0.0)

    def refit(
        self,
        target: Target,
        only: int | None = None,
        evaluations: int = 40,
        longest: tuple[int, float] = (-1, 0.0),
    ) -> RowFit:
        """Descends from the present dead times and lags: those of every channel, or of `only` one.

        `longest` holds a column, and a bound on the lag of its channel.
        """
        free = [(column, channel) for column, channel in self.present if only in (None, column)]
        if not free:
            return self.weighted(target)
        cuts = np.cumsum([len(pack(channel)) for _, channel in free])[:-1]
        limits = [bounds(c, len(target.y), longest[1] if j == longest[0] else None) for j, c in free]
        low, high = np.concatenate(limits).T
        size = np.std(target.y[target.used]) or 1.0

        def at(values: Array) -> Lags:
            lags = self
            for (column, channel), own in zip(free, np.split(values, cuts), strict=True):
                lags = lags.with_channel(column, unpack(channel, own))
            return lags

        # A finite difference changes one channel, so the others' responses are remembered.
        @functools.lru_cache(2 * len(self.channels) + 2)
        def terms(column: int, channel: Channel) -> list[Array]:
            start = channel.free_terms(len(target.y)) if self.moving else []
            return channel.terms(target.change[:, column]) + start

        def residual(values: Array, worth: float) -> Array:
            lags = at(values)
            columns = [np.ones(len(target.y)), *(term for entry in lags.present for term in terms(*entry))]
            return target.residual(target.solve(columns)[1]) / size * np.exp(lags.doubt(target) / worth / 2)

        start = np.clip([value for _, channel in free for value in pack(channel)], low + 1e-3, high - 1e-3)
        scale = [s for _, c in free for s in [max(min(c.lag, c.delay + 1), 1.0), 1.0, 1.0][: len(pack(c))]]
        options = {
            "bounds": (low, high),
            "x_scale": scale,
            "ftol": 1e-4,
            "xtol": 1e-7,
            "max_nfev": evaluations,
        }
        fit = self.weighted(target)
        for _ in range(3):  # the better the fit, the more its samples are worth against the doubt
            worth = fit.worth
            start = optimize.least_squares(residual, start, args=(worth,), **options).x
            fit = at(start).weighted(target)
            if not fit.doubt or fit.worth < 2 * worth:
                break
        return fit

    def scanned(self, target: Target, column: int, shape: Shape) -> "Lags":
        """With the best of a grid of lags, at the best of all dead times, for one channel.

        A descent finds only the nearest dead time that fits. Correlation by FFT tries them all.
        """
        count, v = len(target.y), target.change[:, column]
        others = self.with_channel(column, None).columns(target)
        basis = linalg.orth(np.array([c * target.used / (np.linalg.norm(c) or 1.0) for c in others]).T, 1e-8)
        rest = target.y * target.used - basis @ (basis.T @ target.y)
        length = fft.next_fast_len(2 * count, real=True)
        spectra = fft.rfft(np.vstack([rest, basis.T]), length)
        mask = fft.rfft(target.used.astype(float), length)
        # The response must have some of the record left to show in.
        delays = max(int(0.5 * (count - np.argmax(np.abs(v) > 0.1 * np.abs(v).max()))), 1)
        best, choice = -1.0, None
        for channel in _grid(shape, count):
            x = channel.terms(v)[0]
            products = fft.irfft(spectra * fft.rfft(x, length).conj(), length)[:, :delays]
            energy = fft.irfft(mask * fft.rfft(x * x, length).conj(), length)[:delays]
            own = np.maximum(energy - (products[1:] ** 2).sum(axis=0), 1e-7 * (x @ x) + 1e-300)
            # Under a periodic input, the shortest of the dead times that fit alike is meant.
            gained = products[0] ** 2 / own * (1 - 1e-3 * np.arange(delays) / delays)
            if gained.max() > best:
                best, choice = gained.max(), replace(channel, delay=float(gained.argmax()))
        return self.with_channel(column, choice)


def _grid(shape: Shape, count: int) -> list[Channel]:
    if shape.order == 0:
        return [Channel(shape)]
    lags = np.geomspace(0.3, count if shape.order == 1 else count / 3, 14 if shape.order == 1 else 22)
    dampings = (0.15, 0.5, 1.2) if shape.order == 2 else (1.0,)
    return [Channel(shape, 0.0, float(lag), damping) for lag in lags for damping in dampings]
