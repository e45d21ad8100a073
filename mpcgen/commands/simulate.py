"""Run the compiled controller against the plant, and print the metrics."""

import argparse
import contextlib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..build import scratch_controller
from ..spec import checks
from ..spec.errors import UserError
from ..spec.loading import load_spec
from ..spec.spec import Spec
from ..spec.validation import ALGORITHMS
from . import shared

if TYPE_CHECKING:
    from ..protocol import Steppable

EXAMPLE = "mpcgen simulate polymer.py --algorithms pid dmc fdmc-npl --plot run.png --csv run.csv"

BASELINES = ("pid", "mfc")


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_spec(parser)
    parser.add_argument(
        "--algorithms",
        nargs="+",
        metavar="NAME",
        help=f"compare these on one scenario: {', '.join(ALGORITHMS + BASELINES)}",
    )
    parser.add_argument("--csv", metavar="FILE", help="save every signal")
    parser.add_argument("--plot", metavar="FILE", help="save a plot, as .png, .svg or .pdf")
    shared.add_precision(parser)
    shared.add_json(parser)


def run(options: argparse.Namespace) -> int:
    from ..simulation.run import figures, save_csv

    shared.check_plot(options.plot)
    if options.csv and Path(options.csv).is_file():
        with open(options.csv, "rb") as file:
            heading = file.readline(4000).strip()
        if heading and not (
            heading.removeprefix(b"controller,").startswith(b"sample,time,") and b"_setpoint" in heading
        ):
            raise UserError(
                f"{options.csv} is no saved run, so it will not be overwritten; choose another --csv."
            )
    spec = load_spec(options.spec)
    names = [name for entry in options.algorithms or [] for name in entry.split(",") if name]
    for name in names:
        checks.choice("--algorithms", name, ALGORITHMS + BASELINES)
    runs, failures = _run_each(spec, names, options.precision or "float64")
    samples = len(next(iter(runs.values())).y)
    if options.csv:
        save_csv(runs, options.csv)
    if options.plot:
        from ..simulation.plotting import plot_runs

        plot_runs(runs).savefig(options.plot, dpi=110)
    results = {name: figures(one) for name, one in runs.items()}
    if options.json:
        outputs = [signal.name for signal in spec.outputs]
        shared.print_json(
            {"name": spec.name, "samples": samples, "outputs": outputs, "runs": results, "failed": failures}
        )
    else:
        _print(spec, samples, results)
        for name, reason in failures.items():
            print(f"{name} could not run: {reason}")
    return 0


def _run_each(spec: Spec, names: list[str], precision: str) -> tuple[dict[str, Any], dict[str, str]]:
    """The runs, on one scenario, and why each of the other algorithms has none."""
    from ..resolve import resolve
    from ..simulation.closed_loop import simulate
    from ..simulation.schedules import default_scenario

    own, scenario = spec.algorithm, spec.scenario
    with contextlib.suppress(*[UserError] if names else []):  # the spec's own algorithm may be what fails
        problem = resolve(spec)
        own, scenario = problem.algorithm, scenario or default_scenario(problem)
    runs, failures = {}, {}
    for name in names or [str(own)]:
        try:
            variant = spec if name in (own, *BASELINES) else _variant(spec, name)
            scenario = scenario or default_scenario(resolve(variant))
            runs[name] = simulate(variant, scenario, _controller(variant, name, precision))
        except UserError as error:
            if len(names) < 2:
                raise
            failures[name] = " ".join(str(error).split())
    if not runs:
        raise UserError("nothing could run." + "".join(f"\n{name}: {why}" for name, why in failures.items()))
    return runs, failures


def _controller(spec: Spec, name: str, precision: str) -> "Steppable":
    from ..baselines.controllers import ModelFollowing, Pid

    if name in BASELINES:
        return Pid(spec) if name == "pid" else ModelFollowing(spec)
    return scratch_controller(spec, precision)


def _variant(spec: Spec, algorithm: str) -> Spec:
    """The spec under another algorithm, without the settings that belong to its own."""
    lacks_solver = spec.solver == "explicit" and algorithm not in ("state-space", "gpc")
    return replace(
        spec,
        algorithm=algorithm,
        solver=None if lacks_solver or algorithm in ("fdmc", "mpc-no", "nmpc") else spec.solver,
        noise_filter=spec.noise_filter if algorithm == "gpc" else None,
        terminal_cost=spec.terminal_cost and algorithm == "state-space",
        tunable=spec.tunable and algorithm != "fdmc",
        kalman=spec.kalman if algorithm in ("state-space", "nmpc") else None,
        max_iterations=None if algorithm == "fdmc" else spec.max_iterations,
    )


def _print(spec: Spec, samples: int, results: dict[str, dict[str, Any]]) -> None:
    from ..simulation.run import METRICS

    print(f"{spec.name}: {samples} samples")
    rows: list[list[Any]] = [["controller", "output", *(metric.upper() for metric in METRICS)]]
    for name, result in results.items():
        rows += [
            [name, s.name, *(result[metric][i] for metric in METRICS)] for i, s in enumerate(spec.outputs)
        ]
    shared.print_table(rows)
    for name, result in results.items():
        for money in ("profit", "bill"):
            if money in result:
                print(f"{money} under {name}: {result[money]:,.7g}")
        for flag, count in result["flagged"].items():
            print(f"{name}: {flag} on {count} samples")
