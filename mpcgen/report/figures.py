"""The report's plots of the model."""

import base64
import io
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..analysis.plotting import draw_load_responses
from ..analysis.quality import Quality
from ..analysis.rules import StaticCurve, premise_range
from ..models.equations.steady import value_of
from ..placement.misfit import Misfit
from ..problem import Problem
from ..simulation.plotting import plain
from ..spec.signals import joined
from ..spec.summary import labelled

# A larger plant shows this many outputs and columns of its step responses.
MOST_PANELS = 8


def embedded(figure: Figure) -> str:
    """An address that holds the image itself. Text stays text, so the browser's fonts show any script."""
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mpcgen"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Laid out here, it is drawn once. Left to savefig, all of that is done twice.
        if (engine := figure.get_layout_engine()) is not None:
            engine.execute(figure)
            figure.set_layout_engine(None)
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
    if problem.truncated:
        marks["model horizon"] = tuning.model
    count = (
        int(min(1.2 * max(marks.values()), len(problem.models[0].head) + 200 * problem.models[0].growth_time))
        + 1
    )
    time = np.arange(count + 1) * spec.sample_time
    steps = np.array([model.steps(count) for model in problem.models[:: len(problem.models) // 60 + 1]])
    if problem.nmpc:  # an unstable one would flatten the others, so it ends where it has grown a few times
        for own, model in zip(steps, problem.models[:: len(problem.models) // 60 + 1], strict=True):
            own[np.arange(count + 1) > len(model.head) + 2 + 2 * model.growth_time] = np.nan
    figure, grid = panels(len(outputs), len(columns), 2.2 if len(outputs) > 1 else 2.8)
    for (row, column), axes in np.ndenumerate(grid):
        axes.plot(
            time, steps[:, :, row, column].T, color="C0", linewidth=1.3, alpha=1 if problem.linear else 0.6
        )
        for index, (label, samples) in enumerate(marks.items()):
            style = {"color": f"C{index + 1}", "linestyle": ("-.", "--", ":")[index], "linewidth": 1.2}
            axes.axvline(samples * spec.sample_time, label=label, **style)
        axes.set_title(plain(labelled(columns[column])) if row == 0 else "", fontsize=10)
        axes.set_ylabel(plain(labelled(outputs[row])) if column == 0 else "")
        axes.set_xlabel("time" if row == len(outputs) - 1 else "")
    add_legend(figure, grid[0, 0])
    return figure


def load_responses(problem: Problem, loops: list[Quality]) -> Figure:
    figure = Figure(figsize=(9, 1 + 1.8 * min(len(loops[0].plant.judged), 4)), layout="constrained")
    draw_load_responses(figure, problem.spec, {problem.algorithm: loops})
    return figure


def fuzzy_sets(problem: Problem) -> Figure:
    base, spec = problem.blended, problem.spec
    labels = {s.name: labelled(s) for s in joined(spec.inputs, spec.disturbances, spec.outputs)}
    figure, grid = panels(len(base.premises), 1, 1.7)
    for index, (premise, axes) in enumerate(zip(base.premises, grid[:, 0], strict=True)):
        values = premise_range(problem, index)
        for shape in (shape for owner, shape in base.sets if owner == index):
            axes.plot(values, shape(values), linewidth=1.3)
        ago = f", {premise.ago} samples ago" if premise.ago else ""
        axes.set(xlabel=plain(labels.get(premise.name, premise.name)) + ago, ylabel="membership")
    return figure


def prediction_errors(problem: Problem, found: Misfit) -> Figure:
    """Where along each range the model misses the equations, and beside that its worst miss there."""
    spec, probes = problem.spec, found.probes
    signals = {signal.name: signal for signal in joined(spec.inputs, spec.disturbances, spec.outputs)}
    names = list(dict.fromkeys(probes.axes))[:MOST_PANELS]
    figure, grid = panels(len(names), 2, 2.6)
    for name, (along, worst) in zip(names, grid, strict=True):
        own = [probe for probe, axis in enumerate(probes.axes) if axis == name]
        for probe in own:
            ends = [value_of(spec, probes.starts[index], name) for index in (probe, probe ^ 1)]
            along.plot(
                ends, [100 * found.by_probe[probe]] * 2, "C0", marker="<>"[ends[1] > ends[0]], markevery=[1]
            )
        along.set(xlabel=plain(labelled(signals[name])), ylabel="largest error, % of range", ylim=(0, None))
        probe = max(own, key=lambda probe: found.by_probe[probe])
        output, time = (
            int(found.errors[probe].max(axis=0).argmax()),
            np.arange(1, probes.y.shape[1] + 1) * spec.sample_time,
        )
        plant = probes.y[probe, :, output]
        worst.plot(time, plant, "k", linewidth=2.5, alpha=0.35, label="equations")
        worst.plot(time, found.predicted[probe, :, output] + 0 * plant, "C0", linewidth=1.3, label="model")
        worst.set(xlabel="time", ylabel=plain(labelled(spec.outputs[output])))
    add_legend(figure, grid[0, 1])
    return figure


def static_curve(problem: Problem, curve: StaticCurve) -> Figure:
    spec, v, y, modelled, column = problem.spec, curve.v, curve.y, curve.modelled, curve.column
    moving, compared = curve.moving[:MOST_PANELS], curve.error is not None
    figure, grid = panels(len(moving), 1, 3.0)
    for output, axes in zip(moving, grid[:, 0], strict=True):
        if compared:
            axes.plot(v[:, column], y[:, output], "k", linewidth=2.5, alpha=0.35, label="plant")
        axes.plot(curve.modelled_v[:, column], modelled[:, output], "C0", linewidth=1.3, label="fuzzy model")
        axes.set_xlabel(plain(labelled(joined(spec.inputs, spec.disturbances)[column])))
        axes.set_ylabel(plain(labelled(spec.outputs[output])))
    add_legend(figure, grid[0, 0])
    return figure
