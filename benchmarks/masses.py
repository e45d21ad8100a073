"""Times Wang and Boyd's oscillating masses against HPIPM and DAQP, and measures our memory on a chip."""

import argparse
import itertools
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from mpcgen import Input, Kalman, Output, Spec, StateSpace
from mpcgen.build import compile_spec, prepare
from mpcgen.spec.checks import Array
from mpcgen.spec.errors import SpecWarning

from . import acados_rti, peers, publishing
from .timing import HARNESS, Replay, Times, hardware, time_side_by_side

SIZES = ((6, 10), (6, 30), (6, 100), (15, 30))
SAMPLES, TURNS, AGREEMENT = 200, 5, 1e-6
TENSION, REACH, LIMIT_WEIGHT, KICK = 0.5, 1.2, 1000.0, 0.5
# For HPIPM: the samples in a stage, mu0, and the tolerance on complementarity.
HPIPM_SETTINGS = tuple(itertools.product((2, 3, 5), (10.0, 100.0), (1e-7, 1e-8, 1e-9)))


def plant(count: int) -> tuple[Array, Array]:
    """Unit masses between two walls on unit springs. The states are the positions, then the velocities."""
    states, inputs = 2 * count, count // 2
    rates = np.zeros((states + inputs, states + inputs))
    rates[:count, count:states] = np.eye(count)
    rates[count:states, :count] = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    rates[count : count + 2 * inputs, states:] = np.kron(np.eye(inputs), [[1], [-1]])
    a, b = np.hsplit(linalg.expm(0.5 * rates)[:states], [states])
    return a, b


def masses(count: int, horizon: int) -> Spec:
    a, b = plant(count)
    return Spec(
        name="timed",
        sample_time=0.5,
        model=StateSpace(a, b, np.eye(len(a)), discrete=True),
        inputs=[
            Input(f"u{j}", min=-TENSION, max=TENSION, weight=1, move_weight=0) for j in range(b.shape[1])
        ],
        outputs=[Output(f"x{i}", min=-REACH, max=REACH, limit_weight=LIMIT_WEIGHT) for i in range(len(a))],
        algorithm="state-space",
        kalman=Kalman(measurement_noise=0, load_noise=0),
        prediction_horizon=horizon,
        control_horizon=horizon,
    )


def kicked(controller: Any, count: int, samples: int, seed: int) -> tuple[Array, Array]:
    """The states and the inputs of a loop in which every velocity gets a kick before each sample."""
    (a, b), random = plant(count), np.random.default_rng(seed)
    states, inputs, state = np.zeros((samples, len(a))), np.zeros((samples, b.shape[1])), np.zeros(len(a))
    for k in range(samples):
        states[k] = state + np.append(np.zeros(count), random.uniform(-KICK, KICK, count))
        inputs[k] = controller.step(states[k], 0 * state)
        state = a @ states[k] + b @ inputs[k]
    return states, inputs


def condensed(count: int, horizon: int, states: Array) -> peers.Problems:
    """The unknowns are the inputs, so that their limits are simple bounds."""
    a, b = plant(count)
    powers = [np.linalg.matrix_power(a, k) for k in range(horizon + 1)]
    matrix = np.block([[powers[k - j] @ b * (j <= k) for j in range(horizon)] for k in range(horizon)])
    free, unknowns = states @ np.vstack(powers[1:]).T, matrix.shape[1]
    tension = np.full((len(states), unknowns), TENSION)
    return peers.Problems(
        (matrix.T @ matrix + np.eye(unknowns))[None],
        matrix[None],
        free @ matrix,
        np.hstack([tension, REACH - free]),
        np.hstack([-tension, -REACH - free]),
        np.append(np.zeros(unknowns), np.full(len(matrix), 1 / LIMIT_WEIGHT)),
        np.zeros(b.shape[1]),
        np.ones(b.shape[1]),
    )


