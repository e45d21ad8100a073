"""The QPs of a recorded run, and the general solvers that are timed on them."""

import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpcgen import Reference
from mpcgen.spec.checks import Array

from .ours import Recording
from .timing import HARNESS, Replay, time_calls

CACHE = Path(__file__).parent.parent / "build"
DAQP_VERSION = "0.11.0"
# What DAQP's own package is built with, on top of our flags.
DAQP_FLAGS = [
    "-flto=auto",
    "-fassociative-math",
    "-fno-signed-zeros",
    "-fno-trapping-math",
    "-fno-math-errno",
]


@dataclass
class Problems:
    """min x'Hx / 2 + f'x with lower <= [x; A x] <= upper, one per sample, where x is the moves over `span`.

    A row with a `softness` may be violated, at a cost of violation^2 / (2 softness).
    """

    hessian: Array
    matrix: Array
    linear: Array
    upper: Array
    lower: Array
    softness: Array
    before: Array
    span: Array

    def inputs(self, solutions: Array) -> Array:
        return self.before + solutions[:, : len(self.span)] * self.span


class _Posing(Reference):
    """A reference that keeps what it solved."""

    solves = True

    def _solve(self, forecast: Any, goal: Any) -> Array:
        self.posed = (forecast, self._setpoint, self._limits.bounds(self._u), self._u)
        return super()._solve(forecast, goal) if self.solves else np.zeros(forecast.matrix.shape[2])


def run_reference(recording: Recording, count: int, solves: bool = True) -> tuple[Array, Array, list[Any]]:
    """The reference's times and inputs over the first `count` samples, and the parts of each QP."""
    reference, samples = _Posing(recording.spec), recording.samples()
    reference.solves = solves
    reference.reset(*recording.rest)

    def step(k: int) -> tuple[Array, Any]:
        u = reference.step(*samples[k])
        reference.track(recording.run.u[k])
        return u, reference.posed

    times, results = time_calls(step, count)
    return times, np.array([u for u, _ in results]), [posed for _, posed in results]


def pose(recording: Recording, posed: list[Any]) -> Problems:
    problem = recording.design.problem
    tuning, size = problem.tuning, problem.output_span
    span = np.tile(problem.input_span, len(tuning.blocks))
    # Rows that no move can reach would only slow the peers down.
    live = np.any([forecast.matrix.any(axis=2) for forecast, *_ in posed], axis=0)
    unit = (tuning.weight * size**2).max()
    columns: list[tuple[Array, ...]] = []
    for forecast, setpoint, bounds, before in posed:
        matrix = forecast.matrix * span
        weighted = matrix * tuning.weight[:, :, None] / unit
        hessian = np.tensordot(weighted, matrix, [(0, 1), (0, 1)]) + np.diag(
            forecast.move_weight * span**2 / unit
        )
        rows, low, high = bounds.rows()
        row_span = np.resize(span, len(rows))
        columns.append(
            (
                hessian,
                np.vstack([rows[len(span) :], (matrix / size[:, None])[live]]),
                np.tensordot(forecast.free - setpoint, weighted, 2),
                np.append(high / row_span, ((bounds.watched.high - forecast.free) / size)[live]),
                np.append(low / row_span, ((bounds.watched.low - forecast.free) / size)[live]),
                before,
            )
        )
    hessian, matrix, linear, upper, lower, before = map(np.array, zip(*columns, strict=True))
    softness = np.append(np.zeros(len(rows)), (live * unit / (tuning.limit_weight * size**2))[live])
    kept = slice(None) if problem.fuzzy else slice(1)
    upper, lower = np.minimum(upper, 1e30), np.maximum(lower, -1e30)
    return Problems(hessian[kept], matrix[kept], linear, upper, lower, softness, before, problem.input_span)


def daqp_replay(problems: Problems, shortcut: bool) -> Replay:
    """`shortcut` makes DAQP try the plan without limits before it does anything else."""
    source = daqp_source()
    arrays = [problems.hessian, problems.matrix, problems.linear, problems.upper, problems.lower]
    settings = [problems.linear.shape[1], problems.upper.shape[1], len(problems.hessian) > 1, shortcut]
    return Replay(
        [HARNESS / "peer_daqp.c", *sorted(source.glob("src/*.c"))],
        [f"-I{source / 'include'}", *DAQP_FLAGS],
        [*arrays, problems.softness, np.zeros_like(problems.linear)],
        settings,
    )


def daqp_source() -> Path:
    return package_source("daqp", DAQP_VERSION) / "csrc"


def package_source(name: str, version: str) -> Path:
    source = CACHE / f"{name}-{version}"
    if not source.exists():
        fetch = ["download", "--quiet", "--no-deps", "--no-binary", name, f"{name}=={version}"]
        subprocess.run([sys.executable, "-m", "pip", *fetch, "--dest", CACHE], check=True)
        with tarfile.open(f"{source}.tar.gz") as archive:
            archive.extractall(CACHE, filter="data")
    return source


def time_osqp(problems: Problems) -> tuple[Array, Array]:
    """OSQP's own clock for the solve alone, warm-started, at 1e-6. Soft rows get slack variables."""
    import osqp
    from scipy import sparse

    unknowns, soft = problems.linear.shape[1], problems.softness > 0
    slack = sparse.eye(len(soft), format="csc")[:, soft] @ sparse.diags(np.sqrt(problems.softness[soft]))
    hessian = sparse.block_diag([np.triu(problems.hessian[0]), sparse.eye(soft.sum())], format="csc")
    matrix = sparse.hstack(
        [sparse.csc_matrix(np.vstack([np.eye(unknowns), problems.matrix[0]])), slack], "csc"
    )
    linear = np.pad(problems.linear, ((0, 0), (0, soft.sum())))
    solver = osqp.OSQP()
    settings = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iter": 100_000, "verbose": False}
    solver.setup(hessian, linear[0], matrix, problems.lower[0], problems.upper[0], **settings)
    times, solutions = [], []
    for q, low, high in zip(linear, problems.lower, problems.upper, strict=True):
        solver.update(q=q, l=low, u=high)
        result = solver.solve(raise_error=False)
        times.append(1e6 * result.info.solve_time)
        solutions.append(result.x[:unknowns].copy())
    return np.array(times), problems.inputs(np.array(solutions))
