"""Chooses the horizons and weights that a spec leaves open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..models.linear.response_shape import dead_times, longest_dead_time, settling_time, time_constant
from ..models.linear.sampled import Sampled
from ..models.process import Process
from ..models.spans import input_spans
from ..spec import sizes
from ..spec.checks import Array
from ..spec.conversion import linear_model
from ..spec.errors import SpecError
from ..spec.fuzzy import Fuzzy
from ..spec.linear import StepResponse
from ..spec.signals import priced
from ..spec.spec import Kalman, Spec
from ..spec.validation import FUZZY_ALGORITHMS, LINEAR_ALGORITHMS, check_within_prediction
from . import pace
from .levels import has_levels, switching_moves, switching_room, with_switching_weights
from .tariffs import Tariffs, even_moves, without_open_move_weights

Defaults = list[tuple[str, str, str]]

# The pace of a model that drifts is at most this, and its product with the dead time at most the second.
QUICKEST, DELAYED = 0.15, 0.5
# Where nothing rests, a manoeuvre takes this many samples at least and at most, and the loop acts within
# the second's part of it, up to a pace of the third.
MANOEUVRE, BRISK, BOLDEST = (20, 60), 12, 0.6
DRIFT = "the model has a chain of integrators, or a pole so slow that it acts as one"


@dataclass(frozen=True, eq=False)
class Tuning:
    """`weight` is (N, outputs), and zero before prediction_start. `move_weight` is (rules, moves, inputs).

    `defaults` has (setting, value, reason) for everything that the spec left open.
    """

    prediction: int
    blocks: tuple[int, ...]
    model: int
    weight: Array
    move_weight: Array
    limit_weight: Array
    kalman: Kalman | None
    defaults: tuple[tuple[str, str, str], ...]
    tariffs: Tariffs | None = None

    @property
    def least_move_weight(self) -> Array:
        """Of each input's first move, over the rules."""
        return self.move_weight[:, 0].min(axis=0)

    @property
    def starts(self) -> Array:
        """The sample at which each planned move is made."""
        return np.cumsum((0, *self.blocks[:-1]))


