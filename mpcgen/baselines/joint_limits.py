"""Keeps a conventional controller's inputs within the limits that they share."""

import numpy as np

from ..problem import Problem
from ..reference.limits import Limits
from ..reference.solver import Rows, minimise
from ..spec.checks import Array
from ..spec.signals import ALWAYS


def nearest_allowed(
    problem: Problem, limits: Limits, wanted: Array, u: Array, z: Array
) -> tuple[Array, bool]:
    """What may follow u and is nearest to `wanted`, in spans, and whether it keeps the joint limits."""
    held = [index for index, each in enumerate(problem.sums) if each.rank == ALWAYS]
    if not held:
        return limits.clip(wanted, u), True
    span, count = problem.input_span, len(u)
    sums, sizes = [problem.sums[index] for index in held], [problem.sums[index].span for index in held]
    now = np.array([each.on_inputs @ u + each.on_disturbances @ z for each in sums])
    matrix = np.vstack([np.eye(count), *(each.on_inputs * span / each.span for each in sums)])
    low, high = (
        np.append((limits.clip(np.full(count, end), u) - u) / span, (side[held] - now) / sizes)
        for end, side in ((-np.inf, limits.sum_min), (np.inf, limits.sum_max))
    )
    for weight in (np.inf, 1e8):  # where none can, they come as near as their own limits allow
        weights = np.append(np.full(count, np.inf), np.full(len(held), weight))
        move = minimise(np.eye(count), (wanted - u) / span, Rows(matrix, low, high, weights))
        if move is not None:
            return limits.clip(u + span * move, u), weight == np.inf
    return limits.clip(u, u), False
