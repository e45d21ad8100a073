"""Draws a fit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..simulation.plotting import plain
from .record import Label
from .result import Trial


def plot_fit(fitted: Trial, judged: Trial, judged_on: str) -> Figure:
    """The outputs, residuals and inputs of the record. A validation run stands beside it."""
    trials = [fitted] if judged.record is fitted.record else [fitted, judged]
    record = fitted.record
    heights = [2.4, 1.0] * len(record.outputs) + [1.2] * len(record.columns)
    figure = Figure(figsize=(3 + 6 * len(trials), 0.8 + sum(heights)), layout="constrained")
    grid = figure.subplots(
        len(heights), len(trials), sharex="col", sharey="row", squeeze=False, height_ratios=heights
    )
    for panels, trial in zip(grid.T, trials, strict=True):
        shown = judged if trial.record is judged.record else trial
        _draw(panels, trial, shown, judged_on if shown is judged else "the fitted data")
    for output, label in enumerate(record.outputs):
        grid[2 * output, 0].set_ylabel(_text(label))
        grid[2 * output + 1, 0].set_ylabel("residual")
    for axes, label in zip(grid[2 * len(record.outputs) :, 0], record.columns, strict=True):
        axes.set_ylabel(_text(label))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw(panels: Any, trial: Trial, judged: Trial, judged_on: str) -> None:
    record = trial.record
    time = np.arange(len(record)) * record.interval
    for output, known in enumerate(record.known.T):
        axes, below, y = panels[2 * output], panels[2 * output + 1], record.y[known, output]
        marker = "." if known.sum() < 100 else ""
        axes.plot(time[known], y, color="0.55", linewidth=1, marker=marker, label="measured")
        axes.plot(time, trial.simulated[:, output], color="C0", linewidth=1.4, label="model, free run")
        if judged is not trial:
            held = np.where(judged.scored[:, output] | ~known, judged.simulated[:, output], np.nan)
            held[: judged.scored[:, output].argmax()] = np.nan
            axes.plot(time, held, color="C1", linewidth=1.4, label="on held-out data")
        axes.set_title(f"R² = {judged.r_squared[output]:.4f} on {judged_on}", loc="left", fontsize="medium")
        below.plot(time[known], y - trial.simulated[known, output], color="0.3", linewidth=0.8, marker=marker)
    for axes, before, v in zip(panels[2 * len(record.outputs) :], record.before, record.v.T, strict=True):
        axes.plot([0, *time], [before, *v], color="C2", linewidth=1.2, drawstyle="steps-post")
    for axes in panels:
        axes.grid(alpha=0.25)
    panels[-1].set_xlabel(_text(Label("time", record.time_unit)))


def _text(label: Label) -> str:
    return plain(f"{label.name} [{label.unit}]" if label.unit else label.name)
