"""Times "nmpc" on long plans, with its QPs solved stage by stage and condensed."""

import argparse
import warnings
from dataclasses import replace
from unittest import mock

from mpcgen import Spec, simulate
from mpcgen.build import load_checked, prepare
from mpcgen.simulation.closed_loop import first_reset
from mpcgen.spec.errors import SpecWarning
from mpcgen.toolchain.stopwatch import time_steps

from . import cases, publishing
from .timing import hardware

# Each example, its horizon, and the part of its sample time that keeps the plan about as long in time.
CASES = (("unicycle", 25, 1.0), ("unicycle", 100, 0.5), ("cart_pole", 25, 1.0), ("cart_pole", 75, 0.5))


def _times(spec: Spec, stagewise: bool) -> list[str]:
    with mock.patch("mpcgen.design.solve.stagewise.choice.pays", return_value=stagewise):
        prepared = prepare(spec, "float64", None)
    module = load_checked(prepared)
    run = simulate(spec, None, module.Controller())
    assert spec.scenario is not None and prepared.design.is_stagewise == stagewise
    times = time_steps(
        module, first_reset(prepared.design.problem, spec.scenario), run.y, run.setpoint, run.z
    )
    return [" / ".join(map(publishing.figure, times))]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.long_nmpc", description=__doc__)
    parser.add_argument("--write", action="store_true", help="puts the table into the manual")
    write, rows = parser.parse_args().write, []
    warnings.simplefilter("ignore", SpecWarning)
    for name, horizon, share in CASES:
        spec = cases.example(name)
        spec = replace(
            spec, prediction_horizon=horizon, control_horizon=horizon, sample_time=share * spec.sample_time
        )
        rows.append([name, str(horizon), *_times(spec, True), *_times(spec, False)])
    table = publishing.markdown(["Example", "Horizon and moves", "Stagewise, µs", "Condensed, µs"], rows)
    publishing.publish(
        "stagewise.md", "python -m benchmarks.long_nmpc --write", f"{hardware()}\n\n{table}", write
    )


if __name__ == "__main__":
    main()
