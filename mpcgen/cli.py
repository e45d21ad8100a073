"""The `mpcgen` command."""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .commands import build, identify, init, report, simulate, tune, verify
from .spec.errors import SpecWarning, UserError
from .version import VERSION

COMMANDS = {
    "init": init,
    "identify": identify,
    "tune": tune,
    "simulate": simulate,
    "build": build,
    "verify": verify,
    "report": report,
}


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # names and units may be beyond the console's encoding
            stream.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    if arguments is None and options.command == "build":
        _start_quickly()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SpecWarning)
            warnings.showwarning = _show_warning
            return COMMANDS[options.command].run(options)
    except UserError as error:
        print(f"mpcgen: error: {error}", file=sys.stderr)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(
            f"mpcgen: error: {where}{error.strerror or error}; check the path and its permissions.",
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        return 130
    return 1


def _start_quickly() -> None:
    """Sets this process up for a build, which is mostly imports and small matrices."""
    gc.set_threshold(100_000)  # the collector would take a tenth of the time, and find nothing
    atexit.register(gc.freeze)
    if "OPENBLAS_NUM_THREADS" not in os.environ:  # threads would only wait for each other
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for SciPy's, which is yet to be loaded


def _parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="mpcgen",
        description="Compiles model predictive controllers to dependency-free C.",
        epilog="example:\n  mpcgen tune oven.py --out tuned.py && mpcgen build tuned.py",
        formatter_class=layout,
    )
    parser.add_argument("--version", action="version", version=f"mpcgen {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        epilog = f"example:\n  {command.EXAMPLE}"
        command.configure(
            commands.add_parser(
                name, help=command.__doc__, description=command.__doc__, epilog=epilog, formatter_class=layout
            )
        )
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"mpcgen: warning: {message}", file=sys.stderr)
