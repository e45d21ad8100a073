"""Write the controller's C and its Python package, and compile them."""

import argparse
import re
from dataclasses import asdict

from ..build import compile_spec, describe_defaults, describe_products
from ..spec.summary import describe_limits
from . import shared

EXAMPLE = "mpcgen build wood_berry.py --target cortex-m4f --max-flash 32K --max-ram 16K"


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_spec(parser)
    parser.add_argument(
        "--out", default="generated", metavar="DIR", help="writes DIR/<name>/ (default: generated)"
    )
    shared.add_precision(parser)
    shared.add_target(parser)
    for memory, what in (("flash", "code and tables"), ("ram", "one controller and its stack")):
        parser.add_argument(
            f"--max-{memory}", type=_size, metavar="SIZE", help=f"fail if {what} take more, such as 32K"
        )
    parser.add_argument(
        "--fmu", action="store_true", help="also write <name>.fmu, for Simulink or Modelica tools"
    )
    shared.add_json(parser)


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *(?:([km])i?)?b?", text.strip().lower())
    size = int(float(match[1]) * {None: 1, "k": 2**10, "m": 2**20}[match[2]]) if match else 0
    if size < 1:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no size; give bytes, or KiB as in 32K, or MiB as in 1M."
        )
    return size


def run(options: argparse.Namespace) -> int:
    built = compile_spec(
        shared.capped_spec(options),
        options.out,
        options.precision,
        target=options.target,
        max_flash=options.max_flash,
        max_ram=options.max_ram,
        max_instructions=options.max_instructions,
        fmu=options.fmu,
    )
    problem, tuning = built.design.problem, built.design.problem.tuning
    figures = {
        "name": problem.spec.name,
        "folder": str(built.folder),
        "algorithm": problem.algorithm,
        "solver": problem.solver,
        "precision": built.design.platform.precision,
        "prediction_horizon": tuning.prediction,
        "control_horizon": len(tuning.blocks),
        "model_horizon": tuning.model,
        "defaults": {setting: value for setting, value, _ in tuning.defaults},
        "warnings": built.warnings,
    }
    if built.firmware:
        figures |= {"target": options.target, "library": str(built.static_library)}
        figures |= asdict(built.firmware.footprint)
    if law := built.design.explicit_law:
        figures |= {"explicit": law.figures()}
    if built.kept:
        figures |= {"instruction_budget": built.kept.max_instructions, "cut_steps": built.kept.cut}
    if options.fmu:
        figures |= {"fmu": str(built.fmu), "fmu_platforms": built.fmu_platforms}
    if options.json:
        shared.print_json(figures)
    else:
        print(describe_defaults(problem) + describe_limits(problem.spec), end="")
        print("built {folder}: {algorithm} ({solver}), {precision}".format(**figures))
        print(describe_products(built), end="")
    return 0
