"""The tuning that a spec with levels leaves open.

A level that is held for long overshoots any value between two. So the horizon is short, and moves fill it.
"""

from dataclasses import replace

import numpy as np

from ..models.linear.response_shape import dead_times, longest_dead_time, settling_time
from ..models.linear.sampled import Sampled
from ..spec.checks import Array
from ..spec.signals import priced
from ..spec.spec import Spec
from . import pace
from .tariffs import even_moves

# The horizon beyond the dead time has so many samples at least, and so many dwells.
LEAST_ROOM, DWELLS = 12, 3
# A switch costs this part of the squared ripple that one dwell makes.
OF_RIPPLE = 0.1


def has_levels(spec: Spec) -> bool:
    return any(signal.levels for signal in spec.inputs)


def _early_steps(spec: Spec, model: Sampled) -> Array:
    """The inputs' step responses until they settle or, where they never do, for about a dwell."""
    soon = longest_dead_time([model], len(spec.inputs)) + max(signal.dwell for signal in spec.inputs) + 2
    count = soon if model.lasting else max(min(settling_time(model), soon + 300), soon)
    return model.steps(count)[:, :, : len(spec.inputs)]


def switching_room(spec: Spec, model: Sampled) -> int:
    """The horizon beyond the dead time. A slow start needs twice the time to the steepest slope."""
    steps = _early_steps(spec, model)
    steepest = 0 if model.lasting else np.abs(np.diff(steps, axis=0)).argmax(axis=0) - dead_times(steps)
    return int(max(LEAST_ROOM, DWELLS * max(signal.dwell for signal in spec.inputs), 2 * np.max(steepest)))


def switching_moves(spec: Spec, model: Sampled, horizon: int) -> tuple[int, ...]:
    """Blocks up to the last sample at which a move still shows."""
    dead = dead_times(_early_steps(spec, model))
    soonest = min(dead[(dead >= 0) & (dead < horizon)], default=0)
    return even_moves(horizon - int(soonest), len(spec.inputs))


def with_switching_weights(spec: Spec, model: Sampled, defaults: list[tuple[str, str, str]]) -> Spec:
    """The dwell keeps switches apart. A move weight that did would leave a wide band of error."""
    signals = list(spec.inputs)
    importance = np.array([np.max(output.weight) or float(not priced(spec)) for output in spec.outputs])
    for j, signal in enumerate(signals):
        if signal.levels and signal.move_weight is None:
            steps = np.pad(_early_steps(spec, model)[:, :, j], ((signal.dwell, 0), (0, 0)))
            ripple = np.abs(steps[signal.dwell :] - steps[: -signal.dwell]).max(axis=0)
            weight = pace.rounded(OF_RIPPLE * importance @ ripple**2)
            signals[j] = replace(signal, move_weight=weight)
            defaults.append(
                (f"move_weight of {signal.name}", f"{weight:g}", "small beside one dwell's ripple")
            )
    return replace(spec, inputs=signals)
