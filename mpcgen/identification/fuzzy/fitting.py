"""Fits a Takagi-Sugeno model to a record."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...spec.checks import Array
from ...spec.fuzzy import Fuzzy, OperatingPoint, Rule
from ..errors import RecordingError
from ..linear.fitting import controller_interval, fit_lags
from ..linear.lag_search import lags_of
from ..linear.rows import RowFit, Target
from ..record import Record
from ..result import Result, Trial
from .clustering import fuzzy_c_means
from .local_models import LocalModels
from .memberships import Axis, Memberships, Weigher
from .training import Trainer, held_out

DEFAULT_RULES, MAX_RULES = 4, 12
# Training runs the model sample by sample many hundred times, so it takes at most this many samples.
_LONGEST = 5000


@dataclass(frozen=True, eq=False)
class _Trained:
    sets: Memberships
    local: LocalModels
    shifts: Array
    values: Array
    error: float


def fit_fuzzy(
    record: Record,
    sample_time: float | None,
    from_rest: bool,
    rules: int | None,
    premises: Sequence[str] | None,
) -> Result:
    """Where no `premises` are named, the outputs and disturbances are tried together, and each alone."""
    rules = rules or DEFAULT_RULES
    if not 2 <= rules <= MAX_RULES:
        raise RecordingError(f"rules is {rules}; give a number from 2 to {MAX_RULES}.")
    if np.abs(record.moves).sum(axis=0).max() < 1.5 and len(np.unique(record.v, axis=0)) <= 3:
        raise RecordingError(
            "one step cannot show how a plant changes over its range; record steps to several levels, "
            "or use structure 'auto'."
        )
    # A linear fit to a nonlinear plant is too rough to show a second lag, so every channel gets one.
    rows = fit_lags(record, "second-order", from_rest)
    # The premises lag by one sample, so the model is trained at the interval that it will run at.
    interval = sample_time or controller_interval(record, rows)
    part = record.every(interval).liveliest(_LONGEST)
    if len(part) < 20 * rules:
        raise RecordingError(f"{len(part)} samples are too few for {rules} rules; give 20 or more for each.")
    if part is not record:
        rows = fit_lags(part, "second-order", from_rest and len(part) < _LONGEST)
    training = part.known & ~held_out(part)
    rows = [
        row.dynamics.refit(Target(part.change, part.y[:, i], training[:, i])) for i, row in enumerate(rows)
    ]
    trained = [_train(part, rows, signals, rules) for signals in _premise_choices(part, premises)]
    return _result(part, rows, min(trained, key=lambda one: one.error))


def _premise_choices(record: Record, premises: Sequence[str] | None) -> list[list[int]]:
    names = [label.name for label in (*record.columns, *record.outputs)]
    if not premises:
        # Sets on an input let it bypass the lags, with either sign. That fits well and controls badly.
        measured = list(range(len(record.inputs), len(names)))
        return [measured, *([signal] for signal in measured if 1 < len(measured) <= 5)]
    for name in premises:
        if name not in names:
            raise RecordingError(f"premises names {name!r}, which is no chosen signal; choose from {names}.")
    return [[names.index(name) for name in dict.fromkeys(premises)]]


def _initial_sets(points: Array, signals: list[int], rules: int) -> Memberships:
    """Triangles on one premise. On several, triangles around scattered centers would leave gaps."""
    centers, spreads = fuzzy_c_means(points, rules)
    span, none = np.ptp(points, axis=0), np.zeros(0)
    if len(signals) > 1:
        widths = np.maximum(spreads, span / (1.5 * rules))
        axes = [Axis(s, 0, "gaussian", centers[:, i], widths[:, i], none) for i, s in enumerate(signals)]
        return Memberships(axes, np.tile(np.arange(rules), (len(signals), 1)))
    peaks = np.sort(centers[:, 0])
    if np.diff(peaks).min() < span[0] / (4 * rules):  # a signal with fewer levels than there are rules
        peaks = (peaks + np.linspace(points.min(), points.max(), rules)) / 2
    return Memberships([Axis(signals[0], 0, "triangle", peaks, none, none)], np.arange(rules)[None])


def _train(record: Record, rows: list[RowFit], signals: list[int], rules: int) -> _Trained:
    sets = _initial_sets(np.hstack([record.v, record.y])[:, signals], signals, rules)
    weights = _weights(sets, np.zeros(sets.size), record)
    local = LocalModels(record, rows, weights.T @ record.v / weights.sum(axis=0)[:, None])
    trainer = Trainer(record, sets, local.outputs, local.size, record.y[0])
    parameters = trainer.train()
    return _Trained(
        sets, local, parameters[: sets.size], parameters[sets.size :], sum(trainer.errors(parameters))
    )


def _weights(sets: Memberships, shifts: Array, record: Record) -> Array:
    """Of each rule at each sample, with the premises as they were measured."""
    weigh = Weigher(sets, shifts[None], record.v, record.before[: len(record.inputs)])
    return weigh(np.arange(len(record)), record.y[:, None])[:, 0] + 1e-12


def _result(record: Record, rows: list[RowFit], trained: _Trained) -> Result:
    sets, local, values = trained.sets, trained.local, trained.values
    inputs, labels = len(record.inputs), (*record.columns, *record.outputs)
    shape = (len(local.anchors), len(record.outputs), len(record.columns))
    models: list[list[list[Any]]] = np.zeros(shape, dtype=int).tolist()
    gains, settling = np.zeros(shape), np.zeros(shape)
    for rule, i, j, channel in local.channels(values):
        models[rule][i][j] = channel.transfer_function(record.interval)
        gains[rule, i, j], settling[rule, i, j] = channel.gain, channel.settling * record.interval
    rules = [
        Rule(
            when={labels[axis.signal].name: one for axis, one in zip(sets.axes, own, strict=True)},
            model=model,
            at=OperatingPoint(v[:inputs], y, v[inputs:]),
        )
        for own, model, v, y in zip(
            sets.rule_sets(trained.shifts), models, local.anchors, local.levels(values), strict=True
        )
    ]

    def respond(v: Array, before: Array) -> Array:
        # Some samples at rest come first, in which the blend finds its own first y.
        v = np.vstack([np.tile(before, (50, 1)), v])
        outputs = local.outputs(values, v, before)[:, None]
        return sets.run(trained.shifts[None], outputs, v, before[:inputs], record.y.mean(axis=0))[50:, 0]

    simulated, middle = respond(record.v, local.before(values)), record.v.mean(axis=0)
    share = _weights(sets, trained.shifts, record).mean(axis=0)
    return Result(
        model=Fuzzy(rules),
        sample_time=record.interval,
        nominal=OperatingPoint(middle[:inputs], respond(middle[None], middle)[0], middle[inputs:]),
        gain=np.tensordot(share, gains, 1),
        ramps=np.zeros(len(rows), dtype=bool),
        settling=np.tensordot(share, settling, 1),
        structure=[
            [name if name == "none" else f"{len(rules)} fuzzy rules: {name}" for name in lags_of(row).names]
            for row in rows
        ],
        fitted=Trial(record, simulated, record.known & ~held_out(record)),
        respond=respond,
        held_out=Trial(record, simulated, held_out(record)),
    )
