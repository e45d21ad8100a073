"""Skoczowski's method: a chain of lags from the first samples of a step response."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize, signal, stats

from ...spec import checks
from ...spec.checks import Array
from ...spec.linear import TransferFunction
from ...spec.ode import Ode
from ..errors import RecordingError


@dataclass(frozen=True)
class Pair:
    """What two samples say: the order before rounding, two estimates of the mean lag, and b0."""

    times: tuple[float, float]
    n0: float
    ta: float
    tb: float
    b0: float


@dataclass(frozen=True)
class StaticCurve:
    """y = gain x / (1 + alpha x (1 + gamma x (1 - x))), where x is the step's response through unit lags."""

    gain: float
    alpha: float
    gamma: float

    def __call__(self, x: Any) -> Any:
        return self.gain * x / (1 + self.alpha * x * (1 + self.gamma * x * (1 - x)))


@dataclass(frozen=True)
class EarlyFit:
    """A chain of `order` lags whose response to a unit step starts as b0 t^order / order!."""

    order: int
    time_constant: float
    b0: float
    shortest_lag: float | None = None
    dead_time: float = 0.0
    step: float = 1.0
    pairs: tuple[Pair, ...] = ()

    @property
    def spread(self) -> float:
        """The ratio of each lag to the next longer one. At 1 this is the Strejc model."""
        if self.shortest_lag is None or self.order == 1:
            return 1.0
        total = self.order * self.shortest_lag / self.time_constant
        if not 1 < total <= self.order:
            raise RecordingError(
                f"shortest_lag is {self.shortest_lag:g}, but {self.order} lags with a mean of "
                f"{self.time_constant:.4g} need it above {self.time_constant / self.order:.4g} and up to "
                "that mean; correct it, or leave it out."
            )
        return optimize.brentq(lambda ratio: np.polyval(np.ones(self.order), ratio) - total, 0, 1)

    @property
    def lags(self) -> tuple[float, ...]:
        """The time constants, the shortest first."""
        shortest = self.time_constant if self.spread == 1 else self.shortest_lag or 0.0
        return tuple(shortest / self.spread**index for index in range(self.order))

    @property
    def gain(self) -> float:
        """The final change of the output, per unit of input."""
        return self.b0 * math.prod(self.lags)

    @property
    def model(self) -> TransferFunction:
        """The lags and the dead time, for a Spec."""
        return TransferFunction([self.gain], self._denominator, delay=self.dead_time)

    @property
    def _denominator(self) -> Array:
        return np.poly(-1 / np.array(self.lags)) * math.prod(self.lags)

    def progress(self, times: Any) -> Array:
        """The part of its final value that the linear response has reached at each time after the step."""
        scale = self.time_constant  # keeps the coefficients near 1
        a, b, c, _ = signal.tf2ss([1], self._denominator / scale ** np.arange(self.order, -1, -1))
        after = np.maximum(np.atleast_1d(times) - self.dead_time, 0) / scale
        states = linalg.expm(a * after[:, None, None]) - np.eye(self.order)
        return (c @ states @ np.linalg.solve(a, b)).ravel()

    def static_curve(self, final: float, time: float, rise: float) -> StaticCurve:
        """The curve that ends at the rise `final` under the same step, and passes `rise` at `time`."""
        final, rise = checks.number("final", final), checks.number("rise", rise)
        reach, x = self.gain * self.step, float(self.progress(checks.positive("time", time))[0])
        if not (0 < final / reach < 1 and 0 < rise / final < 1 and 0.01 < x < 0.99):
            raise RecordingError(
                f"final is {final:g}, and rise is {rise:g} at time {time:g}; give a final rise between 0 and "
                f"the linear model's {reach:.4g}, and a point on the way there."
            )
        alpha = reach / final - 1
        curve = StaticCurve(reach, alpha, ((reach * x / rise - 1) / (alpha * x) - 1) / (x * (1 - x)))
        if np.any(np.diff(curve(np.linspace(0, 1, 201))) / reach <= 0):
            raise RecordingError(
                f"no steadily rising curve passes {rise:g} at time {time:g} and ends at {final:g}; "
                "check all three."
            )
        return curve

    def plant(self, curve: StaticCurve) -> Ode:
        """The lags, followed by the curve. Its input is in the unit of `step`, and its output is the rise."""
        lags = self.lags

        def rates(x: Any, u: Any, z: Any) -> list[Any]:
            return [((x[i - 1] if i else u[0] / self.step) - x[i]) / lag for i, lag in enumerate(lags)]

        last = self.order - 1
        return Ode(rates, lambda x, u, z: [curve(x[last])], [0.3] * self.order, output_delay=self.dead_time)


