"""Searches for a firmware's slowest step, with upsets and bad samples that no plant need have caused."""

from dataclasses import dataclass

import numpy as np

from ..models.equations.traced import Point
from ..problem import Problem
from ..spec.checks import Array
from ..toolchain.emulated import EmulatedController

# The search ends after so many steps, or so many instructions in all.
STEPS, EFFORT = 1500, 4e8
TRIES = 4
BAD_VALUES = (np.nan, np.inf, -np.inf, 1e38, -1e30, 1e12, -1e6, 1e3, 1e-40)
KINDS = (
    "a sensor jump",
    "a set-point jump",
    "a jump in every signal",
    "inputs forced beyond their limits",
    "a bad sample",
)


@dataclass(frozen=True)
class Slowest:
    """The most that any one step took, and what brought the most instructions about."""

    instructions: int
    cycles: int
    cause: str
    steps: int


@dataclass(frozen=True)
class _Sample:
    kind: str
    y: Array
    setpoint: Array | None
    z: Array
    forced: Array | None


def search_slowest(
    problem: Problem, controller: EmulatedController, seed: int = 0, effort: float = EFFORT
) -> Slowest:
    """From each state it tries a few hostile samples, holds the slowest for a while, and goes on."""
    random, first = np.random.default_rng(seed), len(controller.instructions)
    causes: list[str] = []
    starts, excursion = 0, problem.process.excursion
    points = [problem.nominal, *(excursion.trajectory.spread(4) if excursion else ())]

    def take(sample: _Sample) -> int:
        if sample.forced is not None:
            controller.track(sample.forced)
        controller.step(sample.y, sample.setpoint, sample.z)
        causes.append(sample.kind)
        return controller.instructions[-1]

    while len(causes) < STEPS and sum(controller.instructions[first:]) < effort:
        # A start in motion, or without a sensor, leaves work for the first steps.
        point = points[starts % len(points)]
        y = point.y if (starts := starts + 1) % 3 else np.full(len(point.y), np.nan)
        if point is problem.nominal:
            controller.reset(point.u, y, point.z, at_rest=not (problem.has_filter and starts % 4 == 2))
        else:
            assert point.x is not None
            controller.reset(point.u, y, point.z, x=point.x[: problem.states])
        for _ in range(4):
            before, tried = controller.memory, []
            for sample in (_draw(problem, point, random) for _ in range(TRIES)):
                controller.memory = before
                tried.append((take(sample), sample, controller.memory))
            # Always the slowest would be always the same kind.
            _, sample, controller.memory = max(tried, key=lambda one: one[0] * random.uniform(0.3, 1))
            for _ in range(random.integers(8)):
                take(sample)
    counts = controller.instructions[first:]
    return Slowest(max(counts), max(controller.cycles[first:]), causes[int(np.argmax(counts))], len(causes))


def _draw(problem: Problem, nominal: Point, random: np.random.Generator) -> _Sample:
    spec, kind = problem.spec, int(random.integers(len(KINDS)))
    horizon, size = problem.tuning.prediction, random.choice([0.2, 0.6, 1.0, 3.0])

    def around(centre: Array, span: Array, jumps: bool, rows: int = 1) -> Array:
        reach = size * (random.random(len(centre)) < 0.7) if jumps else 0.01
        return centre + span * reach * random.uniform(-1, 1, (rows, len(centre)))

    # A disturbance's span is what moves some output over its own.
    effects = np.abs(problem.effect[:, len(nominal.u) :] / problem.output_span[:, None]).max(axis=0)
    y = around(nominal.y, problem.output_span, kind in (0, 2))[0]
    setpoint = around(nominal.y, problem.output_span, kind in (1, 2), horizon if spec.preview else 1)
    z = around(nominal.z, 1 / np.where(effects > 0, effects, 1.0), kind == 2, horizon if spec.forecast else 1)
    if kind == 4:
        values = [each for each in (y, y, setpoint[0], z[0]) if len(each)]
        spoilt = values[random.integers(len(values))]
        spoilt[random.integers(len(spoilt))] = random.choice(BAD_VALUES)
    return _Sample(
        KINDS[kind],
        y,
        None if problem.has_target and random.random() < 0.7 else setpoint if spec.preview else setpoint[0],
        z if spec.forecast else z[0],
        around(nominal.u, problem.input_span, True)[0] if kind == 3 else None,
    )
