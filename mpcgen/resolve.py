"""Makes every choice that a spec leaves open, and refuses what cannot work."""

from dataclasses import replace
from typing import Any

import numpy as np

from .defaults.levels import has_levels
from .defaults.pace import drifts
from .defaults.tuning import DRIFT, Defaults, choose_tuning
from .estimators.kalman import check_detectable
from .estimators.observer import realisation
from .formulation.endless import check_ends
from .formulation.priced import with_tariffs
from .formulation.whole import cost_condition, formulate
from .models.equations.steady import describe, held_values
from .models.linear.sampled import CIRCLE, Sampled
from .models.linear.settling import settling_maps
from .models.process import Process, prepare
from .models.spans import input_ranges
from .models.sums import Sum
from .models.survey import survey
from .placement.placing import place_rules
from .problem import Problem
from .spec.checks import Array
from .spec.errors import SpecError
from .spec.fuzzy import AutoFuzzy, Fuzzy
from .spec.limits import ranks_by_name
from .spec.ode import Ode
from .spec.signals import ALWAYS, priced
from .spec.spec import Spec
from .spec.validation import FUZZY_ALGORITHMS, LINEAR_ALGORITHMS

# Beyond this condition number, float64 cannot give the moves to six digits.
SINGULAR = 1e15
FILTERED = "an angle, or a disturbance that is not measured, needs a Kalman filter"


# Placing rules takes a second or more, and one command resolves its spec several times.
_placed: dict[str, tuple[Spec, Problem]] = {}


def resolve(spec: Spec, process: Process | None = None) -> Problem:
    """`process` saves preparing the model again, where only the tuning has changed."""
    if process is None and isinstance(spec.model, AutoFuzzy) and spec.model.centers is None:
        if _placed.get("last", (None,))[0] is not spec:
            _placed["last"] = spec, _with_placed_rules(spec, spec.model)
        return _placed["last"][1]
    return _resolve(spec, process or prepare(spec, spec.model), [])


def _with_placed_rules(spec: Spec, auto: AutoFuzzy) -> Problem:
    """A rough grid decides the algorithm and the horizon, for which the rules are then placed."""
    rough = _resolve(spec, prepare(spec, auto), [])
    found = place_rules(
        rough.process, auto, rough.algorithm, rough.tuning.prediction, rough.tuning.least_move_weight
    )
    reason = f"their largest prediction error is {found.misfit.largest:.1%} of the range"
    reason += f", against a tolerance of {auto.tolerance:.1%}"
    kept = [entry for entry in rough.tuning.defaults if entry[0] in ("algorithm", "prediction_horizon")]
    fixed = replace(
        spec,
        model=replace(auto, centers=found.centers),
        algorithm=rough.algorithm,
        prediction_horizon=rough.tuning.prediction,
    )
    problem = _resolve(fixed, prepare(fixed, fixed.model), [*kept, ("rules", str(found), reason)])
    return replace(problem, spec=replace(spec, model=fixed.model), misfit=found.misfit)


def _resolve(spec: Spec, process: Process, defaults: Defaults) -> Problem:
    algorithm = spec.algorithm or _default_algorithm(spec, process, defaults)
    solver = spec.solver or ("analytic" if algorithm == "fdmc" else "qp")
    _check_combination(spec, algorithm, solver)
    if solver == "explicit":
        _check_explicit(spec, algorithm)
    if algorithm in LINEAR_ALGORITHMS or process.rule_base is None:
        models = survey(process) if algorithm == "nmpc" else (process.linear,)
    else:
        models = tuple(rule.model for rule in process.rule_base.rules)
    _check_stability(process, algorithm)
    ramps = _ramps(spec, algorithm, models[0]) if process.steady else np.zeros(len(spec.outputs), dtype=bool)
    ranges = input_ranges(spec, models, process.nominal.y)
    tuning = choose_tuning(spec, algorithm, process, models, ranges, defaults)
    problem = Problem(spec, process, algorithm, solver, models, ramps, ranges, tuning)
    if priced(spec):
        problem = with_tariffs(problem)
    _check_cost(problem)
    _check_joint_limits(problem)
    if solver == "explicit" and not np.isfinite([*problem.changing_limits.values()]).all():
        raise SpecError(
            "solver='explicit' does not support an infinite limit in the settings; give a wide one."
        )
    if priced(spec):
        check_ends(problem)
    if problem.has_target and problem.linear:
        settling_maps(realisation(problem)[0])  # refuses what has no plain point of rest
    return problem


