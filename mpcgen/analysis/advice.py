"""Warnings about specs that build, but may not do what their authors mean."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..estimators.gaps import find_gaps
from ..formulation.stages import stage_model
from ..models.equations.steady import beyond_limits, describe
from ..models.linear.response_shape import settling_time, transient
from ..models.rules.rule_base import FAINTEST, RuleBase
from ..models.survey import gain_reverses, spent_warnings
from ..problem import Problem
from ..spec.checks import Array
from ..spec.economics import setpoint_warnings
from ..spec.fuzzy import AutoFuzzy
from ..spec.limits import ranks_by_name
from ..spec.linear import StepResponse
from ..spec.sets import Bell, FuzzySet, Gaussian, Sigmoid
from ..spec.signals import ALWAYS, Output, joined, rank_of

# A response with more than this part still to come has not settled.
UNSETTLED = 0.06


def advise(problem: Problem) -> list[str]:
    warnings = [*_unseen_limits(problem), *_unreached_outputs(problem), *_idle_drift_filters(problem)]
    warnings += [*_untracked_targets(problem), *_nominal_beyond_limits(problem)]
    warnings += [*_idle_settings(problem), *_long_gaps(problem), *_blind_spots(problem)]
    warnings += [*_idle_priorities(problem), *_inverted_responses(problem)]
    warnings += [
        *_reversing_gain(problem),
        *(spent_warnings(problem.process) or spent_warnings(problem.plant)),
    ]
    if scenario := problem.spec.scenario:
        warnings += setpoint_warnings(problem.spec.economics, scenario.setpoints)
    if problem.truncated:
        warnings += itertools.islice(_unsettled(problem), 1)
    if problem.has_rules:
        for check in (_gaps, *[_sign_changes] * problem.fuzzy, _points_beyond_limits):
            warnings += itertools.islice(check(problem), 1)
    return warnings


def _unseen_limits(problem: Problem) -> Iterator[str]:
    names = [s.name for s in problem.spec.outputs if s.min is not None or s.max is not None]
    if names and problem.solver == "analytic":
        yield f"the analytic solver cannot see the output limits of {names}; use a QP to hold them."


def _idle_drift_filters(problem: Problem) -> Iterator[str]:
    for signal, ramps in zip(problem.spec.outputs, problem.ramps, strict=True):
        if signal.drift_filter != Output.drift_filter and not ramps:
            yield (
                f"the drift_filter of {signal.name!r} has no effect, because it serves only integrating "
                "outputs under 'dmc'; remove it, or use noise_filter or kalman."
            )


def _untracked_targets(problem: Problem) -> Iterator[str]:
    weighted, inputs = (
        int(problem.tuning.weight.any(axis=0).sum()),
        np.count_nonzero(problem.input_weight == 0),
    )
    if problem.spec.economics is not None and weighted < inputs:
        yield (
            f"economics acts through the set-points, and {weighted} weighted output(s) cannot steer {inputs} "
            "input(s) to their optimum; give the spare inputs a weight."
        )


def _idle_settings(problem: Problem) -> Iterator[str]:
    for signal in problem.spec.inputs:
        if signal.rest is not None and not (signal.weight or problem.spec.tunable):
            yield f"the rest of {signal.name!r} has no effect, because its weight is 0; give it a weight."
    if not problem.measured.any():
        yield "no output is measured, so the controller has no feedback; check measured=False."


def _idle_priorities(problem: Problem) -> Iterator[str]:
    for limit in problem.spec.limits:
        idle = ["rank"] * (limit.rank not in (None, 1)) + ["limit_weight"] * (limit.limit_weight is not None)
        if idle and ranks_by_name(problem.spec)[limit.name] == ALWAYS:
            yield (
                f"the {idle[0]} of {limit.name!r} has no effect, because a Limit on inputs alone is always "
                f"held, before any rank; remove its {' and '.join(idle)}."
            )


def _inverted_responses(problem: Problem) -> Iterator[str]:
    """A plan whose moves fill the horizon can hold a limit by an inverse response, and put off the cost."""
    for index, signal in enumerate(problem.spec.outputs):
        if rank_of(signal) and not np.isfinite(problem.input_range).all() and not problem.runs_away:
            rows = stage_model(problem).matrix()[:, index] * np.tile(
                problem.input_span, len(problem.tuning.blocks)
            )
            plan = np.linalg.lstsq(rows, rows.any(axis=1) * 1.0, rcond=1e-4)[0]
            inputs = len(problem.spec.inputs)
            if np.abs(rows @ plan - rows.any(axis=1)).max() < 0.5 and rows[-1, :inputs] @ plan[:inputs] < 0:
                yield (
                    f"{signal.name!r} has an inverse response, so holding its limits exactly can take ever "
                    "larger moves; give every input a min and a max, or make prediction_horizon well "
                    "longer than control_horizon."
                )


def _long_gaps(problem: Problem) -> Iterator[str]:
    for signal, radius in zip(problem.spec.outputs, find_gaps(problem).radius, strict=True):
        if radius > 1 + 1e-6:
            yield (
                f"the estimator can diverge where {signal.name!r} keeps leaving gaps of up to "
                f"{signal.max_gap} samples; measure it more often, or lengthen sample_time."
            )


def _blind_spots(problem: Problem) -> Iterator[str]:
    for signal, ramps in zip(problem.spec.outputs, problem.ramps, strict=True):
        if ramps and not signal.measured:
            yield (
                f"{signal.name!r} integrates and is not measured, so under 'dmc' its estimate drifts without "
                "bound; measure it now and then with max_gap, or use 'state-space' if other outputs show it."
            )


def _nominal_beyond_limits(problem: Problem) -> Iterator[str]:
    if problem.process.equations is not None and problem.process.steady and not problem.has_rules:
        for index in beyond_limits(problem.spec, problem.nominal.u):
            yield (
                f"the Ode is linearised at {problem.spec.inputs[index].name} = {problem.nominal.u[index]:g}, "
                "outside that input's limits; give nominal values in the working range."
            )


def _unreached_outputs(problem: Problem) -> Iterator[str]:
    for signal, effect in zip(problem.spec.outputs, problem.effect, strict=True):
        if not effect[: len(problem.spec.inputs)].any():
            yield (
                f"no input acts on {signal.name!r} within prediction_horizon {problem.tuning.prediction}; "
                "lengthen it beyond the dead time, or check that row of the model."
            )


def _reversing_gain(problem: Problem) -> Iterator[str]:
    """With an input to spare, or with set-points for other outputs, a reversal need not be in the way."""
    spec, steered = problem.spec, np.flatnonzero(problem.tuning.weight.any(axis=0))
    square = np.array_equal(steered, np.flatnonzero(problem.measured)[: len(spec.inputs)])
    if problem.nmpc and square and len(steered) == len(spec.inputs) and gain_reverses(problem.process):
        inputs, outputs = [s.name for s in spec.inputs], [spec.outputs[o].name for o in steered.tolist()]
        yield (
            f"the gain from {inputs} to {outputs} reverses within the inputs' limits, so a set-point can "
            "have two steady states or none, and the controller can end on the wrong side of the peak; "
            "narrow the limits to one side, or watch its status."
        )


def _unsettled(problem: Problem) -> Iterator[str]:
    spec, horizon = problem.spec, problem.tuning.model
    for model in problem.models:
        needed = settling_time(model)
        left = transient(model, max(needed, horizon))[horizon:].max(axis=0)
        remedy = f"raise model_horizon to {needed}"
        if isinstance(spec.model, StepResponse) and left.max() <= UNSETTLED and len(model.head) >= 4:
            # Nothing is known beyond the last coefficient, so judge by the last quarter.
            steps = model.steps(len(model.head))
            change = np.abs(steps[-1] - steps[-1 - len(model.head) // 4]) * ~problem.ramps[:, None]
            left = change / np.abs(steps).max(axis=0, initial=1e-300)
            remedy = "give a longer step response, or set integrating=True if it ramps"
        if left.max() > UNSETTLED:
            output, column = np.unravel_index(left.argmax(), left.shape)
            yield (
                f"model_horizon {horizon} ends before the response of {spec.outputs[output].name!r} to "
                f"{joined(spec.inputs, spec.disturbances)[column].name!r} has settled "
                f"({left.max():.0%} to go); {remedy}."
            )


def landmarks(shape: FuzzySet) -> list[float]:
    """The finite values at which a set starts, peaks and ends."""
    if isinstance(shape, Bell | Gaussian | Sigmoid):
        return [shape.center]
    return [corner for corner in shape.corners if np.isfinite(corner)]


def _probes(problem: Problem) -> Array:
    """Premise values to try, one column each: the sets' landmarks, the limits, and between them."""
    base, spec = problem.rule_base, problem.spec
    signals = joined(spec.inputs, spec.disturbances, spec.outputs)
    axes = []
    for index, premise in enumerate(base.premises):
        marks = {mark for rule in base.rules if index in rule.sets for mark in landmarks(rule.sets[index])}
        low, high = (getattr(signals[premise.signal], field, None) for field in ("min", "max"))
        ends = sorted(marks | {limit for limit in (low, high) if limit is not None}) or [0.0]
        # The outermost feet are the edge of the rule base, not a gap in it.
        values = np.concatenate([ends[1:-1], np.convolve(ends, [0.5, 0.5], "valid") if ends[1:] else ends])
        inside = (values >= (-np.inf if low is None else low)) & (
            values <= (np.inf if high is None else high)
        )
        axes.append(np.sort(values[inside]) if inside.any() else values)
    if np.prod([float(len(axis)) for axis in axes]) <= 5000:
        return np.array(list(itertools.product(*axes))).T
    random = np.random.default_rng(0)
    return np.array([random.choice(axis, 5000) for axis in axes])


