"""Which of the limits in force a plan or a target has reached."""

from typing import Any

import numpy as np

from ..interface import AT_MAX, AT_MAX_MOVE, AT_MIN, Binding
from ..models.equations.traced import Point
from ..problem import Problem
from ..spec.checks import Array
from ..spec.signals import ALWAYS
from .limits import Limits

# A limit binds within this part of its signal's travel.
NEAR = 1e-6


def in_plan(problem: Problem, limits: Limits, before: Array, course: Point) -> Binding:
    """`course` has a row for each sample of the horizon, and its outputs are those of the sample after."""
    u, (input_room, output_room) = course.u[0], _rooms(problem, course)
    move = limits.max_move
    is_full = _sides(u, before - move, before + move, np.minimum(input_room, NEAR * move)) != 0
    inputs = _sides(u, limits.input_min, limits.input_max, input_room) | (AT_MAX_MOVE * is_full)
    outputs = np.bitwise_or.reduce(_sides(course.y, limits.output_min, limits.output_max, output_room))
    outputs *= problem.solver != "analytic"  # that law ignores them
    return limits.interface.named(inputs, outputs, _joints(problem, limits, course))


def at_target(problem: Problem, limits: Limits, target: Point) -> Binding:
    course = Point(target.u[None], target.y[None], target.z[None])
    input_room, output_room = _rooms(problem, course)
    return limits.interface.named(
        _sides(target.u, limits.input_min, limits.input_max, input_room),
        _sides(target.y, *limits.inside_margins(), output_room),
        _joints(problem, limits, course),
    )


def _rooms(problem: Problem, course: Point) -> list[Array]:
    """A span can be far wider than what a signal does, so beyond 1 only its travel counts."""
    return [
        NEAR * np.clip(np.abs(values - nominal).max(axis=0), np.minimum(span, 1.0), span)
        for values, nominal, span in (
            (course.u, problem.nominal.u, problem.input_span),
            (course.y, problem.nominal.y, problem.output_span),
        )
    ]


def _sides(value: Array, low: Any, high: Any, room: Any) -> Array:
    near = room + 4 * np.finfo(float).eps * np.abs(value)
    return AT_MIN * (value <= low + near) | AT_MAX * (value >= high - near)


def _joints(problem: Problem, limits: Limits, course: Point) -> Array:
    joints, (input_room, output_room) = np.zeros(len(problem.spec.limits), int), _rooms(problem, course)
    for each, low, high in zip(problem.sums, limits.sum_min, limits.sum_max, strict=True):
        values = each.value(course.u, course.y, course.z)[: 1 if each.rank == ALWAYS else None]
        room = np.abs(each.on_inputs) @ input_room + np.abs(each.on_outputs) @ output_room
        sides = np.bitwise_or.reduce(_sides(values, low, high, room))
        is_circle = problem.spec.limits[each.limit].name in limits.interface.circles
        joints[each.limit] |= AT_MAX if sides and is_circle else sides
    return joints
