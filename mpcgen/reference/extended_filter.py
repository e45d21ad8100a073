"""The estimate behind "nmpc"."""

import casadi
import numpy as np

from ..estimators.extended import design_estimator, from_plant
from ..estimators.motion import motion_outputs
from ..models.equations.step_map import OdeMap
from ..models.equations.traced import Point
from ..models.rules.shared_rules import SharedRules
from ..problem import Problem
from ..spec.checks import Array
from .courses import OdeCourse, RulesCourse, with_slopes


class ExtendedFilter:
    """`past` has the columns at k, k-1 and so on, from nominal.

    `doubted` says that this sample was not believed. While it is `still`, no time passes in a step.
    A start goes by the outputs that are `known`.
    """

    estimate: Array
    covariance: Array
    past: Array
    memory: Array
    astray: bool
    still: bool
    known: Array
    doubts: int
    strained: int

    def __init__(self, problem: Problem) -> None:
        self.problem, self.design = problem, design_estimator(problem)
        self.model = model = self.design.model
        self.inputs, self.loaded, self.states = len(problem.spec.inputs), problem.loaded, model.states
        self.steady = problem.process.equations is None or problem.process.equations.steady
        assert isinstance(model, OdeMap | SharedRules)
        self.course = OdeCourse(model) if isinstance(model, OdeMap) else RulesCourse(model)
        point = casadi.MX.sym("point", model.states + len(model.taps))
        memory = casadi.MX.sym("memory", len(self.course.first_memory))
        later = self.course.expression(point[: model.states], memory, point[model.states :], [0])
        self.step = with_slopes([point, memory], later)
        self.read = with_slopes([point, memory], self.course.readings(point, memory))

    @property
    def y(self) -> Array:
        return self.problem.nominal.y + self.design.view @ self.estimate

    @property
    def loads(self) -> Array:
        """On each column."""
        own = self.estimate[self.design.loads][: self.loaded]
        return np.pad(own, (0, self.past.shape[1] - self.loaded))

    @property
    def disturbance_loads(self) -> Array:
        return self.loads[self.inputs :]

    @property
    def state(self) -> Array:
        own = self.estimate[: self.states]
        if isinstance(self.model, SharedRules):
            return np.tensordot(self.memory, self.model.to_plant, 1) @ np.append(own, 1)
        return own[: self.problem.states].copy()

    def _point(self, p: int) -> Array:
        rows = self.past + self.loads
        return np.append(
            self.estimate[: self.states], [rows[max(lag - p, 0), j] for j, lag in self.model.taps]
        )

    def lasting_point(self, coming: Array) -> Array:
        """The estimate, with every tap where its column ends after the `coming` changes."""
        columns = self.past[0] + self.loads + np.pad(coming.sum(axis=0), (self.inputs, 0))
        return np.append(self.estimate[: self.states], columns[self.model.columns])

    def _enter(self) -> bool:
        memory = self.course.enter(self._point(0), self.memory)
        self.memory = self.memory if memory is None else memory
        return memory is not None

    def reset(self, rest: Point) -> None:
        self._accept(self._find_start(rest.v - self.problem.nominal.v, rest.y))

    def reset_moving(self, point: Point, x: Array | None) -> None:
        v, model = point.v - self.problem.nominal.v, self.model
        if x is None:
            self._begin(model.rest, v)
            if self.steady:
                self._follow(v, None)
            self._accept(self._end(self._find_state(v, point.y)), wide=True)
            return
        self._begin(from_plant(model) @ np.append(x, 1) if isinstance(model, SharedRules) else x, v)
        self.still, read = True, self.read(self._point(-1), self.memory) if self._enter() else None
        if read is not None:
            self.estimate[: self.states] = read[0]
        is_curved = isinstance(model, SharedRules) and model.is_curved
        way = self._find_state(v, point.y) if is_curved else 2.0 * (read is not None)
        self._accept(self._end(way))

    def restart(self, y: Array, at_rest: bool, wide: bool) -> None:
        """Within a step, once more outputs are known."""
        self._accept(
            self._find_start(self.past[0], y, None if at_rest and self.steady else self.estimate), wide
        )
        self.still = False

    def _accept(self, way: float, wide: bool = False) -> None:
        opened = (self.design.WIDE * self.design.size) ** 2 * (np.arange(len(self.estimate)) < self.states)
        self.covariance, self.doubts, self.strained = self.design.covariance + wide * np.diag(opened), 0, 0
        self.astray = way < 1 and not self.problem.has_rules

    @property
    def _strain(self) -> float:
        return float(np.abs(self.loads[: self.loaded] * self.design.load_to_strain).max())

    def _try_rest(self, y: Array, strain: float) -> bool:
        before = self.estimate, self.past, self.memory
        way = self._find_start(self.past[0], y, None if self.steady or self.astray else self.estimate)
        self.still = False
        if better := self.astray or (way >= self.design.NEARLY and self._strain <= strain):
            self._accept(way)
        else:
            self.estimate, self.past, self.memory = before
        return better

    def advance(self, u: Array, z: Array) -> Array:
        """Returns the outputs that are expected."""
        design, now = self.design, np.append(u, z) - self.problem.nominal.v
        self.past = np.vstack([now, self.past[:-1]])
        self.past[1, : self.inputs] = now[: self.inputs]
        point = self._point(-1)
        still, self.still = self.still, False
        if (stepped := (self.read if still else self.step)(point, self.memory)) is None:
            self.astray = True
            return self.y
        slopes = stepped[1] if still else self.course.filter_slopes(point, self.memory, stepped[1])
        covariance = design.spread(self.covariance, slopes)
        share = design.ceiling / np.maximum(np.diag(covariance), design.ceiling)
        self.covariance = (covariance + covariance.T) / 2 * share * share[:, None]
        self.estimate = np.append(stepped[0], (design.kept * self.estimate[design.source])[self.states :])
        return self.y

    def observe(self, y: Array, reported: Array) -> None:
        design, self.doubted = self.design, self.astray
        if not self.astray:
            expected = self.estimate
            refused = sum(not self._correct(o, y[o]) for o in np.flatnonzero(reported).tolist())
            inside = self._enter()
            believed = (inside or self._retreat(expected)) and not refused
            self.doubted, self.doubts = not (inside and believed), 0 if believed else self.doubts + 1
        self.strained = self.strained + 1 if self._strain > 1 and not self.doubts else 0
        if self.astray or self.doubts >= design.PATIENCE:
            self._try_rest(y, design.PLAUSIBLE_STRAIN)
        elif self.strained >= design.STRAINED_SAMPLES:
            self.strained = 0
            self.doubted |= self._try_rest(y, 1.0)

    def _correct(self, output: int, value: float) -> bool:
        innovation, row = value - self.y[output], self.design.view[output]
        if abs(innovation) > self.design.gate[output]:
            return False
        shared = self.covariance @ row
        gain = shared / (shared @ row + self.design.measurement_variance[output])
        self.estimate, self.covariance = (
            self.estimate + gain * innovation,
            self.covariance - np.outer(gain, shared),
        )
        return True

    def _retreat(self, expected: Array) -> bool:
        for _ in range(self.design.RETREATS):
            self.estimate = (self.estimate + expected) / 2
            if self._enter():
                return True
        self.estimate = expected
        return False

    def _begin(self, state: Array, v: Array) -> None:
        self.estimate, self.memory = (
            np.pad(state, (0, len(self.design.size) - len(state))),
            self.course.first_memory,
        )
        self.past, self.still = np.tile(v, (self.model.depth + 1, 1)), False

    def _end(self, way: float) -> float:
        for entry in range(self.design.loads.stop, len(self.estimate)):
            self.estimate[entry] = self.estimate[self.design.source[entry]]
        return way * self._enter()

    def _find_start(self, v: Array, y: Array, last: Array | None = None) -> float:
        """From any `last` estimate, or else at rest if there is one. Returns the way, where 1 is there."""
        design, moving = self.design, motion_outputs(self.problem) & self.known
        self._begin(self.model.rest if last is None else last[: self.states], v)
        if last is not None or not self.steady:
            return self._end(self._find_state(v, y))
        wanted = y - self.problem.nominal.y
        way = self._follow(v, wanted * (self.known & ~moving))
        pushes = -v[: self.loaded] * (design.stirring[design.loads][: self.loaded] > 0)
        self.estimate[design.loads] += max(1 - way, 0) * np.append(pushes, wanted * (self.known & ~moving))
        return self._end(min(way, self._find_state(v, y)) if wanted[moving].any() else way)

    def _find_state(self, v: Array, y: Array) -> float:
        """The nearest state that gives the outputs, under the same loads."""
        self.still = True
        return self._follow(v, y - self.problem.nominal.y)

    def _follow(self, v: Array, wanted: Array | None) -> float:
        """Follows the steady states to v and any `wanted` outputs, and then empties the loads that fade.

        While it is `still`, it follows the outputs alone. Returns the way, where 1 is there.
        """
        last, way, stride = self.estimate, 0.0, 0.25
        shown = last[list(self.model.readings)] + last[self.design.loads][self.loaded :]
        first, keeps_loads = shown * self.still, self.still or wanted is None
        for _ in range(40):
            if way >= 2 or stride <= 1e-3:
                break
            goal = min(way + stride, 1 if way < 1 else 2)
            share = min(goal, 1)
            self.estimate, self.past = last, np.tile((1 if self.still else share) * v, (len(self.past), 1))
            fading = last if keeps_loads else last * (2 - goal) / (2 - way) if goal > 1 else None
            if self._settle(
                None if wanted is None else first + share * (wanted - first), fading, keeps_loads
            ):
                last, way, stride = self.estimate, goal, 2 * stride
            else:
                stride = (goal - way) / 4
        self.estimate, self.past = last.copy(), np.tile(v, (len(self.past), 1))
        return way

    def _settle(self, wanted: Array | None, fading: Array | None, keeps_loads: bool) -> bool:
        """Without values for the `fading` loads, all loads are as small as they can be."""
        design, states, last = self.design, self.states, np.inf
        count, measured, readings = (
            design.loads.stop,
            self.known & (wanted is not None),
            list(self.model.readings),
        )
        wanted = np.zeros(len(measured)) if wanted is None else wanted
        unit, picks = design.size[:count], np.eye(count)
        view = (picks[readings] + picks[states + self.loaded :])[measured]
        fixed = (design.stirring == 0) | ((design.kept < 1) & (fading is not None)) | keeps_loads
        fixed = states + np.flatnonzero(fixed[design.loads])
        doubts = np.append(np.zeros(states), design.load_doubts(design.size) * (fading is None))
        for attempt in range(12):
            now = self.estimate[:count]
            step_of = self.read if self.still else self.step
            if not self._enter() or (stepped := step_of(self._point(-1), self.memory)) is None:
                return False
            balance = design.transition(stepped[1])[:states, :count] - picks[:states]
            rows = np.vstack(
                [
                    1e3 * view / unit[readings][measured, None],
                    1e3 * picks[fixed] / unit,
                    balance / unit[:states, None],
                ]
            )
            aims = [
                1e3 * (wanted[measured] - view @ now) / unit[readings][measured],
                1e3 * ((0 * now if fading is None else fading[:count]) - now)[fixed] / unit[fixed],
                (now[:states] - stepped[0]) / unit[:states],
                -1e-7 * np.sqrt(doubts) * now / unit,
            ]
            step = np.linalg.lstsq(
                np.vstack([rows * unit, np.diag(1e-7 * np.sqrt(doubts))]), np.concatenate(aims), rcond=1e-15
            )[0]
            self.estimate, length = (
                self.estimate + np.pad(step * unit, (0, len(self.estimate) - count)),
                np.abs(step).sum(),
            )
            if length >= (2 if attempt < 3 else 0.8) * last or length < 1e-10:
                break
            last = length
        return bool(length < 1e-3)