def choose_tuning(
    spec: Spec, algorithm: str, process: Process, local: Sequence[Sampled], ranges: Array, defaults: Defaults
) -> Tuning:
    """Adds what it chose, and why, to `defaults`."""
    nmpc = algorithm == "nmpc"
    models = [_leading(process.linear, local) if process.steady else process.linear] if nmpc else local
    spec, switches = without_open_move_weights(spec), has_levels(spec)
    spec = with_switching_weights(spec, models[0], defaults) if switches else spec
    spreads = (switches or bool(priced(spec))) and spec.control_horizon is None
    spreads = spreads and not _given_length(signal.move_weight for signal in spec.inputs)
    if not spec.prediction_horizon and (given := _given_length(signal.tariff for signal in priced(spec))):
        spec = replace(spec, prediction_horizon=given)
        defaults.append(("prediction_horizon", str(given), "the length of the tariffs"))
    if not process.steady:
        spec = _in_motion(spec, process, ranges, defaults)
    elif algorithm not in FUZZY_ALGORITHMS and pace.drifts(models[0], len(spec.inputs)):
        spec = _paced(spec, algorithm, models[0], ranges, defaults)
    settling = max(map(settling_time, models)) if process.steady else 0
    if isinstance(spec.model, StepResponse):
        shape = (len(spec.outputs), len(spec.inputs) + len(spec.disturbances))
        settling = len(linear_model("model", spec.model, shape, spec.sample_time).coefficients)  # type: ignore[union-attr]
    elif models[0].lasting:
        settling += 1  # the last slope needs one more sample
    if nmpc:  # each sample of the horizon costs a step of the model, and a slow response needs few of them
        settling = min(settling, len(models[0].head) + 100)
    prediction = spec.prediction_horizon or _prediction_horizon(spec, models, ranges, settling, defaults)
    model = spec.model_horizon or min(settling, sizes.MAX_HORIZON)
    if algorithm in ("gpc", "state-space", "nmpc"):
        model = prediction
    elif spec.model_horizon is None:
        if settling > 1.75 * sizes.MAX_HORIZON:  # a lag that is cut off so early has over 6 % to go
            raise SpecError(
                f"the model takes over {settling - 1:,} samples to settle, so the default model_horizon "
                f"is above the size limit of {sizes.MAX_HORIZON:,}; "
                "use a longer sample_time, or algorithm='state-space'."
            )
        defaults.append(("model_horizon", str(model), "the slowest response has settled by then"))
    control = spec.control_horizon or _control_horizon(spec, models, prediction, defaults)
    blocks = (1,) * control if isinstance(control, int) else tuple(control)
    if spreads:
        blocks, reason = (
            even_moves(prediction, len(spec.inputs)),
            "a tariff may change anywhere in the horizon",
        )
        if not priced(spec):
            blocks, reason = switching_moves(spec, models[0], prediction), "no level is to be held for long"
        defaults[:] = [entry for entry in defaults if entry[0] != "control_horizon"]
        defaults.append(("control_horizon", shown(blocks if max(blocks) > 1 else len(blocks)), reason))
    check_within_prediction(spec, sum(blocks), prediction)
    switched = len(blocks) * sum(bool(signal.levels) for signal in spec.inputs)
    sizes.refuse_above(
        "inputs with levels x moves", switched, sizes.MAX_LEVELS, "use blocks in control_horizon"
    )
    sizes.check_sizes(
        inputs=len(spec.inputs),
        outputs=len(spec.outputs),
        columns=len(spec.inputs) + len(spec.disturbances),
        rules=len(models),
        prediction=prediction,
        moves=len(blocks),
        model=model,
    )
    weight = np.column_stack(
        [_over(f"Output {s.name!r} weight", s.weight, prediction, "prediction_horizon") for s in spec.outputs]
    )
    importance = np.where(weight.any(axis=0), weight.max(axis=0), 1.0)
    limit_weight = np.array(
        [s.limit_weight or 1000 * w for s, w in zip(spec.outputs, importance, strict=True)]
    )
    if priced(spec):  # an input that only keeps a zone is left to the prices
        importance = weight.max(axis=0)
    weight[: spec.prediction_start - 1] = 0
    own: list[Any] = [None]
    # A plant that is unstable anywhere must be brisk everywhere: a slow rule would stall it on its way.
    reach = int(min(prediction, len(models[0].head) + models[0].growth_time + 2)) if nmpc else prediction
    importance = _beside_ranked_zones(
        spec, models[0], importance, input_spans(spec, ranges, process.nominal.u)
    )
    if algorithm not in LINEAR_ALGORITHMS and isinstance(spec.model, Fuzzy):
        own, models = [rule.move_weight for rule in process.source.rules], local
    move_weight = _move_weights(spec, models, own, importance, reach, len(blocks), nmpc, defaults)
    move_weight = np.broadcast_to(move_weight, (len(local), *move_weight.shape[1:]))
    return Tuning(prediction, blocks, model, weight, move_weight, limit_weight, spec.kalman, tuple(defaults))


def _beside_ranked_zones(spec: Spec, model: Sampled, importance: Array, spans: Array) -> Array:
    """A zone counts with a weight of 1, whatever its unit. Where that would drown the weighted outputs, as
    one in Pa does a level in m, a zone with a `rank` counts only as much as they do.
    """
    is_weighted = np.array([np.any(output.weight) for output in spec.outputs])
    is_ranked = np.array([output.rank is not None for output in spec.outputs])
    if not (is_weighted.any() and (is_ranked & ~is_weighted).any()):
        return importance
    count = min(settling_time(model), len(model.head) + model.growth_time + 2, 300)
    steps = model.steps(max(int(count), len(model.head) + 20))[:, :, : len(spans)]
    shares = importance * np.square(steps * spans).sum(axis=(0, 2))
    weighted = shares[is_weighted].sum()
    drowns = is_ranked & ~is_weighted & (shares > 100 * weighted) & (weighted > 0)
    return importance * np.divide(weighted, shares, out=np.ones(len(shares)), where=drowns)