def _gaps(problem: Problem) -> Iterator[str]:
    base = problem.rule_base
    if base.premises:
        probes = _probes(problem)
        for probe in probes.T[base.strengths(probes).sum(axis=0) <= FAINTEST]:
            where = describe({p.name: value for p, value in zip(base.premises, probe, strict=True)})
            yield f"the rules leave a gap: no rule covers {where}; widen a set, or add a rule there."


def _neighbours(base: RuleBase, probes: Array) -> Array:
    strengths = base.strengths(probes)
    strong = (strengths > 0.2 * strengths.max(axis=0)).astype(float)
    return np.argwhere(np.triu(strong @ strong.T, 1) > 0)


def _sign_changes(problem: Problem) -> Iterator[str]:
    base, spec = problem.rule_base, problem.spec
    gains = np.array([model.gain[:, : len(spec.inputs)] for model in problem.models])
    signs = np.sign(gains) * (np.abs(gains) > 1e-6 * problem.effect[:, : len(spec.inputs)])
    for first, second in _neighbours(base, _probes(problem) if base.premises else np.zeros((0, 1))):
        for output, column in np.argwhere(signs[first] * signs[second] < 0):
            yield (
                f"the gain from {spec.inputs[column].name!r} to {spec.outputs[output].name!r} differs in "
                f"sign between neighbours {base.rules[first].label} and {base.rules[second].label}, so "
                "control is lost between them; check both models, or keep the plant to one side."
            )


def _points_beyond_limits(problem: Problem) -> Iterator[str]:
    # An economic variant narrows the limits of a rule base on purpose, and a box of ranges has idle corners.
    excused = problem.spec.economics or isinstance(problem.spec.model, AutoFuzzy)
    for rule in problem.rule_base.rules if problem.process.equations and not excused else ():
        for index in beyond_limits(problem.spec, rule.point.u):
            yield (
                f"{rule.label} needs {problem.spec.inputs[index].name} = {rule.point.u[index]:g}, which is "
                "unreachable within its limits; move the center, unless the plant can get there unaided."
            )