def _default_algorithm(spec: Spec, process: Process, defaults: Defaults) -> str:
    needs_filter = any(s.period for s in spec.outputs) or not all(s.measured for s in spec.disturbances)
    if spec.solver == "explicit":
        defaults.append(("algorithm", "state-space", "an explicit law needs a short state"))
        return "state-space"
    if process.rule_base is not None:
        if isinstance(spec.model, AutoFuzzy) and not (
            spec.economics and spec.economics.target == "controller"
        ):
            defaults.append(("algorithm", "nmpc", "the rules of Fuzzy.auto share their states"))
            return "nmpc"
        if rule := process.rule_base.restless:
            defaults.append(("algorithm", "nmpc", f"{rule.label} is unstable or integrates"))
            return "nmpc"
        if needs_filter:
            defaults.append(("algorithm", "nmpc", FILTERED))
            return "nmpc"
        return "fdmc-npl"
    if not process.steady:
        defaults.append(("algorithm", "nmpc", "the Ode has steady=False"))
        return "nmpc"
    if process.linear.unstable:
        defaults.append(("algorithm", "state-space", "the model is unstable"))
        return "state-space"
    if needs_filter:
        defaults.append(("algorithm", "state-space", FILTERED))
        return "state-space"
    for_dmc = spec.model_horizon or any(output.integrating for output in spec.outputs)
    if not for_dmc and drifts(process.linear, len(spec.inputs)):
        defaults.append(("algorithm", "state-space", DRIFT))
        return "state-space"
    return "dmc"


def _check_combination(spec: Spec, algorithm: str, solver: str) -> None:
    fuzzy, analytic = algorithm in FUZZY_ALGORITHMS, solver == "analytic"
    unmeasured = not all(output.measured for output in spec.outputs)
    scheduled = any(output.scheduled for output in spec.outputs)
    hard = any(output.hard for output in spec.outputs)
    ranked = "hard=True" if hard else "a rank"
    hard = hard or any(output.rank for output in spec.outputs)
    ramps = any(output.integrating for output in spec.outputs)
    levels = has_levels(spec)
    nmpc = algorithm == "nmpc"
    refusals = (
        (nmpc and not isinstance(spec.model, Fuzzy | Ode), "a linear model", "use 'state-space'"),
        (
            fuzzy and not isinstance(spec.model, Fuzzy),
            "a model that is not Fuzzy",
            "use Fuzzy.grid, or 'dmc'",
        ),
        (algorithm == "fdmc" and solver == "qp", "solver='qp'", "use 'fdmc-sl', or solver='analytic'"),
        (algorithm in ("mpc-no", "nmpc") and analytic, "solver='analytic'", "use solver='qp'"),
        (hard and analytic, f"{ranked} under solver='analytic'", "use an algorithm with a QP"),
        (hard and algorithm == "mpc-no", ranked, "use 'fdmc-npl', or a large limit_weight"),
        (bool(spec.limits) and analytic, "a Limit under solver='analytic'", "use an algorithm with a QP"),
        (bool(priced(spec)) and analytic, "a tariff under solver='analytic'", "use an algorithm with a QP"),
        (
            levels and algorithm not in LINEAR_ALGORITHMS,
            "an Input with levels",
            "use 'dmc', 'gpc' or 'state-space'",
        ),
        (levels and analytic, "an Input with levels under solver='analytic'", "use solver='qp'"),
        (ramps and fuzzy, "integrating=True", "use 'nmpc', or a linear algorithm"),
        (spec.noise_filter is not None and algorithm != "gpc", "noise_filter", "use 'gpc', or remove it"),
        (
            spec.kalman is not None and algorithm not in ("state-space", "nmpc"),
            "kalman",
            "use 'state-space' or 'nmpc', or remove it",
        ),
        *(
            (is_used and algorithm not in ("state-space", "nmpc"), what, "use 'state-space' or 'nmpc'")
            for is_used, what in (
                (any(not s.measured for s in spec.disturbances), "a Disturbance with measured=False"),
                (any(s.period for s in spec.outputs), "an Output with a period"),
            )
        ),
        (unmeasured and algorithm == "gpc", "measured=False", "use 'state-space' or 'dmc'"),
        (scheduled and analytic, "scheduled=True under solver='analytic'", "use an algorithm with a QP"),
        (spec.tunable and analytic, "tunable=True under solver='analytic'", "use an algorithm with a QP"),
        (spec.forecast and algorithm in ("fdmc", "mpc-no"), "forecast=True", "use 'fdmc-sl' or 'fdmc-npl'"),
        (spec.terminal_cost and algorithm != "state-space", "terminal_cost=True", "use 'state-space'"),
        (
            spec.terminal_cost and spec.tunable,
            "terminal_cost=True with tunable=True, since the terminal cost follows from the weights",
            "remove one, and lengthen prediction_horizon to do without the terminal cost",
        ),
        (
            spec.max_iterations is not None and solver == "analytic",
            "max_iterations under solver='analytic'",
            "remove it: nothing iterates",
        ),
    )
    for refused, what, remedy in refusals:
        if refused:
            raise SpecError(f"algorithm {algorithm!r} does not support {what}; {remedy}.")


