"""Chooses the simplest continuous structure for each channel of one output."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from . import channels
from .channels import Channel, Shape
from .lags import Lags
from .rows import RowFit, Target, is_better, is_significant, likeliest, simplest

SETTLING = (channels.LAG, channels.SECOND_ORDER, channels.SECOND_ORDER_ZERO)
RAMPING = (channels.INTEGRATOR, channels.INTEGRATOR_LAG, channels.INTEGRATOR_ZERO)


def lags_of(fit: RowFit) -> Lags:
    return cast(Lags, fit.dynamics)


def search(target: Target, shapes: Sequence[Shape], may_move: bool, may_drop: bool) -> RowFit:
    """Starts from the first of `shapes` in every channel, and changes one thing at a time while that pays.

    `may_move` allows a plant that was not at rest at the start, and `may_drop` channels with no coupling.
    """
    starts = [False, True] if may_move else [False]
    fits = [_climb(_first_fit(target, shapes[0], moving), target, shapes) for moving in starts]
    best = fits[-1] if may_move and _started_moving(fits[1], fits[0], target) else fits[0]
    return _pruned(best, target) if may_drop else best


def _started_moving(moving: RowFit, resting: RowFit, target: Target) -> bool:
    """A free start can stand in for an early step, and spoil its gain. A test that begins calmly must need it."""
    first_move = np.argmax((np.abs(target.change) > 0.05 * np.abs(target.change).max(axis=0)).any(axis=1))
    settling = min(lags_of(resting).settling, len(target.y))
    early = np.abs(np.diff(target.change[: int(first_move + settling / 5) + 1], axis=0)).sum(axis=0)
    stepped = first_move < settling / 5 and (early < 2.5 * np.abs(target.change).max(axis=0)).all()
    if stepped and resting.error < 0.01 * np.var(target.y[target.used]) * len(resting.residual):
        return moving.error < resting.error / 25 and is_better(moving, resting, target)
    return simplest([resting, moving], target) is moving


def _first_fit(target: Target, shape: Shape, moving: bool) -> RowFit:
    columns = target.change.shape[1]
    fits = []
    # Where inputs overlap, the first channel takes what belongs to the others, so try both orders.
    for order in dict.fromkeys([tuple(range(columns)), tuple(reversed(range(columns)))]):
        lags = Lags((None,) * columns, moving)
        for column in order * 2 if columns > 1 else order:
            lags = lags.scanned(target, column, shape)
        fits.append(lags.refit(target))
    common = [
        Lags((Channel(shape, 0.5, lag),) * columns, moving) for lag in np.geomspace(1, len(target.y), 10)
    ]
    fits.append(min(common, key=lambda lags: lags.weighted(target).error).refit(target))
    return likeliest(fits)


def _climb(best: RowFit, target: Target, shapes: Sequence[Shape]) -> RowFit:
    columns = target.change.shape[1]
    for _ in range(3 if columns > 1 else 1):
        before = best
        for column in range(columns):
            best = _best_shape(best, target, column, shapes)
        if lags_of(before).names == lags_of(best).names and best.error > 0.8 * before.error:
            break
    return best


def _best_shape(present: RowFit, target: Target, column: int, shapes: Sequence[Shape]) -> RowFit:
    settling = _shape_fits(present, target, column, [shape for shape in shapes if not shape.integrates])
    if settling:
        best = simplest(settling, target)
        channel = lags_of(best).channels[column]
        assert channel is not None
        if channel.slowest < len(target.y) / 2:
            return best
    ramping = _shape_fits(present, target, column, [shape for shape in shapes if shape.integrates])
    if not ramping or not settling:
        return simplest(ramping or settling, target)
    # An integrator changes how the output is controlled, so the record must show that it does not settle.
    assert channel is not None
    quicker = replace(channel, lag=channel.lag * len(target.y) / 2 / channel.slowest)
    held = lags_of(best).with_channel(column, quicker).refit(target, longest=(column, quicker.lag))
    ramp = simplest(ramping, target)
    if is_better(ramp, held, target) and not is_better(best, ramp, target, worthwhile=0.002):
        return ramp
    return best


def _shape_fits(present: RowFit, target: Target, column: int, shapes: Sequence[Shape]) -> list[RowFit]:
    lags = lags_of(present)
    seed = lags.channels[column]
    fits = [present] if seed is not None and seed.shape in shapes else []
    for shape in shapes:
        trials = [lags.with_channel(column, start) for start in _starts(seed, shape)]
        if not shape.zero:
            trials.append(lags.scanned(target, column, shape))
        fit = likeliest(trial.refit(target, column, 12) for trial in trials)
        fits.append(lags_of(fit).refit(target, evaluations=20))
        seed = lags_of(fits[-1]).channels[column]
    return fits


def _starts(seed: Channel | None, shape: Shape) -> Iterator[Channel]:
    """Guesses for a shape from the fit of the one before. A dead time often hides a lag or a zero."""
    if seed is None or seed.shape.integrates != shape.integrates or seed.shape.size > shape.size:
        return
    if seed.shape.order == shape.order:
        yield replace(seed, shape=shape)
    if shape.order == 2:
        fast = max(seed.delay / 2, seed.lag / 10)
        lag = float(np.sqrt(seed.slowest * fast))
        yield Channel(shape, seed.delay / 2, lag, (seed.slowest + fast) / (2 * lag))
    elif shape.integrates and shape.order:
        yield Channel(shape, seed.delay / 2, max(seed.delay / 2, 1.0))
    if shape.zero:
        yield replace(seed, shape=shape, delay=0.0, lag=seed.lag + seed.delay / 4)
        if shape.order == 2:  # a fast part and a slow tail
            yield Channel(shape, seed.delay, 2 * seed.slowest, 1.7)


def _pruned(best: RowFit, target: Target) -> RowFit:
    spread = np.var(target.y[target.used]) * len(best.residual)
    for column in range(target.change.shape[1]):
        without = lags_of(best).with_channel(column, None).refit(target, evaluations=10)
        # A dead time that is free to fit anywhere finds something in mere noise, so it counts double.
        counted = replace(best, parameters=best.parameters + 1)
        real = is_significant(counted, without, np.sqrt(best.worth * len(best.residual)))
        if not real or without.error - best.error < 1e-6 * spread:
            best = without
    return best
