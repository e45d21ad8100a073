"""A small recursion in place of the memory beyond the horizon, where the responses are of low order there."""

from typing import NamedTuple

import numpy as np

from ...spec.checks import Array
from ..parts import Part, padded
from ..scaling import Scaled
from .responses import SAME_SHAPE

HIGHEST_ORDER = 4


class FarMemory(NamedTuple):
    of_sources: bool
    flushes: bool


def far_memory_part(
    scaled: Scaled, shapes: Array, gain: Array, column: Array, of_sources: bool
) -> Part | None:
    """Row t is driven by `column[t, k]`, through `gain[t, k]` times the step response `shapes[t, k]`.

    None where some row follows no short recursion, something reads the far memory, or it would save little.
    """
    problem, platform, horizon = scaled.problem, scaled.platform, scaled.horizon.padded
    depth, drivers = problem.tuning.model, gain.shape[1]
    saved = (depth - horizon) * (1 + min(drivers, scaled.inputs)) / platform.lanes
    highest = sum((n + 1) * (n + 2 * drivers) < saved for n in range(1, HIGHEST_ORDER + 1))
    if problem.has_target or problem.spec.forecast or not highest or depth - horizon < 4 * highest + 4:
        return None
    fits = []
    for own, columns in zip(shapes, column, strict=True):
        first = horizon + 1 + (columns < scaled.inputs)  # a move is entered a sample late
        lefts = [shape[start : depth + 1] - shape[depth] for shape, start in zip(own, first, strict=True)]
        tries = (_recursion(lefts, order, platform.precision) for order in range(highest + 1))
        if (fit := next(filter(None, tries), None)) is None:
            return None
        fits.append(fit)
    order = max(1, *(len(step) for step, _ in fits))
    steps = [padded(padded(step, order), order, 0) for step, _ in fits]
    drives = np.array([padded(drive, order) for _, drive in fits]) * gain[..., None, None]
    drives[:, :, 1] /= scaled.column_scale[column][..., None]
    part = Part("predict/far_memory", FarMemory(of_sources, platform.vectors))
    part.constant("FAR", depth - horizon, "the samples from the horizon to the model horizon")
    part.constant("FAR_ORDER", order, "the numbers that stand for those")
    part.table("far_step", steps, "How those numbers follow from the last sample's.")
    part.table(
        "far_drive", drives, "What a change adds to them as it enters, and at each sample until it ends."
    )
    part.reals("far", (len(fits), order), "the far memory; the first is the way left just beyond the horizon")
    columns = len(problem.nominal.v)
    part.reals("earlier", (depth - horizon, columns), "a ring of the columns' earlier values, from nominal")
    part.integers("oldest", (), "the oldest row of `earlier`")
    part.reals("since", (columns,), "the sum of each column's changes that are still in the far memory")
    return part


def _recursion(lefts: list[Array], order: int, precision: str) -> tuple[Array, Array] | None:
    """A `step`, and for each response what `enters` and `stays`, such that it is the first entry of

    x[0] = enters + stays, and x[i + 1] = step x[i] + stays. Each ends at zero, where nothing more is added.
    """
    tolerance = max(SAME_SHAPE, 4 * float(np.finfo(precision).eps))
    if not order:
        has_ended = max(np.abs(left).max() for left in lefts) <= tolerance
        return (np.zeros((0, 0)), np.zeros((len(lefts), 2, 0))) if has_ended else None
    pulses = [np.diff(left) for left in lefts]
    windows = [np.lib.stride_tricks.sliding_window_view(each, len(pulses[0]) // 2) for each in pulses]
    # An orthonormal basis keeps the rounding small, however close the poles are.
    basis = np.linalg.svd(np.vstack(windows).T, full_matrices=False)[0][:, :order]
    basis = basis @ np.linalg.qr(basis[:1].T, "complete")[0]
    step = np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0].astype(precision).astype(float)
    length = max(map(len, pulses))
    if np.abs(np.linalg.eigvals(step)).max() > 0.5 ** (1 / (2 * length)):
        return None  # rounding errors would linger
    powers = [np.eye(order)]
    for _ in range(length):
        powers.append(step @ powers[-1])
    drives = []
    for left in lefts:
        # Column i of `sums[a]` is the state at age a, where the pulse response starts as unit vector i.
        count = len(left) - 1
        sums = -np.cumsum(powers[count - 1 :: -1], axis=0)[::-1]
        start = np.linalg.lstsq(sums[:, 0], left[:-1], rcond=None)[0]
        states = sums @ start
        if np.abs(states[:, 0] - left[:-1]).max() > tolerance or np.abs(states).max() > 10:
            return None
        stays = powers[count] @ start
        drives.append([states[0] - stays, stays])
    return step, np.array(drives)