def identify_early(
    times: Any, rises: Any, *, step: float = 1, dead_time: float = 0, shortest_lag: float | None = None
) -> EarlyFit:
    """Finds a chain of lags long before its step response settles, by Skoczowski's method.

    A chain of n lags starts as b0 t^n / n!. The slope of ln(rise) against ln(t) gives n, and how that slope
    falls gives the mean lag.

    Args:
        times: Counted from the step. They should end before the mean lag has passed.
        rises: The changes of the output by then.
        step: The size of the step. Default: 1.
        dead_time: The known dead time. Default: 0.
        shortest_lag: The known shortest lag, from which the others spread out. Default: all are equal.

    Returns:
        A fit with `order`, `lags`, `gain` and `model`. Its `static_curve` and `plant` make a nonlinear model.

    Example:
        >>> identify_early(times=[60, 90, 150, 180], rises=[0.6, 1.4, 6.2, 10.2], step=4).order
        3
    """
    t, h = np.array(checks.vector("times", times)), np.array(checks.vector("rises", rises))
    if checks.number("step", step) == 0:
        raise RecordingError("step is 0; give the size of the step.")
    if len(t) != len(h) or np.any(np.diff(t) <= 0):
        raise RecordingError(
            f"there are {len(t)} times and {len(h)} rises; give one rise for each time, in order."
        )
    if shortest_lag is not None:
        checks.positive("shortest_lag", shortest_lag)
    t, sign = t - checks.non_negative("dead_time", dead_time), np.sign(h[-1:].sum())
    usable = np.flatnonzero((t > 0) & (sign * h > 0))
    if len(usable) < 2:
        raise RecordingError("fewer than two samples have risen after the dead time; record for longer.")
    # Neighbours in a dense record differ mostly by noise.
    usable = usable[np.unique(np.linspace(0, len(usable) - 1, 25).round().astype(int))]
    pairs = [_pair(t[i], t[j], h[i] / step, h[j] / step) for i, j in itertools.combinations(usable, 2)]
    # The slope of ln h against ln t falls from the order as time goes on, so the earliest pairs know it best.
    order = math.floor(np.median([pair.n0 for pair in pairs[: len(usable) - 1]])) + 1
    kept = [pair for pair in pairs if math.floor(pair.n0) + 1 == order]
    if order < 1 or 2 * len(kept) < len(pairs):
        raise RecordingError(
            "the samples disagree about the order; give only those before the mean lag has passed, "
            "and check the dead time."
        )
    # A lag is divided by order - n0, so noise can make it far too long, but never far too short.
    lags = np.array([(pair.ta + pair.tb) / 2 for pair in kept])
    sound = lags <= np.median(lags) + 2 * stats.median_abs_deviation(lags)
    # The first samples are the smallest and the least exact, and b0 is in proportion to them.
    b0 = float(np.median(np.array([pair.b0 for pair in kept])[sound]))
    fit = EarlyFit(order, float(lags[sound].mean()), b0, shortest_lag, dead_time, step, tuple(pairs))
    if t[usable[-1]] > 1.2 * fit.time_constant:
        raise RecordingError(
            f"the samples go on to time {t[usable[-1]] + dead_time:g}, beyond the mean lag of about "
            f"{fit.time_constant:.3g}; give only earlier ones, or use structure 'auto'."
        )
    _ = fit.spread  # raises now, not later, where shortest_lag does not suit
    return fit


def _pair(early: float, late: float, first: float, second: float) -> Pair:
    ratio = late / early
    n0 = math.log(second / first) / math.log(ratio)
    order = max(math.floor(n0) + 1, 1)
    lack, share = order - n0, order / (order + 1)
    return Pair(
        times=(float(early), float(late)),
        n0=n0,
        ta=float(share * (late - early) / (lack * math.log(ratio))),
        tb=float(share * (late * ratio**lack - early) / (ratio**lack - 1)),
        b0=float(first * ratio**lack * math.exp(math.lgamma(order + 1) - order * math.log(early))),
    )