def _leading(nominal: Sampled, local: Sequence[Sampled]) -> Sampled:
    """The model that sets the horizons of "nmpc": the nominal one, unless another runs away sooner."""
    quickest = min(local, key=lambda model: model.growth_time)
    usual = (
        4 * nominal.growth_time if math.isfinite(nominal.growth_time) else min(settling_time(nominal), 300)
    )
    return quickest if 4 * quickest.growth_time < usual else nominal


def _in_motion(spec: Spec, process: Process, ranges: Array, defaults: Defaults) -> Spec:
    """Fills in what is open. Nothing settles, so the horizon covers a manoeuvre, and moves fill it."""
    assert process.excursion is not None
    models, inputs = process.excursion.models, len(spec.inputs)
    weight = np.array([np.max(signal.weight) for signal in spec.outputs])
    dead, growth = longest_dead_time(models, inputs), min(model.growth_time for model in models)
    crossing = max(2 * process.excursion.trajectory.crossing_time(weight), travel_time(spec, ranges) + 1)
    manoeuvre = math.ceil(max(min(np.clip(crossing, *MANOEUVRE), 4 * growth), 6))
    horizon = spec.prediction_horizon or _given_length(signal.weight for signal in spec.outputs)
    control = spec.control_horizon or _given_length(signal.move_weight for signal in spec.inputs)
    where = "along the scenario" if spec.scenario else "with the inputs swept through their ranges"
    chosen: dict[str, Any] = {}
    if not horizon:
        horizon = max(dead + max(manoeuvre, int(np.sum(control or 1))), spec.prediction_start)
        chosen["prediction_horizon"] = horizon
        defaults.append(("prediction_horizon", str(horizon), f"the length of a manoeuvre, {where}"))
    room = max(horizon - dead, 1)
    if not control:
        chosen["control_horizon"] = blocks = pace.spread_moves(min(7, room), min(0.7 * room, room - 7))
        defaults.append(("control_horizon", shown(blocks), "the inputs keep moving, as nothing rests"))
    speed = min(max(BRISK / min(room, manoeuvre), 1 / growth), BOLDEST / (dead / 2 + 1))
    signals, weights = list(spec.inputs), pace.move_weights(models[0], inputs, weight, speed)
    for index, signal in enumerate(spec.inputs):
        if signal.move_weight is None:
            signals[index] = replace(signal, move_weight=pace.rounded(weights[index]))
            reason = f"from its typical effect, {where}"
            defaults.append((f"move_weight of {signal.name}", shown(signals[index].move_weight), reason))
    return replace(spec, inputs=signals, **chosen)


def _paced(spec: Spec, algorithm: str, model: Sampled, ranges: Array, defaults: Defaults) -> Spec:
    """Fills in what is open, but leaves a spec whose own tuning keeps it alive as it is."""
    inputs, weight = len(spec.inputs), np.array([np.max(signal.weight) for signal in spec.outputs])
    dead = longest_dead_time([model], inputs)
    speed = min(QUICKEST, DELAYED / (dead + 1), 4 / max(travel_time(spec, ranges), 1))
    speed = min(max(speed, 1 / model.growth_time), 1)
    horizon = spec.prediction_horizon or _given_length(signal.weight for signal in spec.outputs)
    open_weights = [signal.move_weight is None for signal in spec.inputs]
    if model.unstable:
        # The usual move weight grows with the horizon, and is right for a short one.
        if horizon and (horizon <= dead + 8 / speed or not any(open_weights)):
            return spec
    elif not any(open_weights) and (spec.algorithm or algorithm == "dmc"):
        return spec
    control = spec.control_horizon or _given_length(signal.move_weight for signal in spec.inputs)
    chosen: dict[str, Any] = {}
    if not horizon:
        planned = int(np.sum(control or 1))
        horizon = max(dead + max(math.ceil(8 / speed), planned), spec.prediction_start)
        chosen["prediction_horizon"] = horizon = min(horizon, sizes.MAX_HORIZON)
    room = max(horizon - dead, 1)
    speed = max(speed, min(4 / room, 1))
    if not control:
        chosen["control_horizon"] = pace.spread_moves(min(7, room), min(4 / speed, room - 7))
    if algorithm in ("state-space", "nmpc") and spec.kalman is None:
        # The estimator is far the quicker of the two, which is what keeps such a loop robust.
        units = pace.noise_units(model, inputs, weight, min(10 * speed, 1.5))
        chosen["kalman"] = pace.estimator(units, 2, 0.5 * speed, 0.3 * speed)
    defaults += [(name, shown(value), DRIFT) for name, value in chosen.items()]
    signals, weights = list(spec.inputs), pace.move_weights(model, inputs, weight, speed)
    for index in np.flatnonzero(open_weights):
        signals[index] = replace(signals[index], move_weight=pace.rounded(weights[index]))
        defaults.append((f"move_weight of {signals[index].name}", shown(signals[index].move_weight), DRIFT))
    return replace(spec, inputs=signals, **chosen)


