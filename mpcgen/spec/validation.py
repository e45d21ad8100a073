"""The checks on a spec that need no computation. Those that need the sampled model are in `models`."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import checks, sizes
from .conversion import linear_model
from .errors import SpecError
from .fuzzy import AutoFuzzy, Fuzzy, OperatingPoint
from .limits import Circle, Limit
from .names import check_name
from .ode import Ode
from .scenario import LIMITS, Scenario
from .signals import Disturbance, Input, Output

LINEAR_ALGORITHMS = ("dmc", "gpc", "state-space")
FUZZY_ALGORITHMS = ("fdmc", "fdmc-sl", "fdmc-npl", "mpc-no")
ALGORITHMS = (*LINEAR_ALGORITHMS, *FUZZY_ALGORITHMS, "nmpc")


def check_spec(spec: Any) -> None:
    check_name(spec.name)
    checks.store(spec, sample_time=checks.positive("sample_time", spec.sample_time))
    _check_signals(spec)
    _check_limits(spec)
    checks.choice("algorithm", spec.algorithm, (*ALGORITHMS, None))
    checks.choice("solver", spec.solver, ("qp", "analytic", "explicit", None))
    for field in ("preview", "forecast", "terminal_cost", "tunable"):
        checks.store(spec, **{field: checks.flag(field, getattr(spec, field))})
    if spec.forecast and not spec.disturbances:
        raise SpecError("forecast is True, but there are no disturbances; add one, or remove forecast.")
    _check_horizons(spec)
    _check_noise_filter(spec)
    _check_model(spec, "model", spec.model)
    if spec.plant is not None:
        _check_model(spec, "plant", spec.plant)
    _check_unsteady(spec)
    _check_hold(spec)
    if spec.scenario is not None:
        check_scenario(spec, spec.scenario)


def check_scenario(spec: Any, scenario: Scenario) -> None:
    measured = (*spec.outputs, *spec.disturbances)
    allowed = {
        "setpoints": spec.outputs,
        "disturbances": spec.disturbances,
        "loads": (*spec.inputs, *measured),
        "noise": measured,
        "delays": measured,
        "start": (*spec.inputs, *measured),
        "settings": (*spec.inputs, *spec.outputs, *spec.limits),
        "intervals": spec.outputs,
    }
    for field, signals in allowed.items():
        entries = getattr(scenario, field)
        if isinstance(entries, Mapping):
            _check_known(f"Scenario {field}", entries, signals)
        elif entries is not None:
            _check_point(spec, f"Scenario {field}", entries)
    for signal in allowed["settings"]:
        for setting in scenario.settings.get(signal.name, ()):
            if remedy := unchangeable(spec, signal, setting):
                raise SpecError(f"Scenario settings changes the {setting} of {signal.name!r}, but {remedy}.")


def unchangeable(spec: Any, signal: Any, setting: str) -> str:
    """Why a running controller cannot change that setting, with the remedy. Empty where it can."""
    if not hasattr(signal, setting):
        return f"{'a Limit' if isinstance(signal, Limit) else 'an output'} has no {setting}"
    if setting == "tariff":
        return "the spec gives it none; add tariff=0 there" * (signal.tariff is None)
    if setting in LIMITS:
        return "the spec has no such limit; add one there" * (getattr(signal, setting) is None)
    if setting == "rest":
        return "that input has no weight; give it one in the spec" * (not (signal.weight or spec.tunable))
    return "the spec is not tunable; set tunable=True" * (not spec.tunable)


def _check_signals(spec: Any) -> None:
    for field, kind in (("inputs", Input), ("outputs", Output), ("disturbances", Disturbance)):
        signals = getattr(spec, field)
        if (
            not checks.is_sequence(signals)
            or not all(isinstance(signal, kind) for signal in signals)
            or (kind is not Disturbance and not len(signals))
        ):
            raise SpecError(
                f"{field} is {checks.shown(signals)}; give a list such as [{kind.__name__}('a')]."
            )
        sizes.refuse_above(f"the number of {field}", len(signals), sizes.MAX_SIGNALS, "split the plant")
        checks.store(spec, **{field: tuple(signals)})
    names = Counter(signal.name for signal in (*spec.inputs, *spec.outputs, *spec.disturbances))
    name, count = names.most_common(1)[0]
    if count > 1:
        raise SpecError(f"{count} signals have the name {name!r}; give each a name of its own.")


def _check_limits(spec: Any) -> None:
    if not checks.is_sequence(spec.limits) or not all(isinstance(limit, Limit) for limit in spec.limits):
        raise SpecError(
            f"limits is {checks.shown(spec.limits)}; give a list such as [Limit('sum', {{'a': 1}}, max=1)]."
        )
    sizes.refuse_above("the number of limits", len(spec.limits), sizes.MAX_SIGNALS, "split the plant")
    checks.store(spec, limits=tuple(spec.limits))
    signals = (*spec.inputs, *spec.outputs, *spec.disturbances)
    names = Counter(each.name for each in (*signals, *spec.limits))
    for limit in spec.limits:
        label = f"Limit {limit.name!r}"
        if names[limit.name] > 1:
            raise SpecError(f"{label} has the name of a signal or another limit; give it one of its own.")
        _check_known(label, limit.terms, signals)
        others = [s.name for s in (*spec.outputs, *spec.disturbances) if s.name in limit.terms]
        if isinstance(limit, Circle) and others:
            raise SpecError(
                f"{label} is a circle, and {others[0]!r} is no input; name two inputs, or give a Limit for "
                "each side of a polygon."
            )
        used = [signal for signal in signals if limit.terms.get(signal.name)]
        if all(isinstance(signal, Disturbance) for signal in used):
            raise SpecError(f"{label} has no input or output in its terms, so nothing can hold it; add one.")
        for signal in used:
            if isinstance(signal, Disturbance) and not signal.measured:
                raise SpecError(
                    f"{label} does not support {signal.name!r}, which is not measured; leave it out, and "
                    "allow for it in the limit."
                )
            if isinstance(signal, Output) and signal.period:
                raise SpecError(
                    f"{label} does not support {signal.name!r}, since a sum of angles depends on their "
                    "turns; limit that output itself, or remove its period."
                )


def _check_horizons(spec: Any) -> None:
    for field in ("prediction_horizon", "model_horizon", "max_iterations"):
        if getattr(spec, field) is not None:
            checks.store(spec, **{field: checks.whole(field, getattr(spec, field))})
    sizes.refuse_above("max_iterations", spec.max_iterations or 0, 30_000, "lower it")
    checks.store(spec, prediction_start=checks.whole("prediction_start", spec.prediction_start))
    control = spec.control_horizon
    if checks.is_sequence(control):
        control = tuple(checks.whole("a block length in control_horizon", length) for length in control)
        if not control:
            raise SpecError("control_horizon is an empty list; give a number of moves, or block lengths.")
    elif control is not None:
        control = checks.whole("control_horizon", control)
    checks.store(spec, control_horizon=control)
    reach = sum(control) if isinstance(control, tuple) else control or 1
    sizes.check_sizes(
        inputs=len(spec.inputs),
        outputs=len(spec.outputs),
        columns=len(spec.inputs) + len(spec.disturbances),
        rules=len(spec.model.rules) if isinstance(spec.model, Fuzzy) else 1,
        prediction=spec.prediction_horizon or max(reach, spec.prediction_start),
        moves=len(control) if isinstance(control, tuple) else reach,
        model=spec.model_horizon or 1,
    )
    if spec.prediction_horizon is not None:
        check_within_prediction(spec, reach, spec.prediction_horizon)


def check_within_prediction(spec: Any, reach: int, prediction: int) -> None:
    for field, length in (("control_horizon", reach), ("prediction_start", spec.prediction_start)):
        if length > prediction:
            raise SpecError(
                f"{field} reaches {length} samples, beyond prediction_horizon {prediction}; "
                "shorten it, or lengthen prediction_horizon."
            )


def _check_noise_filter(spec: Any) -> None:
    if spec.noise_filter is None:
        return
    polynomial = checks.vector("noise_filter", spec.noise_filter)
    if not polynomial or polynomial[0] == 0 or np.any(np.abs(np.roots(polynomial)) >= 1):
        raise SpecError(
            f"noise_filter is {list(polynomial)}; give the coefficients of a polynomial "
            "whose roots lie inside the unit circle, such as [1, -0.8]."
        )
    checks.store(spec, noise_filter=polynomial)


def _check_model(spec: Any, field: str, model: Any) -> None:
    if isinstance(model, AutoFuzzy):
        _check_known("Fuzzy.auto ranges", model.ranges, (*spec.inputs, *spec.outputs, *spec.disturbances))
    if isinstance(model, Fuzzy):
        for index, rule in enumerate(model.rules):
            _check_rule(spec, f"{field} rule {index}", rule)
    elif isinstance(model, Ode):
        if isinstance(model.output_delay, tuple) and len(model.output_delay) != len(spec.outputs):
            raise SpecError(
                f"{field} output_delay is {list(model.output_delay)}; "
                f"give one number, or one for each of the {len(spec.outputs)} outputs."
            )
    else:
        shape = (len(spec.outputs), len(spec.inputs) + len(spec.disturbances))
        linear_model(field, model, shape, spec.sample_time)


def _check_unsteady(spec: Any) -> None:
    model, plant = (isinstance(each, Ode) and not each.steady for each in (spec.model, spec.plant))
    if model and spec.algorithm not in ("nmpc", None):
        raise SpecError(
            f"algorithm {spec.algorithm!r} does not support an Ode with steady=False, since it needs a "
            "steady state to linearise at; use 'nmpc'."
        )
    if (model or plant) and spec.economics is not None:
        raise SpecError(
            "economics does not support an Ode with steady=False, since it chooses among steady states; "
            "remove it, and give set-points."
        )


def _check_hold(spec: Any) -> None:
    outputs = {output.name: output for output in spec.outputs}
    for name in spec.economics.hold if spec.economics else ():
        if name not in outputs:
            remedy = " To hold an input, give it equal min and max." * any(
                s.name == name for s in spec.inputs
            )
            raise SpecError(
                f"Economics hold names {name!r}, which is no output; choose from {list(outputs)}.{remedy}"
            )
        if not (np.any(outputs[name].weight) or spec.tunable):
            raise SpecError(
                f"Economics hold names {name!r}, whose weight is 0, so nothing would follow its set-point; "
                "give it a weight, or take it out of hold."
            )


def _check_rule(spec: Any, field: str, rule: Any) -> None:
    if isinstance(rule.model, Fuzzy):
        raise SpecError(f"{field} has a Fuzzy for its model; give a linear model or an Ode.")
    _check_model(spec, f"{field} model", rule.model)
    _check_known(
        field, [name for name, _ in rule.premises], (*spec.inputs, *spec.outputs, *spec.disturbances)
    )
    for _, ago in rule.premises:
        sizes.refuse_above(f"samples_ago in {field}", ago, sizes.MAX_HORIZON, "read a newer value")
    if rule.at is not None:
        _check_point(spec, f"{field} at", rule.at)
    if isinstance(rule.move_weight, tuple) and len(rule.move_weight) != len(spec.inputs):
        raise SpecError(
            f"{field} move_weight is {list(rule.move_weight)}; "
            f"give one number, or one for each of the {len(spec.inputs)} inputs."
        )


def _check_point(spec: Any, field: str, point: OperatingPoint) -> None:
    for name, signals in (("u", spec.inputs), ("y", spec.outputs), ("z", spec.disturbances)):
        values = getattr(point, name)
        # An empty z stands for the nominal disturbances.
        if len(values) != len(signals) and (values or name != "z"):
            names = [signal.name for signal in signals]
            raise SpecError(f"{field} has {name} = {list(values)}; give one value for each of {names}.")


def _check_known(field: str, names: Any, signals: Any) -> None:
    known = [signal.name for signal in signals]
    for name in names:
        if name not in known:
            raise SpecError(f"{field} names {name!r}, which is no such signal; choose from {known}.")