def hpipm_replay(count: int, horizon: int, states: Array, setting: tuple[int, float, float]) -> Replay:
    (a, b), folder = plant(count), acados_rti.unpacked() / "install"
    numbers = np.array([TENSION, REACH, LIMIT_WEIGHT, *setting[1:]])
    flags = [f"-I{folder}/include/{name}/include" for name in ("hpipm", "blasfeo")]
    flags += [
        f"-L{folder}/lib",
        f"-Wl,--disable-new-dtags,--no-as-needed,-rpath,{folder}/lib",
        "-lhpipm",
        "-lblasfeo",
    ]
    arrays = [a.T, b.T, states @ a.T, numbers, np.zeros((len(states), b.shape[1]))]
    return Replay(
        [HARNESS / "peer_hpipm.c"], flags, arrays, [*b.shape, horizon, max(horizon // setting[0], 1)]
    )


def finalists(replays: list[Replay], inputs: Array) -> list[Replay]:
    """Of those whose moves agree with ours, the best on the mean and the best on the slowest sample."""
    times = time_side_by_side(dict(enumerate(replays)), len(inputs), 1)
    gaps = [np.abs(replay.arrays[-1][:, : inputs.shape[1]] - inputs).max() for replay in replays]
    if not (right := [index for index, gap in enumerate(gaps) if gap <= AGREEMENT]):
        raise SystemExit(f"a peer's moves differ from ours by {min(gaps):.1e}")
    best = {min(right, key=lambda index: getattr(times[index], name)) for name in ("mean", "slowest")}
    return [replays[index] for index in best]


def measure(count: int, horizon: int, seed: int) -> dict[str, Times]:
    with tempfile.TemporaryDirectory() as scratch:
        built = compile_spec(masses(count, horizon), scratch, "float64")
        states, inputs = kicked(built.module.Controller(), count, SAMPLES, seed)
        arrays = [np.zeros(inputs.shape[1] + 2 * count), states, 0 * states, np.zeros(1), 0 * inputs]
        ours = Replay([HARNESS / "ours.c", Path(built.folder, "timed.c")], [f"-I{built.folder}"], arrays, [0])
    problems = condensed(count, horizon, states)
    entries = {
        "mpcgen": [ours],
        "HPIPM": finalists([hpipm_replay(count, horizon, states, each) for each in HPIPM_SETTINGS], inputs),
        "DAQP": finalists([peers.daqp_replay(problems, shortcut) for shortcut in (False, True)], inputs),
    }
    replays = {(name, index): each for name, group in entries.items() for index, each in enumerate(group)}
    times = time_side_by_side(replays, SAMPLES, TURNS if count * horizon > 200 else 4 * TURNS)
    return {
        name: Times(*np.min([list(vars(times[name, index]).values()) for index in range(len(group))], axis=0))
        for name, group in entries.items()
    }


def row(count: int, horizon: int, seed: int) -> list[str]:
    times, firmware = (
        measure(count, horizon, seed),
        prepare(masses(count, horizon), None, "cortex-m4f").firmware,
    )
    assert firmware is not None
    ours, size = times["mpcgen"], firmware.footprint
    ratios = [
        min(getattr(times[p], n) for p in ("HPIPM", "DAQP")) / getattr(ours, n) for n in ("mean", "slowest")
    ]
    pairs = [*((each.mean, each.slowest) for each in times.values()), ratios]
    pairs.append((size.flash / 1024, (size.ram + size.stack) / 1024))
    return [str(count), str(horizon), *(" / ".join(map(publishing.figure, pair)) for pair in pairs)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.masses", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="draws other kicks")
    parser.add_argument(
        "--size", type=int, nargs=2, metavar=("MASSES", "HORIZON"), help="measures only this size"
    )
    parser.add_argument("--write", action="store_true", help="puts the table into the manual")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", SpecWarning)
    rows = [row(*size, arguments.seed) for size in ([arguments.size] if arguments.size else SIZES)]
    heads = ["Masses", "Horizon", "mpcgen, µs", "HPIPM", "DAQP", "Better peer / ours", "Our flash / RAM, KiB"]
    text = f"{hardware()}\n\n{publishing.markdown(heads, rows)}"
    publishing.publish("stagewise.md", "python -m benchmarks.masses --write", text, arguments.write)


if __name__ == "__main__":
    main()