def shown(value: Any) -> str:
    """A tuning value as Python."""
    if isinstance(value, Kalman):
        given = [f"{name}={shown(noise)}" for name, noise in vars(value).items() if noise is not None]
        return f"Kalman({', '.join(given)})"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(shown, value))}]"
    return (
        f'"{value}"'
        if isinstance(value, str)
        else f"{value:.12g}"
        if isinstance(value, float)
        else str(value)
    )


def travel_time(spec: Spec, ranges: Array) -> float:
    """The most samples that an input needs to cross its range."""
    travel = [span / s.max_move for s, span in zip(spec.inputs, ranges, strict=True) if s.max_move]
    return max((samples for samples in travel if math.isfinite(samples)), default=0.0)


def _over(field: str, value: Any, length: int, horizon: str) -> Array:
    if isinstance(value, tuple) and len(value) != length:
        raise SpecError(
            f"{field} has {len(value)} entries, but {horizon} has {length}; give one number, or {length}."
        )
    return np.broadcast_to(value, length).astype(float)


def tariff_values(spec: Spec, prediction: int) -> Array:
    labelled = ((f"{type(s).__name__} {s.name!r} tariff", s.tariff) for s in priced(spec))
    return np.column_stack([_over(*each, prediction, "prediction_horizon") for each in labelled])


def _given_length(values: Any) -> int | None:
    return next((len(value) for value in values if isinstance(value, tuple) and value), None)


def _wrong_way_time(spec: Spec, model: Sampled, settling: int) -> int:
    """The last sample at which an input's response is clearly on the other side from where it ends."""
    if model.unstable:
        return 0
    inputs, ramps = len(spec.inputs), model.slope != 0
    steps = model.steps(min(10 * settling if ramps.any() else settling, sizes.MAX_HORIZON))[:, :, :inputs]
    end = np.where(ramps, model.slope, model.gain)[:, :inputs]
    wrong = steps * np.sign(end) < -0.05 * np.abs(end)
    # Only a channel that starts the wrong way counts, and not one that swings through zero later.
    first = np.take_along_axis(steps, (dead_times(steps) + 1)[None], axis=0)[0]
    significant = np.abs(end) > 0.1 * np.abs(steps[: settling + 1]).max(axis=0) * ~ramps[:, :inputs]
    return int(np.flatnonzero((wrong & (first * end < 0) & significant).any(axis=(1, 2))).max(initial=0))


def _prediction_horizon(
    spec: Spec, models: Sequence[Sampled], ranges: Array, settling: int, defaults: Defaults
) -> int:
    dead = longest_dead_time(models, len(spec.inputs))
    length, reason = min(settling, dead + 300), "the settling time, up to 300 samples beyond the dead time"
    if has_levels(spec) and not priced(spec):
        length, reason = dead + switching_room(spec, models[0]), "the dead time, and room for a few switches"
    if models[0].lasting:
        length, reason = max(length, dead + 20), "20 samples beyond the dead time, or the settling time"
    if (travel := min(math.ceil(travel_time(spec, ranges)) + 1, dead + 300)) > length:
        length, reason = travel, "the time that an input needs to cross its range"
    if (recovery := 3 * max(_wrong_way_time(spec, model, settling) for model in models)) > length:
        length = min(recovery, sizes.MAX_HORIZON)
        reason = "three times as long as an inverse response goes the wrong way"
    if math.isfinite(growth := models[0].growth_time):
        length = dead + min(max(math.ceil(4 * growth), 6), 300)
        reason = "the dead time, and four time constants of the unstable mode"
    control = spec.control_horizon or _given_length(s.move_weight for s in spec.inputs) or 1
    length = max(
        length, dead + (control if isinstance(control, int) else sum(control)), spec.prediction_start
    )
    if given := _given_length(signal.weight for signal in spec.outputs):
        length, reason = given, "the length of the output weights"
    defaults.append(("prediction_horizon", str(length), reason))
    return length


