"""Times ranked limits against DAQP's hierarchical mode, and what they cost while they do not bind."""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np

from mpcgen import Scenario, Spec
from mpcgen.spec.checks import Array

from . import cases, ours, peers, publishing
from .timing import HARNESS, Replay, hardware, time_side_by_side

PLANTS = ("wood_berry", "shell")
SAMPLES, TURNS = 500, 7


class _Unsolved(peers._Posing):
    """Poses each QP, and leaves it to the peer."""

    def _solve(self, forecast: Any, goal: Any) -> Array:
        self.posed = (forecast, self._setpoint, self._limits.bounds(self._u), self._u)
        return np.zeros(forecast.matrix.shape[2])


def ranked(spec: Spec) -> Spec:
    return replace(spec, outputs=[replace(s, rank=rank) for rank, s in enumerate(spec.outputs, 1)])


def hierarchy(recording: ours.Recording) -> tuple[peers.Problems, list[int]]:
    """The run's QPs, with the rows in order of rank, and where each level ends."""
    reference, posed = _Unsolved(recording.spec), []
    reference.reset(*recording.rest)
    for sample, u in zip(recording.samples(), recording.run.u, strict=True):
        reference.step(*sample)
        reference.track(u)
        posed.append(reference.posed)
    problems = peers.pose(recording, posed)
    of_output = np.nonzero(posed[0][0].matrix.any(axis=2))[1]
    level = np.append(np.zeros(len(problems.softness) - len(of_output), dtype=int), of_output + 1)
    order, unknowns = np.argsort(level, kind="stable"), problems.linear.shape[1]
    problems.matrix = problems.matrix[:, order[unknowns:] - unknowns]
    problems.upper, problems.lower = problems.upper[:, order], problems.lower[:, order]
    return problems, np.cumsum(np.bincount(level)).tolist()


def against_daqp(spec: Spec, scenario: Scenario) -> list[str]:
    recording = ours.record(spec, scenario)
    (problems, ends), source = hierarchy(recording), peers.daqp_source()
    arrays = [problems.hessian, problems.matrix, problems.linear, problems.upper, problems.lower]
    replays: dict[Any, Any] = {
        shortcut: Replay(
            [HARNESS / "peer_daqp_ranks.c", *sorted(source.glob("src/*.c"))],
            [f"-I{source / 'include'}", *peers.DAQP_FLAGS],
            [*arrays, np.zeros_like(problems.linear)],
            [problems.linear.shape[1], ends[-1], shortcut, len(ends), *ends],
        )
        for shortcut in (False, True)
    }
    times = time_side_by_side(replays | {"ours": recording.replay}, SAMPLES, TURNS)
    best = min(replays, key=lambda shortcut: times[shortcut].mean)
    gaps = np.abs(problems.inputs(replays[best].arrays[-1]) - recording.run.u) / problems.span
    own, peer = times["ours"], times[best]
    figures = (own.mean, peer.mean, peer.mean / own.mean, own.slowest, peer.slowest)
    return [*map(publishing.figure, figures), f"{np.mean(gaps.max(axis=1) < 1e-3):.0%}"]


def idle_cost(spec: Spec, scenario: Scenario) -> float:
    """The mean step with ranks over that with soft limits, where the outputs' limits are out of reach."""
    wide = replace(spec, outputs=[replace(s, min=3 * s.min, max=3 * s.max) for s in spec.outputs])
    replays = {name: ours.record(each, scenario).replay for name, each in enumerate((wide, ranked(wide)))}
    times = time_side_by_side(replays, scenario.samples, 201)
    return times[1].mean / times[0].mean


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ranks", description=__doc__)
    parser.add_argument("--seed", type=int, help="draws other set-points and disturbances")
    parser.add_argument("--write", action="store_true", help="puts the table into the manual")
    arguments, rows, idle = parser.parse_args(), [], []
    for name in PLANTS:
        spec = cases.example(name)
        usual = cases.with_noise(spec, cases.workload(name, spec, arguments.seed))
        runs = {
            "workload": replace(usual, samples=SAMPLES),
            "upsets": cases.with_upsets(spec, usual, SAMPLES),
        }
        rows += [[f"{name}, {title}", *against_daqp(ranked(spec), run)] for title, run in runs.items()]
        idle.append(f"{idle_cost(spec, usual) - 1:+.0%} on {name}")
    heads = ["Case", "Our mean, µs", "DAQP's", "DAQP / ours", "Our slowest, µs", "DAQP's", "Same moves"]
    text = f"{hardware()}\n\n{publishing.markdown(heads, rows)}\n\n"
    text += f"Ranks that do not bind change the mean step by {' and '.join(idle)}."
    publishing.publish("performance.md", "python -m benchmarks.ranks --write", text, arguments.write)


if __name__ == "__main__":
    main()
