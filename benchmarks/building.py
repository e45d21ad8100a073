"""Times `mpcgen build` from the command line, as a new process in an empty folder."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mpcgen
from mpcgen.resources import resource_folder

from . import publishing
from .timing import hardware

EXAMPLES, RUNS = ("wood_berry", "shell", "polymer"), 3


def time_build(name: str, bytecode: str) -> tuple[float, float]:
    """The seconds on the clock, and those of the processor, with the C compiler's."""
    home = str(Path(mpcgen.__file__).parent.parent)
    # An installation compiles its Python once, as the first run does here. mpcgen itself keeps no cache.
    settings = {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPATH": home}
    script = "import sys; from mpcgen.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", script, "build", str(resource_folder("examples") / f"{name}.py")]
    with tempfile.TemporaryDirectory() as folder:
        before, start = os.times(), time.perf_counter()
        subprocess.run(command, cwd=folder, env=os.environ | settings, check=True, capture_output=True)
        seconds, after = time.perf_counter() - start, os.times()
    return seconds, sum(after[2:4]) - sum(before[2:4])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.building", description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/reference/performance.md")
    options, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as bytecode:
        time_build(EXAMPLES[0], bytecode)
        for name in EXAMPLES:
            runs = [time_build(name, bytecode) for _ in range(RUNS)]
            rows.append([name, *(publishing.figure(min(each)) for each in zip(*runs, strict=True))])
    text = f"{hardware()}\n\n{publishing.markdown(['Example', 'Build, s', 'Processor time, s'], rows)}"
    publishing.publish("performance.md", "python -m benchmarks.building --write", text, options.write)


if __name__ == "__main__":
    main()
