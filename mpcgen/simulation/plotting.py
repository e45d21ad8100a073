"""Draws closed-loop runs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..spec.summary import labelled
from .run import Run


def plain(text: str) -> str:
    """Keeps Matplotlib from reading dollar signs in a name as mathematics."""
    return text.replace("$", r"\$")


def plot_runs(runs: dict[str, Run], figure: Any = None) -> Figure:
    """One panel per signal, with every run in each, and the limits and set-points."""
    first = next(iter(runs.values()))
    spec = first.spec
    panels: list[tuple[Any, str, int]] = [
        (signal, field, index)
        for field, signals in (("y", spec.outputs), ("u", spec.inputs), ("z", spec.disturbances))
        for index, signal in enumerate(signals)
    ]
    columns = -(-len(panels) // 8)
    rows = -(-len(panels) // columns)
    figure = figure or Figure(figsize=(4 + 5 * columns, 0.9 + 1.7 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False)
    for axes, (signal, field, index) in zip(grid.T.flat, panels, strict=False):
        for label, run in runs.items() if field != "z" else [("", first)]:
            style = {
                "drawstyle": "default" if field == "y" else "steps-post",
                "color": None if label else "0.3",
            }
            axes.plot(run.time, getattr(run, field)[:, index], label=label, linewidth=1.3, **style)
        if field == "y" and (np.any(signal.weight) or spec.tunable):
            axes.step(
                first.time, first.setpoint[:, index], "k--", where="post", linewidth=0.9, label="set-point"
            )
        _draw_limits(axes, signal, first)
        axes.set_ylabel(plain(labelled(signal)))
        axes.grid(alpha=0.25)
    for axes in grid.T.flat[len(panels) :]:
        axes.set_visible(False)
    for axes in grid[-1]:
        axes.set_xlabel("time")
    entries = {
        name: line for axes in grid.flat for line, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=6, frameon=False)
    return figure


def _draw_limits(axes: Any, signal: Any, run: Run) -> None:
    """A limit far from the action is left out, because it would flatten the curves."""
    bottom, top = axes.get_ylim()
    style = {"color": "firebrick", "linestyle": ":", "linewidth": 1, "label": "limit"}
    for side in ("min", "max"):
        limit = (run._limits or {}).get((signal.name, side), getattr(signal, side, None))
        values = np.broadcast_to(np.nan if limit is None else limit, run.time.shape)
        near = (2 * bottom - top <= values) & (values <= 2 * top - bottom)
        if near.any():
            axes.step(run.time, np.where(near, values, np.nan), where="post", **style)
