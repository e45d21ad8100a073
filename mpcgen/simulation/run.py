"""The record of a closed-loop run, and its metrics."""

import csv
import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..spec.checks import Array
from ..spec.limits import Circle, watches
from ..spec.signals import joined
from ..spec.spec import Spec
from ..spec.status import Status

METRICS = ("iae", "ise", "itae", "itse")


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One row per sample. `y` and `z` are the true values, before noise and lateness.

    The metrics have one entry per output. They are sums over samples, with time counted in samples.
    `profit` is minus the summed economic cost, where the spec has one.
    """

    spec: Spec
    setpoint: Array
    y: Array
    u: Array
    z: Array
    status: Array
    profit: float | None = None
    _limits: dict[tuple[str, str], Array] | None = None
    _estimates: Array | None = None  # z as the controller took it, where it estimates any
    _tariffs: dict[str, Array] | None = None

    @property
    def bill(self) -> float | None:
        """The sum of each tariff times its signal, where the spec has any."""
        if not self._tariffs:
            return None
        signals = zip(joined(self.spec.inputs, self.spec.outputs), (*self.u.T, *self.y.T), strict=True)
        return float(sum(self._tariffs[s.name] @ values for s, values in signals if s.name in self._tariffs))

    @property
    def time(self) -> Array:
        """The time of each sample."""
        return np.arange(len(self.y)) * self.spec.sample_time

    @property
    def _error(self) -> Array:
        """An angle's is the shorter way round."""
        error, periods = self.setpoint - self.y, np.array([s.period or 0.0 for s in self.spec.outputs])
        angles = periods > 0
        error[:, angles] -= periods[angles] * np.round(error[:, angles] / periods[angles])
        return error

    @property
    def _joint(self) -> Array:
        """What each Limit limits, one column each."""
        spec, columns = self.spec, []
        signals = joined(spec.inputs, spec.disturbances, spec.outputs)
        for limit in spec.limits:
            factors, causes = np.array([limit.terms.get(s.name, 0.0) for s in signals]), [self.u, self.z]
            if watches(limit, spec.outputs):  # beside an output stands what led to it, a sample before
                causes = [np.vstack([np.full(each.shape[1], np.nan), each[:-1]]) for each in causes]
            values = np.hstack([*causes, self.y])[:, factors != 0]
            with np.errstate(all="ignore"):  # an unstable loop is a result, not an error
                columns.append(
                    np.hypot(*values.T) if isinstance(limit, Circle) else values @ factors[factors != 0]
                )
        return np.reshape(columns, (len(columns), len(self.y))).T

    @property
    def iae(self) -> Array:
        """The sum of |error|."""
        return np.abs(self._error).sum(axis=0)

    @property
    def ise(self) -> Array:
        """The sum of error^2."""
        return (self._error**2).sum(axis=0)

    @property
    def itae(self) -> Array:
        """The sum of k |error|, where k is the sample."""
        return np.arange(len(self.y)) @ np.abs(self._error)

    @property
    def itse(self) -> Array:
        """The sum of k error^2."""
        return np.arange(len(self.y)) @ self._error**2

    def __repr__(self) -> str:
        money = "".join(f", {name} {value:.7g}" for name, value in _money(self).items())
        return f"<Run of {self.spec.name}: {len(self.y)} samples, IAE {self.iae.tolist()}{money}>"


def _money(run: Run) -> dict[str, float]:
    return {name: value for name in ("profit", "bill") if (value := getattr(run, name)) is not None}


def figures(run: Run) -> dict[str, Any]:
    """The metrics, in the form that --json prints."""
    result: dict[str, Any] = {metric: getattr(run, metric).tolist() for metric in METRICS}
    counts = {flag.name: int(np.count_nonzero(run.status & flag)) for flag in Status}
    result["flagged"] = {name: count for name, count in counts.items() if count}
    return result | _money(run)


def _as_text(name: str) -> str:
    """Spreadsheets run a cell that starts like a formula, and take a leading apostrophe to mean text.

    Some locales also split cells at a semicolon or a tab, quoted or not.
    """
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])|^(?=[\t\r])", r"\1'", name)


def save_csv(runs: dict[str, Run], path: str | os.PathLike[str]) -> None:
    """Several runs follow each other, told apart by a first column."""
    spec = next(iter(runs.values())).spec
    names = [f"{signal.name}_setpoint" for signal in spec.outputs]
    names += [signal.name for signal in joined(spec.disturbances, spec.outputs, spec.inputs)]
    names += [limit.name for limit in spec.limits]
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(
            ["controller"] * (len(runs) > 1) + ["sample", "time", *map(_as_text, names), "status"]
        )
        for label, run in runs.items():
            rows = np.column_stack([run.time, run.setpoint, run.z, run.y, run.u, run._joint]).tolist()
            writer.writerows(
                [label] * (len(runs) > 1) + [k, *row, run.status[k]] for k, row in enumerate(rows)
            )