def _check_explicit(spec: Spec, algorithm: str) -> None:
    if algorithm not in ("state-space", "gpc"):
        raise SpecError(
            f"algorithm {algorithm!r} does not support solver='explicit'; use 'state-space' or 'gpc'."
        )
    refusals = {
        "preview=True": spec.preview,
        "forecast=True": spec.forecast,
        "tunable=True": spec.tunable,
        "a tariff": priced(spec),
        "an Input with levels": has_levels(spec),
        "min_move": any(signal.min_move for signal in spec.inputs),
        "scheduled=True": any(output.scheduled for output in spec.outputs),
        "hard=True or a rank": any(ranks_by_name(spec).values()),
        "economics with target='controller'": spec.economics and spec.economics.target == "controller",
    }
    for what, is_used in refusals.items():
        if is_used:
            raise SpecError(f"solver='explicit' does not support {what}; remove that, or use solver='qp'.")


def _check_stability(process: Process, algorithm: str) -> None:
    if rule := process.rule_base and process.rule_base.restless:
        if algorithm in FUZZY_ALGORITHMS:
            raise SpecError(
                f"{rule.label} is {'unstable' if rule.model.unstable else 'integrating'}, and {algorithm!r} "
                "needs local models that settle; use algorithm='nmpc', or move that operating point."
            )
        if process.spec.economics is not None and process.equations is None:
            raise SpecError(
                f"{rule.label} does not settle, so economics cannot find the steady states of these rules; "
                "make them from an Ode, or remove economics."
            )
    # Away from rest, a mode that nothing shows runs on the model alone.
    if algorithm in FUZZY_ALGORITHMS or not process.steady:
        return
    model = process.linear
    where = f" at {describe(held_values(process.spec, {}, None))}" if process.equations else ""
    otherwise = " A batch or a vehicle needs Ode(steady=False)." * isinstance(process.source, Ode)
    for pole in model.hidden:
        if algorithm in ("state-space", "nmpc") or abs(pole) > 1 + 100 * CIRCLE:
            raise SpecError(
                f"model is undetectable or unstabilisable{where}: an unstable mode (|pole| = {abs(pole):.4g} "
                "per sample) is hidden from the outputs or the inputs; add one that reaches it, or remove it."
                + otherwise
            )
    if algorithm == "nmpc":
        try:
            check_detectable(model, np.array([output.measured for output in process.spec.outputs]))
        except np.linalg.LinAlgError:
            raise SpecError(
                f"model is undetectable{where}: no measured output shows one of its unstable or integrating "
                f"modes; measure another output.{otherwise}"
            ) from None
    if algorithm == "dmc" and model.unstable:
        radius = np.abs(np.linalg.eigvals(model.modes(lasting=True)[0])).max()
        raise SpecError(
            f"model is unstable{where} (|pole| = {radius:.4g} per sample), and 'dmc' needs step responses "
            "that settle or ramp; use algorithm='state-space' or 'gpc'."
        )


def _ramps(spec: Spec, algorithm: str, model: Sampled) -> Array:
    found: Any = np.zeros(len(spec.outputs), dtype=bool) if model.unstable else model.slope.any(axis=1)
    for output, ramps in zip(spec.outputs, found, strict=True):
        if ramps and output.integrating is False:
            raise SpecError(
                f"Output {output.name!r} has integrating=False, but its model ramps; remove that setting."
            )
        if output.integrating and not model.lasting and algorithm != "dmc":
            raise SpecError(
                f"Output {output.name!r} has integrating=True, but its model settles, and algorithm "
                f"{algorithm!r} follows the model; remove that setting, or put an integrator in the model."
            )
    declared = np.array([bool(output.integrating) for output in spec.outputs])
    return (found | declared) & (algorithm == "dmc")


