"""Draws the responses of linear loops to a load."""

from typing import Any

import numpy as np

from ..simulation.plotting import plain
from ..spec.spec import Spec
from .quality import Quality

# A larger plant shows this many outputs and inputs.
MOST_PANELS = 4


def draw_load_responses(figure: Any, spec: Spec, loops: dict[str, list[Quality]]) -> None:
    """One panel for each weighted output and each input, with a line for each plant or rule."""
    stable = {
        label: [loop for loop in own if loop.stable][:: len(own) // 20 + 1] for label, own in loops.items()
    }
    plant = next(loop.plant for own in loops.values() for loop in own)
    times, rows, columns = plant.contour.times, plant.judged[:MOST_PANELS], spec.inputs[:MOST_PANELS]
    # The quickest controller has to be seen, so a far slower one is cut off.
    ends = [max(map(_duration, own)) for own in stable.values() if own] or [100.0]
    shown = times <= 1.3 * min(max(ends), 4 * min(ends)) + 5
    grid = figure.subplots(len(rows), len(columns), squeeze=False, sharex=True)
    for (row, column), axes in np.ndenumerate(grid):
        for index, (label, own) in enumerate(stable.items()):
            for count, loop in enumerate(own):
                axes.plot(
                    np.append(0, times[shown]) * spec.sample_time,
                    np.append(0, loop.after_load[shown, row, column]),
                    color=f"C{index}",
                    linewidth=1.3 if len(own) < 3 else 0.7,
                    label=None if count else label,
                )
        axes.set_title(plain(f"a load of 1 on {columns[column].name}") if row == 0 else "", fontsize=10)
        axes.set_ylabel(plain(spec.outputs[int(rows[row])].name) if column == 0 else "")
        axes.set_xlabel("time" if row == len(rows) - 1 else "")
        axes.grid(alpha=0.25)
    if len(loops) > 1:
        grid[0, 0].legend(frameon=False)


def _duration(loop: Quality) -> float:
    """The samples until the response is within 2 % of its end."""
    left = np.abs(loop.after_load - loop.after_load[-1]).max(axis=(1, 2))
    return float(loop.plant.contour.times[left >= 0.02 * left.max()][-1])
