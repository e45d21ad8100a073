"""Warns of a loop that is unstable, fragile or far too slow."""

import numpy as np

from ..defaults.levels import has_levels
from ..problem import Problem
from ..spec.checks import Array
from .quality import Quality, can_be_analysed, contour_of, loops_of
from .stability import closed_loop, is_stable

FRAGILE = 2.5
# Far too slow is this many times the load IAE that the plant allows, and the second factor in time.
TOO_SLOW, TOO_LATE = 20, 5
# Of a large rule base, only this many rules are looked at.
MOST_RULES = 30


def loop_warnings(problem: Problem) -> list[str]:
    if has_levels(problem.spec):  # it never acts as the loop without limits
        return []
    if problem.linear and not is_stable(radius := closed_loop(problem).radius()):
        return [
            f"the loop without limits is unstable (|pole| = {radius:.4g} per sample) on the "
            f"{'model' if problem.spec.plant is None else 'plant'}; lengthen prediction_horizon or "
            "model_horizon, or change move_weight, as `mpcgen tune` does."
        ]
    if not can_be_analysed(problem):
        return []
    with np.errstate(all="ignore"):
        loops = loops_of(problem, contour_of(problem), MOST_RULES)
        if not loops:
            return []
        if not problem.linear and not all(loop.stable for loop in loops):
            where = "one of the rules" if problem.has_rules else "a steady state in the working range"
            return [f"the loop without limits is unstable at {where}; run `mpcgen tune`."]
        if (peak := max(loop.peaks.max() for loop in loops)) > FRAGILE:
            return [
                f"the loop is fragile: its peak sensitivity is {peak:.3g}, where 1.4 to 2 is usual, so a "
                "small error in the model can make it unstable; run `mpcgen tune`."
            ]
        if _rejects_loads(problem) and (ratio := min(map(_slowness, loops))) > TOO_SLOW:
            return [
                f"the loop is far too slow: after a load, its error is about {float(f'{ratio:.1g}'):,.0f} "
                "times what the plant allows; run `mpcgen tune`."
            ]
    return []


def _rejects_loads(problem: Problem) -> bool:
    """Whether it is meant to leave no offset."""
    kalman, weighted = problem.tuning.kalman, problem.tuning.weight.any(axis=0)
    loadless = (
        kalman and kalman.load_noise and not all(kalman.load_noise) and not any(kalman.input_load_noise or ())
    )
    return not (loadless or problem.input_weight.any()) and bool(problem.measured[weighted].all())


def _slowness(loop: Quality) -> float:
    """The least, over the inputs, of the load IAE over a good controller's.

    A loop that acts up to the frequency w has a load IAE of about 1.3 |G(w)| / w.
    """
    plant, ratios = loop.plant, []
    angles = plant.contour.angles[1:]
    responses = plant.response[1:, plant.judged] * plant.importance[:, None]
    for response, iae in zip(responses.transpose(2, 0, 1), loop.iae(loop.after_load), strict=True):
        expected = 1.3 * np.minimum.accumulate(np.abs(response).sum(axis=1) / angles)
        quickest = _quickest(angles, response[:, np.abs(response).sum(axis=0).argmax()])
        late = np.interp(quickest / TOO_LATE, angles, expected) < 1.3 * iae
        ratios.append(iae / np.interp(quickest, angles, expected) if late and response.any() else 0.0)
    return float(min(ratios))


def _quickest(angles: Array, response: Array) -> float:
    """The frequency up to which a good controller acts: held back by the lag, the noise, and the sampling."""
    first = int(np.searchsorted(angles, 3e-4))
    lag = -np.unwrap(np.angle(response[first:] / response[first]))
    size = np.abs(response[first:] / response[first])
    settles = size[np.searchsorted(angles[first:], 6e-4)] > 0.7
    lagging = angles[first:][lag > (np.pi if settles else np.pi / 2)].min(initial=np.pi)
    noisy = angles[first:][(size < 0.1) & settles].min(initial=np.pi)
    return float(min(0.35 * lagging, noisy, 0.3 if settles else 0.1))
