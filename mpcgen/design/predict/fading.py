"""A recursion in place of DMC's memory beyond the horizon, for channels that end as first-order lags."""

from typing import NamedTuple

import numpy as np

from ..parts import Part
from ..scaling import Scaled
from .responses import SAME_SHAPE


class Fading(NamedTuple):
    unrolls: bool


def fading_part(scaled: Scaled) -> Part | None:
    """None where some channel fades otherwise, something reads the far memory, or it would save nothing."""
    problem, spec, memory = scaled.problem, scaled.problem.spec, scaled.horizon.padded
    length, columns = problem.tuning.model - memory, len(problem.nominal.v)
    plain = problem.measured.all() and not (problem.ramps.any() or problem.has_target or spec.terminal_cost)
    saves = length * scaled.inputs > 5 * columns * scaled.platform.lanes
    if not (problem.algorithm == "dmc" and plain and saves):
        return None
    steps = scaled.steps(problem.tuning.model)[0]
    pulses = np.diff(steps, axis=0)[memory:]
    energy = (pulses[:-1] ** 2).sum(axis=0)
    ratio = ((pulses[1:] * pulses[:-1]).sum(axis=0) / np.where(energy > 0, energy, 1.0)).clip(-1, 1)
    faded = pulses[0] * ratio ** np.arange(length)[:, None, None]
    if (np.abs(faded - pulses).sum(axis=0) > SAME_SHAPE * np.abs(steps).max(axis=0)).any():
        return None
    # What leaves must be what the rounded ratio has kept. It also shifts the sum, which is scaled back.
    rounded = ratio.astype(scaled.platform.precision).astype(float)
    ages = np.arange(length)[:, None, None]
    late = np.arange(columns) < scaled.inputs
    kept = ages < length - late
    exact, shifted = ((kept * each**ages).sum(axis=0) for each in (ratio, rounded))
    first = np.where(late, pulses[1], pulses[0]) * np.where(
        ratio > 0, exact / np.where(ratio > 0, shifted, 1), 1
    )
    part = Part("predict/fading", Fading(columns <= 4 or not scaled.platform.saves_code))
    part.constant("FADING", length, "the samples from the horizon to the model horizon")
    table = np.stack([rounded, first, first * rounded ** (length - late)], axis=-1)
    part.table(
        "fade", table, "Each channel's ratio, and its pulse response where that enters and where it leaves."
    )
    part.reals("pulse", (scaled.outputs, columns), "what each channel adds in the sample after the horizon")
    part.reals("changes", (length, columns), "a ring of the earlier samples' changes")
    part.integers("newest", (), "the newest row of `changes`; older ones follow it")
    return part
