"""The Wood-Berry column under the analytic law, which fits an 8-bit chip."""

from dataclasses import replace
from pathlib import Path

from mpcgen import Output, load_spec

column = load_spec(Path(__file__).parents[2] / "wood_berry.py")
spec = replace(column, solver="analytic", outputs=[Output(s.name, unit=s.unit) for s in column.outputs])