def _check_joint_limits(problem: Problem) -> None:
    """Some inputs must keep all that is always held, at some value of the disturbances."""
    spec, held = problem.spec, [each for each in problem.sums if each.rank == ALWAYS]
    if problem.algorithm == "mpc-no" and (ranked := [each for each in problem.sums if each.rank]):
        raise SpecError(
            f"algorithm 'mpc-no' does not support the rank of {spec.limits[ranked[0].limit].name!r}; use "
            "'fdmc-npl', or a large limit_weight."
        )
    if not held:
        return
    from scipy import optimize

    spans, free = problem.input_span, np.full(len(spec.disturbances), np.inf)
    low, high = (problem.limits(spec.inputs, side) / spans for side in ("min", "max"))
    # Each level has a binary, and one of an input's is chosen.
    owners = np.array([j for j, signal in enumerate(spec.inputs) for _ in signal.levels or ()], dtype=int)
    levels, first = np.array([v for s in spec.inputs for v in s.levels or ()]), len(low) + len(free)
    bounds = optimize.Bounds(
        *(np.hstack(e) for e in ((low, -free, 0 * owners), (high, free, 1 + 0 * owners)))
    )
    choices = []
    for j in np.unique(owners):
        choices.append((np.pad(1.0 * (owners == j), (first, 0)), 1, 1))
        choices.append((np.append(-np.eye(first)[j], (owners == j) * levels / spans[j]), 0, 0))

    def conflict(sums: list[Sum]) -> bool:
        rows = [
            (
                np.hstack([s.on_inputs * spans, s.on_disturbances, 0 * owners]) / s.span,
                s.low / s.span,
                s.high / s.span,
            )
            for s in sums
        ]
        is_whole = np.arange(len(bounds.lb)) >= first
        found = optimize.milp(0.0 * is_whole, integrality=is_whole, bounds=bounds, constraints=rows + choices)
        return bool(found.status == 2)

    if conflict(held):
        for index in range(len(spec.limits)):  # to name only those that take part
            if conflict(others := [each for each in held if each.limit != index]):
                held = others
        names = " and ".join(repr(spec.limits[index].name) for index in sorted({s.limit for s in held}))
        raise SpecError(
            f"no inputs within their own ranges{' and levels' * bool(choices)} keep the Limit {names}; widen "
            "a limit or a range, or correct the terms."
        )


def long_horizon_remedy(problem: Problem) -> str:
    """What keeps an unstable model's growing modes from being set apart."""
    if problem.spec.tunable:
        return "remove tunable"
    if has_levels(problem.spec):
        return "remove the levels"
    return "lengthen control_horizon" + (", or use 'state-space'" if problem.algorithm == "gpc" else "")


def _check_cost(problem: Problem) -> None:
    spec, tuning = problem.spec, problem.tuning
    if not np.all(problem.effect < 1e100):
        raise SpecError(
            f"prediction_horizon is {tuning.prediction}, over which the model overflows; shorten it."
        )
    for index, signal in enumerate(spec.inputs):
        if not problem.effect[:, index].any():
            raise SpecError(
                f"Input {signal.name!r} has no effect on any output within prediction_horizon "
                f"{tuning.prediction} and model_horizon {tuning.model}; correct its column of the model, "
                "lengthen the horizons beyond its dead time, or remove the input."
            )
    limited = any(output.min is not None or output.max is not None for output in spec.outputs)
    limited = limited or any(each.on_outputs.any() for each in problem.sums)
    if not (tuning.weight.any() or tuning.tariffs or (limited and problem.solver != "analytic")):
        raise SpecError(
            "every output has weight 0, so there is nothing to control; "
            "give one a weight, or limits and solver='qp'."
        )
    for rule in range(len(problem.models)):
        with np.errstate(all="ignore"):
            condition = cost_condition(formulate(problem).root(rule))
        if condition > SINGULAR:
            where = f" in {problem.rule_base.rules[rule].label}" if problem.has_rules else ""
            horizon = "prediction_horizon" if problem.models[0].unstable else "control_horizon"
            if tuning.prediction > 9 * problem.models[0].growth_time:
                horizon += f" (or {long_horizon_remedy(problem)})"
            least = tuning.move_weight[rule].min(axis=0).tolist()
            raise SpecError(
                f"the cost is singular{where}: with move_weight {least}, "
                f"different plans cost the same; raise move_weight, or shorten {horizon}."
            )
