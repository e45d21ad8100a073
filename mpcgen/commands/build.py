"""Write the controller's C and its Python package, and compile them."""

import argparse

from ..build import compile_spec, describe_defaults
from ..spec.loading import load_spec
from . import shared

EXAMPLE = "mpcgen build wood_berry.py --out generated --precision float32"


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_spec(parser)
    parser.add_argument(
        "--out", default="generated", metavar="DIR", help="writes DIR/<name>/ (default: generated)"
    )
    shared.add_precision(parser)
    shared.add_json(parser)


def run(options: argparse.Namespace) -> int:
    built = compile_spec(load_spec(options.spec), options.out, options.precision or "float64")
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
    if options.json:
        shared.print_json(figures)
    else:
        print(describe_defaults(problem), end="")
        print("built {folder}: {algorithm} ({solver}), {precision}".format(**figures))
    return 0
