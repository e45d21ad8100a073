"""Check the compiled controller against the NumPy reference. Exits with 1 where they differ."""

import argparse
from dataclasses import asdict

from ..build import scratch_controller
from ..spec.loading import load_spec
from . import shared

EXAMPLE = "mpcgen verify wood_berry.py --precision float32"


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_spec(parser)
    shared.add_precision(parser)
    shared.add_json(parser)


def run(options: argparse.Namespace) -> int:
    from ..simulation.agreement import compare

    spec, precision = load_spec(options.spec), options.precision or "float64"
    agreement = compare(spec, scratch_controller(spec, precision), precision)
    if options.json:
        shared.print_json({"name": spec.name, "precision": precision, "ok": agreement.ok} | asdict(agreement))
    else:
        print(f"{spec.name}, {precision}: {agreement}")
    return 0 if agreement.ok else 1
