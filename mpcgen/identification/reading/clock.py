"""Reads a time column: numbers, times of day, or date-times."""

import datetime
import re
import warnings

import numpy as np
from dateutil import parser

from ...spec.checks import Array
from .numbers import Column, is_missing, is_number, read_numbers

_CLOCK = re.compile(
    r"(?<![\d:+])(\d+):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?(?:\s?([ap])\.?m\b\.?)?", re.IGNORECASE
)
_DAY = 86_400.0
_EPOCH = datetime.datetime(2000, 1, 1)
# Only the change to and from summer time matters, because only differences of time are used.
_SUMMER = dict.fromkeys(("CEST", "MESZ", "BST", "WEST", "EEST", "EDT", "CDT", "MDT", "PDT", "AEDT"), 3600)


def read_times(
    column: Column, decimal: str | None, elsewhere: set[str], date_order: str | None
) -> tuple[Array, str]:
    """The time of each row, NaN where it is empty, and the unit. Clocks give seconds from the first row."""
    first = next((cell for cell in column.cells if not is_missing(cell)), "0")
    if is_number(first):
        return read_numbers(column, decimal, elsewhere), column.unit
    dates, seconds = _split(column)
    if not any(dates):
        return _past_midnight(seconds), "s"
    readings, failures = [], []
    for order in [date_order] if date_order else ["dmy", "mdy"]:
        days = {date: _midnight(date, order) for date in set(dates)}
        bad = [index for index, date in enumerate(dates) if np.isnan(days[date] + 0 * seconds[index])]
        failures.append(next((index for index in bad if not np.isnan(seconds[index])), -1))
        if failures[-1] < 0:
            times = np.array([days[date] for date in dates])
            readings.append(times - times[~np.isnan(times)][0] + seconds)
    if not readings:
        raise column.complain(
            max(failures), "which is no time; write it as 2024-03-31 14:05:00, or as seconds"
        )
    times = _likelier(column, readings)
    return times - np.nanmin(times), "s"


def _split(column: Column) -> tuple[list[str], Array]:
    """Each cell with its clock set to midnight, and the seconds since then. Few dates are left to parse."""
    dates, seconds = [], np.full(len(column.cells), np.nan)
    for index, cell in enumerate(column.cells):
        match = _CLOCK.search(cell)
        if not match:
            dates.append("" if is_missing(cell) else cell)
            seconds[index] = np.nan if is_missing(cell) else 0.0
            continue
        hours, minutes, rest, fraction, half = match.groups()
        bare = match.span() == (0, len(cell))
        if rest is None and fraction is not None:  # a stopwatch's mm:ss.s
            hours, minutes, rest = "0", hours, minutes
        elif rest is None and bare and not half:
            raise column.complain(
                index, "which may be hours:minutes or minutes:seconds; write h:mm:ss, or use --sample-time"
            )
        hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
        seconds[index] = 3600 * hour + 60 * int(minutes) + float(f"{rest or 0}.{fraction or 0}")
        dates.append("" if bare else f"{cell[: match.start()]}00:00:00{cell[match.end() :]}")
    return dates, seconds


def _midnight(date: str, order: str) -> float:
    """In seconds. NaN where the text is no date in that order."""
    year_first = bool(re.match(r"\d{4}", date)) or order == "ymd"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            moment = parser.parse(
                date,
                default=_EPOCH,
                dayfirst=order == "dmy" and not year_first,
                yearfirst=year_first,
                tzinfos=lambda name, offset: _SUMMER.get(name, offset or 0),
            )
    except (ValueError, OverflowError):
        return np.nan
    # dateutil swaps day and month where it must, which would mix both orders in one file.
    numbers = re.match(r"(\d\d?)[-/.](\d\d?)[-/.]", date)
    if numbers and not year_first and int(numbers[2 if order == "dmy" else 1]) != moment.month:
        return np.nan
    return (
        moment.replace(tzinfo=None) - _EPOCH - (moment.utcoffset() or datetime.timedelta())
    ).total_seconds()


def _likelier(column: Column, readings: list[Array]) -> Array:
    """Day first or month first. Where both are dates and they differ, only an unbroken record decides."""
    differ = np.flatnonzero(np.abs(readings[0] - readings[-1]) > 1e-3)
    if not len(differ):
        return readings[0]
    steps = [np.abs(np.diff(times[~np.isnan(times)])) for times in readings]
    even = [times for times, step in zip(readings, steps, strict=True) if step.max() <= 20 * np.median(step)]
    if len(even) != 1:
        raise column.complain(
            differ[0], "which may have the day or the month first; say which with --date-order dmy or mdy"
        )
    return even[0]


def _past_midnight(seconds: Array) -> Array:
    """A clock without a date starts again each day, and a stopwatch each hour."""
    known = ~np.isnan(seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][0])
    period = 3600.0 if np.nanmax(seconds) < 3600 else _DAY
    wraps = np.where(np.abs(steps) > 0.9 * period, -np.sign(steps), 0.0)
    seconds[known] += period * np.cumsum(wraps)
    return seconds - np.nanmin(seconds)
