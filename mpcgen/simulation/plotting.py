"""Draws closed-loop runs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..spec.checks import Array
from ..spec.limits import Circle, Limit, ranks_by_name, watches
from ..spec.signals import Signal
from ..spec.spec import Spec
from ..spec.summary import labelled
from .run import Run


def plain(text: str) -> str:
    """Keeps Matplotlib from reading dollar signs in a name as mathematics."""
    return text.replace("$", r"\$")


def drawn_output(run: Run, index: int) -> Array:
    """An angle is drawn without jumps of a whole turn."""
    y, period = run.y[:, index], run.spec.outputs[index].period
    return np.unwrap(y, period=period) if period else y


def plot_runs(runs: dict[str, Run], figure: Any = None) -> Figure:
    """One panel per signal and Limit, with every run in each, and the limits and set-points."""
    first = next(iter(runs.values()))
    spec = first.spec
    groups: dict[str, Any] = {
        "y": spec.outputs,
        "u": spec.inputs,
        "_joint": spec.limits,
        "z": spec.disturbances,
    }
    panels: list[tuple[Any, str, int]] = [
        (signal, field, index) for field, signals in groups.items() for index, signal in enumerate(signals)
    ]
    columns = -(-len(panels) // 8)
    rows = -(-len(panels) // columns)
    figure = figure or Figure(figsize=(4 + 5 * columns, 0.9 + 1.7 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False)
    for axes, (signal, field, index) in zip(grid.T.flat, panels, strict=False):
        if field == "z":
            _draw_disturbance(axes, runs, index)
        for label, run in runs.items() if field != "z" else ():
            values = drawn_output(run, index) if field == "y" else getattr(run, field)[:, index]
            is_smooth = field == "y" or (field == "_joint" and watches(signal, spec.outputs))
            style = "default" if is_smooth else "steps-post"
            axes.plot(run.time, values, label=label, linewidth=1.3, drawstyle=style)
        if field == "y" and (np.any(signal.weight) or spec.tunable):
            # That of an angle is drawn at the nearest turn.
            wanted = (
                drawn_output(first, index) + first._error[:, index]
                if signal.period
                else first.setpoint[:, index]
            )
            axes.step(first.time, wanted, "k--", where="post", linewidth=0.9, label="set-point")
        _draw_limits(axes, signal, first)
        _draw_tariff(axes, signal, first)
        axes.set_ylabel(plain(_label(spec, signal)))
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


def _label(spec: Spec, signal: Signal | Limit) -> str:
    rank = ranks_by_name(spec).get(signal.name)
    notes = ["radius"] * isinstance(signal, Circle) + [f"rank {rank}"] * bool(rank)
    return "\n".join([labelled(signal), *notes])


def _draw_disturbance(axes: Any, runs: dict[str, Run], index: int) -> None:
    """Each run's estimate has that run's colour."""
    first = next(iter(runs.values()))
    measured = first.spec.disturbances[index].measured
    label = "" if measured else "true value"
    axes.step(first.time, first.z[:, index], where="post", color="0.3", linewidth=1.3, label=label)
    for place, run in enumerate(runs.values()):
        if not measured and run._estimates is not None:
            axes.plot(run.time, run._estimates[:, index], f"C{place}-.", linewidth=1.3, label="estimate")
    if not measured:  # an estimate that is right would otherwise fill the panel with its rounding
        (bottom, top), least = axes.get_ylim(), 0.05 * np.abs(first.z[:, index]).max()
        axes.set_ylim(min(bottom, (bottom + top) / 2 - least), max(top, (bottom + top) / 2 + least))


def _draw_tariff(axes: Any, signal: Any, run: Run) -> None:
    """As a shade behind its signal, where it varies."""
    tariff = (run._tariffs or {}).get(signal.name)
    if tariff is not None and np.ptp(tariff):
        prices = axes.twinx()
        prices.fill_between(run.time, tariff, step="post", color="goldenrod", alpha=0.25, linewidth=0)
        prices.set_ylabel("tariff", color="darkgoldenrod")
        axes.set_zorder(prices.get_zorder() + 1)
        axes.patch.set_visible(False)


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
