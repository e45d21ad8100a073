"""Check the compiled controller against the NumPy reference. Exits with 1 where they differ."""

import argparse
from dataclasses import asdict

from ..build import load_checked, prepare
from . import shared

EXAMPLE = "mpcgen verify wood_berry.py --target cortex-m4f"


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_spec(parser)
    shared.add_precision(parser)
    shared.add_target(parser)
    shared.add_json(parser)


def run(options: argparse.Namespace) -> int:
    from ..verification.agreement import compare
    from ..verification.box import compare_over_box
    from ..verification.on_target import run_on_target

    spec = shared.capped_spec(options)
    if options.target:
        emulated = run_on_target(spec, options.target, options.precision, options.max_instructions)
        precision, agreement, box = emulated.precision, emulated.agreement, emulated.box
    else:
        emulated, precision = None, options.precision or "float64"
        prepared = prepare(spec, precision, None)
        agreement = compare(spec, load_checked(prepared).Controller(), precision)
        box = compare_over_box(prepared)
    ok = emulated.ok if emulated else agreement.ok and (box is None or box.ok)
    findings = str(agreement) + f"\nits explicit law {box}" * (box is not None)
    if options.json:
        figures = {"name": spec.name, "precision": precision, "ok": ok} | asdict(agreement)
        figures |= {"box": asdict(box)} if box else {}
        shared.print_json(figures | (emulated.figures() if emulated else {}))
    elif emulated:
        print(f"{spec.name}, {precision}, emulated {options.target}: {findings}\n{emulated.costs()}")
    else:
        print(f"{spec.name}, {precision}: {findings}")
    return 0 if ok else 1
