"""The report's plots of the model."""

import base64
import io
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ...models.advice import landmarks
from ...models.problem import Problem
from ...spec.errors import SpecError
from ...spec.signals import joined
from ...spec.summary import labelled
from ..plotting import plain

# A larger plant shows this many outputs and columns of its step responses.
MOST_PANELS = 8


def embedded(figure: Figure) -> str:
    """An address that holds the image itself. Text stays text, so the browser's fonts show any script."""
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mpcgen"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()


def panels(rows: int, columns: int, height: float = 2.0) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(9, 2.2 * columns), 0.7 + height * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.grid(alpha=0.25)
    return figure, grid


def add_legend(figure: Figure, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)


def step_responses(problem: Problem) -> Figure:
    spec, tuning = problem.spec, problem.tuning
    outputs, columns = spec.outputs[:MOST_PANELS], joined(spec.inputs, spec.disturbances)[:MOST_PANELS]
    marks = {"control horizon": sum(tuning.blocks), "prediction horizon": tuning.prediction}
    if problem.algorithm not in ("gpc", "state-space"):
        marks["model horizon"] = tuning.model
    count = int(1.2 * max(marks.values())) + 1
    time = np.arange(count + 1) * spec.sample_time
    steps = np.array([model.steps(count) for model in problem.models[:: len(problem.models) // 60 + 1]])
    figure, grid = panels(len(outputs), len(columns), 2.2 if len(outputs) > 1 else 2.8)
    for (row, column), axes in np.ndenumerate(grid):
        axes.plot(
            time, steps[:, :, row, column].T, color="C0", linewidth=1.3, alpha=0.6 if problem.fuzzy else 1
        )
        for index, (label, samples) in enumerate(marks.items()):
            style = {"color": f"C{index + 1}", "linestyle": ("-.", "--", ":")[index], "linewidth": 1.2}
            axes.axvline(samples * spec.sample_time, label=label, **style)
        axes.set_title(plain(labelled(columns[column])) if row == 0 else "", fontsize=10)
        axes.set_ylabel(plain(labelled(outputs[row])) if column == 0 else "")
        axes.set_xlabel("time" if row == len(outputs) - 1 else "")
    add_legend(figure, grid[0, 0])
    return figure


def _premise_range(problem: Problem, premise: int) -> Any:
    marks = [mark for index, shape in problem.rule_base.sets if index == premise for mark in landmarks(shape)]
    low, high = min(marks, default=0.0), max(marks, default=0.0)
    room = 0.2 * (high - low) or 0.5 * abs(low) or 1.0
    return np.linspace(low - room, high + room, 400)


def fuzzy_sets(problem: Problem) -> Figure:
    base, spec = problem.rule_base, problem.spec
    signals = joined(spec.inputs, spec.disturbances, spec.outputs)
    figure, grid = panels(len(base.premises), 1, 1.7)
    for index, (premise, axes) in enumerate(zip(base.premises, grid[:, 0], strict=True)):
        values = _premise_range(problem, index)
        for shape in (shape for owner, shape in base.sets if owner == index):
            axes.plot(values, shape(values), linewidth=1.3)
        ago = f", {premise.ago} samples ago" if premise.ago else ""
        axes.set(xlabel=plain(labelled(signals[premise.signal])) + ago, ylabel="membership")
    return figure


def static_curve(problem: Problem) -> tuple[Figure, float | None]:
    """The steady states along the premise with the most sets, and the rules' largest error in the outputs.

    The error is a part of each output's travel, and is None where the spec has no other plant.
    """
    base, spec, plant = problem.rule_base, problem.spec, problem.plant
    counts = [sum(owner == index for owner, _ in base.sets) for index in range(len(base.premises))]
    is_disturbance = [len(spec.inputs) <= p.signal < len(problem.nominal.v) for p in base.premises]
    along = max(range(len(counts)), key=lambda index: (not is_disturbance[index], counts[index]))
    points = []
    for value in _premise_range(problem, along)[30:-30:6]:
        try:
            points.append(plant.steady_state({base.premises[along].name: float(value)}))
        except SpecError:
            continue  # the ends of the range may be out of the plant's reach
    points = points or [plant.nominal]
    v, y = np.array([point.v for point in points]), np.array([point.y for point in points])
    modelled = np.array([base.static_outputs(point) for point in points])
    compared = plant.equations is not None or spec.plant is not None
    # Against the column that travels furthest, and only the outputs that move with it.
    travel = np.ptp(v, axis=0) / np.append(problem.input_span, np.full(len(spec.disturbances), 1e-9))
    column = int(travel.argmax())
    moving = np.flatnonzero(np.ptp(y, axis=0) > 1e-6 * problem.output_span)[:MOST_PANELS].tolist() or [0]
    figure, grid = panels(len(moving), 1, 3.0)
    for output, axes in zip(moving, grid[:, 0], strict=True):
        if compared:
            axes.plot(v[:, column], y[:, output], "k", linewidth=2.5, alpha=0.35, label="plant")
        axes.plot(v[:, column], modelled[:, output], "C0", linewidth=1.3, label="fuzzy model")
        axes.set_xlabel(plain(labelled(joined(spec.inputs, spec.disturbances)[column])))
        axes.set_ylabel(plain(labelled(spec.outputs[output])))
    add_legend(figure, grid[0, 0])
    error = np.abs(modelled - y).max(axis=0) / np.maximum(np.ptp(y, axis=0), 1e-6 * problem.output_span)
    return figure, float(error[moving].max()) if compared else None
