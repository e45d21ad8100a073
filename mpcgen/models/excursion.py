"""Where to linearise an Ode whose nominal point says too little: it never rests, or it is flat there."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..spec.checks import Array
from ..spec.errors import SpecError
from ..spec.scenario import Scenario
from ..spec.signals import priced
from .equations.traced import Equations, Point
from .linear.response_shape import bounded_steps, settling_time
from .linear.sampled import Sampled
from .spans import input_ranges, input_spans, limits
from .trajectories import Trajectory, point_at, steer, sweep

# So many points of a run are linearised.
PLACES = 8
# Where nothing says how long a run is, it has this many samples.
SAMPLES = 100
# A signal is flat where its response is below this part of the usual one.
FLAT = 1e-4

Places = list[tuple[Point, Sampled]]


@dataclass(frozen=True, eq=False)
class Excursion:
    """A run, and linearisations on its way. The first is at the `typical` point."""

    trajectory: Trajectory
    typical: Point
    models: tuple[Sampled, ...]


def starting_point(plant: Equations, x: Array, u: Array, z: Array) -> Point:
    """With the algebraic part of x solved for."""
    solved = plant.consistent(x, np.append(u, z))
    if solved is None:
        raise SpecError(
            f"Ode algebraic has no solution where the plant starts, at x = {x.tolist()}; "
            "give closer values for its unknowns, or other nominal inputs."
        )
    point = point_at(plant, solved, u, z)
    if not np.isfinite(plant.evaluate(np.concatenate([solved, u, z]))[0]).all():
        raise SpecError(
            f"the Ode is not finite where the plant starts, at x = {x.tolist()} with u = {u.tolist()}; "
            "correct guess, or the nominal values."
        )
    return point


def along_scenario(plant: Equations, nominal: Point) -> Excursion:
    """What the scenario leaves idle, a sweep of the inputs shows."""
    scenario = plant.spec.scenario
    start = _scenario_start(plant, nominal, scenario)
    spans = _spans(plant, nominal, _linearised(plant, [start]))
    # Where only tariffs drive the plant, the set-points say nothing of where it goes.
    is_steered = not priced(plant.spec) or any(np.any(output.weight) for output in plant.spec.outputs)
    steered = steer(plant, start, spans, scenario) if scenario and is_steered else None
    places = _linearised(plant, steered.spread(PLACES)) if steered else []
    samples = scenario.samples if scenario else SAMPLES
    swept = sweep(plant, start, spans, samples if is_steered else plant.spec.prediction_horizon or samples)
    others = _linearised(plant, swept.spread(PLACES))
    if not places or (others and _is_flat(places, others, spans)):
        steered, places = None, places + others
    if not places:
        raise SpecError("the Ode has no finite derivative anywhere on its way from guess; check both.")
    return _excursion(steered or swept, places, spans)


def off_flat_spot(plant: Equations, nominal: Point, model: Sampled) -> Excursion | None:
    """None unless an input acts, or an output responds, only away from the nominal point."""
    here = [(nominal, model)]
    spans = _spans(plant, nominal, here)
    plain = _strengths(here, spans)[0] > 10 * FLAT * np.maximum(np.abs(nominal.y), 1)[:, None]
    if plain.any(axis=0).all() and plain.any(axis=1).all():  # as a rule, which saves the sweep
        return None
    swept = sweep(plant, nominal, spans, int(np.clip(2 * settling_time(model), SAMPLES, 100 * SAMPLES)))
    places = _linearised(plant, swept.spread(PLACES))
    return _excursion(swept, places, spans) if places and _is_flat(here, places, spans) else None


def _scenario_start(plant: Equations, nominal: Point, scenario: Scenario | None) -> Point:
    # The scenario's state may belong to another plant.
    if scenario is None or scenario.state is None or len(scenario.state) != plant.states:
        return nominal
    return starting_point(plant, np.append(scenario.state, plant.guess[plant.states :]), nominal.u, nominal.z)


def _spans(plant: Equations, nominal: Point, places: Places) -> Array:
    spec = plant.spec
    ranges = limits(spec.inputs, "max") - limits(spec.inputs, "min")
    if places:
        ranges = input_ranges(spec, [model for _, model in places], nominal.y)
    return input_spans(spec, ranges, nominal.u)


def _linearised(plant: Equations, points: Iterable[Point]) -> Places:
    places = []
    for point in points:
        with contextlib.suppress(SpecError):
            places.append((point, plant.sample(point, "a point of its run")))
    return places


def _strengths(places: Places, spans: Array) -> Array:
    """The early response of each channel, at each place."""
    count = max(len(model.head) + min(len(model.A), 50) for _, model in places) + 10
    return np.array(
        [np.abs(bounded_steps(m, count)[..., : len(spans)]).max(axis=0) * spans for _, m in places]
    )


def _usual(strengths: Array) -> Array:
    """The median, among the places where a channel acts at all."""
    acting = np.ma.masked_less_equal(strengths, 1e-9 * strengths.max(axis=0))
    usual = np.ma.median(acting, axis=0).filled(0.0)
    # Some channels are only rounding error.
    return np.where(usual > 1e-12 * usual.max(), usual, 0.0)


def _is_flat(own: Places, others: Places, spans: Array) -> bool:
    strengths = _strengths(own + others, spans)
    usual = _usual(strengths[len(own) :])
    acts = strengths[: len(own)].max(axis=0) > FLAT * usual
    return any(((usual > 0).any(axis=side) & ~acts.any(axis=side)).any() for side in (0, 1))


def _excursion(trajectory: Trajectory, places: Places, spans: Array) -> Excursion:
    strengths = _strengths(places, spans)
    usual = _usual(strengths)
    ratios = np.log((strengths[:, usual > 0] / usual[usual > 0]).clip(1e-9))
    first = int((ratios**2).sum(axis=1).argmin())
    models = [model for _, model in places]
    return Excursion(trajectory, places[first][0], (models.pop(first), *models))
