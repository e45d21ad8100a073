"""Reads the chosen columns of a file into a Record."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from ...spec.checks import Array
from ..errors import RecordingError
from ..record import Label, Record
from . import resampling
from .cells import Format, read_rows
from .clock import read_times
from .numbers import Column, read_numbers
from .table import ColumnKey, Table, find_table


@dataclass(frozen=True)
class Choice:
    """Which columns to read. With `step`, the one input is not in the file, and steps at `step_time`."""

    inputs: Sequence[ColumnKey]
    outputs: Sequence[ColumnKey]
    disturbances: Sequence[ColumnKey] = ()
    time: ColumnKey | None = None
    sample_time: float | None = None
    step: float | None = None
    step_time: float | None = None

    @property
    def signals(self) -> list[ColumnKey]:
        """The columns of signals that the file must have."""
        return [*(self.inputs if self.step is None else ()), *self.disturbances, *self.outputs]


def read_record(path: str | os.PathLike[str], choice: Choice, form: Format) -> Record:
    keys = [*choice.signals, *([] if choice.time is None else [choice.time])]
    names = [key for key in keys if isinstance(key, str) and not key.isdecimal()]
    try:
        table = find_table(read_rows(Path(path), form, names), names)
        indices = [table.index(key) for key in keys]
        for key, index in zip(keys, indices, strict=True):
            if indices.count(index) > 1:
                raise RecordingError(f"column {key!r} is chosen twice; give each column one role.")
        return _record(table, choice, form)
    except RecordingError as error:
        raise RecordingError(f"{path}: {error}") from None


def _record(table: Table, choice: Choice, form: Format) -> Record:
    notes = list(table.notes)
    columns = [table.column(key) for key in choice.signals]
    values = np.column_stack([read_numbers(c, form.decimal, table.decimal_marks) for c in columns])
    labels = [Label(column.name, column.unit) for column in columns]
    times, unit = _times(table, choice, form, values, notes)
    # Runs that stand side by side need not be equally long.
    used = np.flatnonzero(~np.isnan(times) & ~np.isnan(values).all(axis=1))
    for column, cells in zip(columns, values.T, strict=True):
        if np.isnan(cells[used]).all():
            raise RecordingError(f"column {column.name!r} has no numbers; choose another.")
    if len(used) < 3:
        raise RecordingError(f"it has {len(used)} row(s) of data, which is too short; record for longer.")
    used = used[resampling.forward_order(times[used], table.row_numbers[used])]
    times, values, rows = resampling.spread_repeats(times[used]), values[used], table.row_numbers[used]
    first = len(columns) - len(choice.outputs)
    for index, column in enumerate(columns):
        _screen(column, values[:, index], rows, index >= first, notes)
    if choice.step is not None:
        times, values, rows = _with_step(times, values, rows, choice)
        labels, first = [Label(str(choice.inputs[0]) if choice.inputs else "input"), *labels], first + 1
    interval, grid, times = resampling.even_grid(times, rows)
    if (steps := np.diff(times)).max() > max(50 * interval, 0.2 * times[-1]):
        notes.append(
            f"time jumps by {steps.max():g} at row {rows[steps.argmax() + 1]}, and the inputs were taken "
            "to hold meanwhile; cut the file there if they did not."
        )
    y, known = zip(
        *(resampling.interpolated(times, c, grid, interval) for c in values.T[first:]), strict=True
    )
    inputs = first - len(choice.disturbances)
    return Record(
        interval=interval,
        v=np.column_stack([resampling.held_average(times, c, grid, interval) for c in values.T[:first]]),
        y=np.column_stack(y),
        known=np.column_stack(known),
        before=np.array([cells[~np.isnan(cells)][0] for cells in values.T[:first]]),
        inputs=tuple(labels[:inputs]),
        disturbances=tuple(labels[inputs:first]),
        outputs=tuple(labels[first:]),
        time_unit=unit,
        notes=tuple(notes),
    )


def _times(table: Table, choice: Choice, form: Format, values: Array, notes: list[str]) -> tuple[Array, str]:
    obvious = table.time_column()
    if obvious is not None and obvious - 1 in map(table.index, choice.signals):
        obvious = None
    if choice.time is None and choice.sample_time is not None:
        if obvious is not None:
            _compare_clock(table, obvious, choice.sample_time, form, notes)
        return np.arange(len(values)) * choice.sample_time, ""
    key = obvious if choice.time is None else choice.time
    if key is None:
        raise RecordingError(
            "no column is known to be the time; name one with --time, "
            "or give the time between rows with --sample-time."
        )
    column = table.column(key)
    times, unit = read_times(column, form.decimal, table.decimal_marks, form.date_order)
    for index in np.flatnonzero(np.isnan(times) & ~np.isnan(values).all(axis=1)):
        raise RecordingError(
            f"row {column.rows[index]} has no time in column {column.name!r}; fill it in, or delete that row."
        )
    # No logger ticks every 0.000347 of its unit, but 30 s are that much of a day.
    tick = np.nanmedian(np.abs(np.diff(times))) if np.isfinite(np.diff(times)).any() else 1.0
    if (
        not unit
        and 30_000 < np.nanmin(times) < 60_000
        and 0 < tick < 0.05
        and abs(1000 * tick - round(1000 * tick)) > 0.005
    ):
        notes.append(
            f"column {column.name!r} looks like a spreadsheet's dates, from row {column.rows[0]} on, so "
            "all times are in days; format it as dates to get seconds."
        )
    in_name = re.search(r"[(\[]([^()\[\]]+)[)\]]$", column.name)
    return times, unit or (in_name[1] if in_name else "")


def _compare_clock(table: Table, key: int, sample_time: float, form: Format, notes: list[str]) -> None:
    column = table.column(key)
    try:
        steps = np.abs(np.diff(read_times(column, form.decimal, table.decimal_marks, form.date_order)[0]))
    except RecordingError:
        return  # an unreadable clock is a good reason to give the sample time
    if np.isfinite(steps).any() and abs(np.nanmean(steps) / sample_time - 1) > 0.02:
        notes.append(
            f"the rows were taken to be {sample_time:g} apart, but column {column.name!r} has them "
            f"{np.nanmean(steps):.4g} apart; name it with --time if it is right."
        )


def _screen(column: Column, values: Array, rows: Array, output: bool, notes: list[str]) -> None:
    """Empties the spikes in an output, such as a logger's -9999, and notes them and the empty cells."""
    present = np.flatnonzero(~np.isnan(values))
    if len(present) < len(values):
        fate = "were left out" if output else "hold the value before them"
        notes.append(
            f"column {column.name!r} has {len(values) - len(present)} empty cell(s), the first in row "
            f"{rows[np.isnan(values)].min()}; they {fate}."
        )
    if len(present) < 20:
        return
    smooth = ndimage.median_filter(values[present], size=7, mode="mirror")
    miss = np.abs(values[present] - smooth)
    # A pulse in an input may be meant, unless it dwarfs everything else.
    limit = (1 if output else 20) * np.ptp(smooth)
    # A quick plant that is stepped at once leaves its resting value in only the first few rows.
    miss[:3] *= miss[:3] > 20 * limit + 2 * np.abs(smooth[:3])
    spikes = present[miss > max(limit, 10 * np.quantile(miss, 0.9))] if limit else []
    if len(spikes):
        notes.append(
            f"column {column.name!r} has {len(spikes)} wild value(s), the first {values[spikes[0]]:g} in row "
            f"{rows[spikes[0]]}; they were left out."
        )
        values[spikes] = np.nan


def _with_step(times: Array, values: Array, rows: Array, choice: Choice) -> tuple[Array, Array, Array]:
    """Adds the input as a first column: 0 in a new first row, and the step in a new row at its time."""
    moment = times[0] if choice.step_time is None else choice.step_time
    if moment >= times[-1]:
        raise RecordingError(
            f"step_time is {moment:g}, but the record ends at {times[-1]:g}; give an earlier one."
        )
    where = [0, int(np.searchsorted(times, moment))]
    values = np.insert(np.column_stack([np.full(len(times), np.nan), values]), where, np.nan, axis=0)
    values[0, 0], values[where[1] + 1, 0] = 0.0, choice.step
    return (
        np.insert(times, where, [min(moment, times[0]), moment]),
        values,
        np.insert(rows, where, rows[where]),
    )
