"""Inputs with levels: our whole step beside DAQP's branch and bound, on the same problems, timed in C."""

import argparse
import copy
import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpcgen import Input, Limit, Output, Reference, Scenario, Spec, TransferFunction, simulate
from mpcgen.design.controller import design_controller
from mpcgen.design.platform import Platform
from mpcgen.emit.package import render_package
from mpcgen.reference.levels import LevelSearch
from mpcgen.reference.mixed_integer import MixedInteger
from mpcgen.resolve import resolve
from mpcgen.simulation.closed_loop import to_both
from mpcgen.spec.checks import Array
from mpcgen.toolchain.loading import load_scratch

from . import cases, publishing
from .peers import DAQP_FLAGS, DAQP_VERSION, daqp_source
from .timing import HARNESS, Replay, Times, hardware, time_side_by_side

SAMPLES = 96
# Two plans tie within this part of what an input's whole range costs.
TIE = 1e-6


def _specs(seed: int, moves: int) -> Iterator[tuple[str, Spec]]:
    random = np.random.default_rng(seed)

    def lag(gain: float) -> TransferFunction:
        slow, fast = random.uniform(8, 25), random.uniform(1, 4)
        return TransferFunction([gain], np.polymul([slow, 1], [fast, 1]), delay=float(random.integers(3)))

    def spec(model: Any, inputs: list[Input], outputs: list[Output], count: int, **others: Any) -> Spec:
        setpoints = {
            output.name: np.repeat(random.uniform(0.15, 0.85, 3), SAMPLES // 3) for output in outputs
        }
        scenario = Scenario(samples=SAMPLES, setpoints=setpoints, noise=dict.fromkeys(setpoints, 0.002))
        sizes: dict[str, Any] = {"prediction_horizon": count + 4, "control_horizon": count}
        return Spec(
            name="timed",
            sample_time=1,
            model=model,
            inputs=inputs,
            outputs=outputs,
            scenario=scenario,
            **sizes | others,
        )

    def heater(name: str, dwell: int) -> Input:
        return Input(name, levels=[0, 1], dwell=dwell)

    free, capped, trim = [Output("y")], [Output("y", max=0.7)], Input("trim", min=0, max=0.2, max_move=0.05)
    yield "Off or on", spec(lag(1), [heater("u", 1)], free, moves)
    yield "Off or on, dwell 3, soft limit", spec(lag(1), [heater("u", 3)], capped, moves)
    stages = Input("u", levels=[0, 0.3, 1], dwell=2)
    yield "Three levels, dwell 2", spec(lag(1), [stages], free, 2 * moves // 3)
    pair, supply = [heater("a", 2), heater("b", 2)], [Limit("supply", {"a": 1, "b": 1}, max=1.5)]
    rooms = [[lag(1.6), lag(0.4)], [lag(0.4), lag(1.6)]]
    yield "Two heaters on one supply", spec(rooms, pair, [*free, Output("z")], 2 * moves // 3, limits=supply)
    yield "Beside a continuous input", spec([[lag(1), lag(1)]], [heater("u", 1), trim], free, moves)
    yield "The same, dwell 3, soft limit", spec([[lag(1), lag(1)]], [heater("u", 3), trim], capped, moves)
    yield "heated_zone on a tariff, dwell 3", _heated_zone()


def _heated_zone() -> Spec:
    zone, hour = cases.example("heated_zone"), np.arange(2 * SAMPLES) / 4 % 24
    price = np.select([(hour >= 22) | (hour < 6), (hour >= 16) & (hour < 20)], [0.10, 0.45], 0.25)
    band = {
        "min": np.where((hour >= 7) & (hour < 19), 21, 16),
        "max": np.where((hour >= 7) & (hour < 19), 24, 26),
    }
    scenario = Scenario(
        samples=SAMPLES,
        start={"air": 18, "outside": 1},
        disturbances={"outside": 5 - 6 * np.cos(2 * np.pi * (hour - 3) / 24)},
        settings={"air": band, "heat": {"tariff": price / 4}},
    )
    return replace(
        zone, name="timed", inputs=[Input("heat", levels=[0, 8], dwell=3, tariff=0.06)], scenario=scenario
    )


class _Posing(LevelSearch):
    """Searches for nothing, and takes the hint."""

    def _branch(self, *_: Any) -> None:
        pass

    def _ask_daqp(self) -> bool:
        return True


class _Recorder:
    """Runs our controller, and keeps what it was given and the problem that it solved."""

    def __init__(self, spec: Spec, controller: Any) -> None:
        self.controller, self.reference = controller, Reference(spec)
        self.given: list[list[Array]] = []
        self.posed: list[tuple[MixedInteger, LevelSearch, Array]] = []

    def __getattr__(self, name: str) -> Any:
        return to_both(name, self.controller, self.reference) if name.startswith("set_") else 0

    def reset(self, *rest: Array) -> None:
        self.rest, reference = np.concatenate(rest), self.reference
        to_both("reset", self.controller, reference)(*rest)
        reference._levels = self.search = _Posing(reference._problem, reference._limits, rest[0])

    def step(self, y: Array, setpoint: Array, z: Any = ()) -> Array:
        limits, before = self.reference._limits, self.reference._u
        u = self.controller.step(y, setpoint, z)
        self.search.hint = plan = self.controller.plan
        self.reference.step(y, setpoint, z)
        self.reference.track(u)
        news = np.ravel(
            [limits.output_min[:, 0], limits.output_max[:, 0], self.reference._weights.tariff[:, 0]]
        )
        self.given.append([y, setpoint, np.ravel(z), news])
        self.posed.append((self.search.posed(), copy.copy(self.search), np.vstack([before, plan])))
        return u


def _load_at_best(peer: Replay, recorder: _Recorder) -> float:
    """Tries it with and without its presolve, and the shifted plan to start from. Returns its mean time."""
    problems, starts = [posed for posed, *_ in recorder.posed], recorder.search.starts
    shifted, first = [], problems[0]
    for k, (posed, _, plan) in enumerate(recorder.posed):
        last = recorder.posed[k - 1][2][1:] if k else plan[:1]
        later = last[np.minimum(starts + 1, len(last) - 1)]
        shifted.append(posed.unknowns(np.diff(later, axis=0, prepend=plan[:1])))
    varying = [np.array([getattr(posed, name) for posed in problems]) for name in ("linear", "high", "low")]
    arrays = [first.hessian, first.matrix, *varying, first.softness, first.is_binary * 1.0]
    arrays += [np.array(shifted), 0 * varying[0]]
    means = {}
    for choices in itertools.product((0, 1), repeat=2):
        peer.load(arrays, settings := (len(first.linear), len(first.low), *choices))
        means[settings] = min(peer.library.time_pass(SAMPLES) for _ in range(2))
    peer.load(arrays, min(means, key=means.__getitem__))
    return float(min(means.values()))


def _excesses(recorder: _Recorder, found: Array) -> Array:
    """How much more each of our plans costs than DAQP's, as a part of what an input's whole range costs."""
    excesses = []
    for (posed, search, plan), x in zip(recorder.posed, found, strict=True):
        ours = np.diff(plan[np.append(0, search.starts + 1)], axis=0).ravel()
        prices = search._prices(np.array([ours, posed.to_moves @ x + posed.offset]))[:, -1]
        excesses.append((prices[0] - prices[1]) / search._size())
    return np.array(excesses)


def _row(title: str, spec: Spec, peer: Replay) -> list[str]:
    package = render_package(design_controller(resolve(spec), Platform.host()))
    simulate(spec, None, recorder := _Recorder(spec, load_scratch(package, quick=True).Controller()))
    given = [np.array(each) for each in zip(*recorder.given, strict=True)]
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("timed.c", "timed.h"):
            Path(scratch, name).write_text(package.files[name], encoding="utf-8")
        flags = [f"-I{scratch}", *["-DPRICED"] * spec.forecast]
        sources = [HARNESS / "ours_levels.c", Path(scratch, "timed.c")]
        ours = Replay(sources, flags, [recorder.rest, *given], [given[2].shape[1]])
    best = _load_at_best(peer, recorder)
    turns = int(np.clip(0.3e9 / (best * SAMPLES), 2, 20))
    times: dict[str, Times] = time_side_by_side({"ours": ours, "daqp": peer}, SAMPLES, turns)
    excesses = _excesses(recorder, peer.arrays[-1])
    figures = [getattr(times[name], figure) for name in times for figure in ("mean", "slowest")]
    return [
        title,
        str(int(recorder.posed[0][0].is_binary.sum())),
        *map(publishing.figure, [*figures, times["daqp"].mean / times["ours"].mean]),
        str(np.count_nonzero(excesses > TIE)),
        f"{max(excesses.max(), 0):.0e}" if excesses.max() > TIE else "",
        str(np.count_nonzero(excesses < -TIE)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.levels", description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/reference/levels.md")
    parser.add_argument("--seed", type=int, default=0, help="of the plants and their set-points")
    parser.add_argument("--moves", type=int, default=12, help="in the plan of an input that is off or on")
    options = parser.parse_args()
    heads = ["Problem", "Binaries", "Mean, µs", "Slowest", "DAQP's mean", "Slowest", "Ratio of means"]
    heads += ["Plans worse", "By at most", "Plans better"]
    source = daqp_source()
    sources = [HARNESS / "peer_daqp_levels.c", *sorted(source.glob("src/*.c"))]
    peer = Replay(sources, [f"-I{source / 'include'}", *DAQP_FLAGS], [np.zeros(1)] * 9, [0] * 4)
    rows = [_row(*each, peer) for each in _specs(options.seed, options.moves)]
    text = f"{hardware()}, DAQP {DAQP_VERSION}:\n\n{publishing.markdown(heads, rows)}"
    publishing.publish("levels.md", "python -m benchmarks.levels --write", text, options.write)


if __name__ == "__main__":
    main()