def _control_horizon(spec: Spec, models: Sequence[Sampled], prediction: int, defaults: Defaults) -> int:
    room = max(prediction - longest_dead_time(models, len(spec.inputs)), 1)
    least = models[0].lasting + 2 if models[0].unstable else 2
    moves = min(max(min(round(room / 5), 6), least), room)
    reason = "a fifth of the horizon beyond the dead time, from 2 to 6"
    if given := _given_length(signal.move_weight for signal in spec.inputs):
        moves, reason = given, "the length of the move weights"
    defaults.append(("control_horizon", str(moves), reason))
    return moves


def _move_weights(
    spec: Spec,
    models: Sequence[Sampled],
    own: list[Any],
    importance: Array,
    prediction: int,
    moves: int,
    nmpc: bool,
    defaults: Defaults,
) -> Array:
    result = np.full((len(models), moves, len(spec.inputs)), np.nan)
    for index, signal in enumerate(spec.inputs):
        if signal.move_weight is not None:
            label = f"Input {signal.name!r} move_weight"
            result[:, :, index] = _over(label, signal.move_weight, moves, "control_horizon")
    for rule, weight in enumerate(own):
        if weight is not None:
            result[rule] = weight
    missing = np.isnan(result[:, 0])
    for rule in np.flatnonzero(missing.any(axis=1)).tolist():
        chosen = _default_move_weight(spec, models[rule], importance, prediction, moves, nmpc)
        result[rule][:, missing[rule]] = chosen[missing[rule]]
    for index in np.flatnonzero(missing.any(axis=0)).tolist():
        values = result[missing[:, index], 0, index]
        text = (
            f"{values[0]:.4g}" if len(values) == 1 else f"{values.min():.4g} to {values.max():.4g}, by rule"
        )
        defaults.append((f"move_weight of {spec.inputs[index].name}", text, "Shridhar and Cooper's rule"))
    return result


def _default_move_weight(
    spec: Spec, model: Sampled, importance: Array, prediction: int, moves: int, nmpc: bool
) -> Array:
    """Shridhar and Cooper's rule, summed over the outputs.

    For a lag it is moves / 500 of the sum of the squared step response. That sum stands in for it where a
    channel is nothing like a lag, under "nmpc", whose local models may be all but integrators, and beside
    levels, whose horizon is short.
    """
    inputs, lasting = len(spec.inputs), model.lasting > 0 or nmpc or has_levels(spec)
    if moves == 1 and not lasting and inputs <= sum(np.any(s.weight) for s in spec.outputs):
        gains = model.gain[:, :inputs]
        if np.linalg.matrix_rank(gains / np.abs(gains).max(axis=0, initial=1e-300), tol=1e-6) == inputs:
            return np.zeros(inputs)
    count = prediction if lasting else settling_time(model)
    if math.isfinite(growth := model.growth_time):
        count = min(count, longest_dead_time([model], inputs) + math.ceil(growth) + 1)
    steps = model.steps(count)[:, :, :inputs]
    energy = (steps**2).sum(axis=0)
    for output, column in np.ndindex(energy.shape):
        gain, response = float(model.gain[output, column]), steps[:, output, column]
        if not lasting and abs(gain) > 0.5 * np.abs(response).max():
            energy[output, column] = gain**2 * max(
                3.5 * time_constant(response, gain) + 2 - (moves - 1) / 2, 1
            )
    return moves / 500 * importance @ energy
