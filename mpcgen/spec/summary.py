"""How a spec prints."""

from typing import Any

from .fuzzy import AutoFuzzy, Fuzzy
from .limits import Limit
from .signals import Signal


def summarise(spec: Any) -> str:
    if isinstance(spec.model, AutoFuzzy):
        model = f"fuzzy rules that place themselves along {', '.join(spec.model.ranges)}"
    elif isinstance(spec.model, Fuzzy):
        model = f"{len(spec.model.rules)} fuzzy rules"
    else:
        model = "transfer functions" if isinstance(spec.model, list | tuple) else type(spec.model).__name__
    settings = ("algorithm", "solver", "prediction_horizon", "control_horizon", "model_horizon")
    lines = [f"Spec {spec.name}: {model}, sample time {spec.sample_time:g}"]
    lines += [f"  {name:<19} {getattr(spec, name) or 'default'}" for name in settings]
    for signal in (*spec.inputs, *spec.outputs, *spec.disturbances):
        lines.append(f"  {type(signal).__name__.lower():<19} {describe(signal)}")
    lines += [f"  {'limit':<19} {describe(limit)}" for limit in spec.limits]
    return "\n".join(lines)


def labelled(signal: Signal | Limit) -> str:
    return signal.name if isinstance(signal, Limit) or not signal.unit else f"{signal.name} [{signal.unit}]"


def describe(signal: Signal | Limit) -> str:
    """The name and unit, with the limits."""
    limits = [(field, getattr(signal, field, None)) for field in ("min", "max", "max_move", "rank")]
    return ", ".join(
        [labelled(signal), *(f"{field} {value:g}" for field, value in limits if value is not None)]
    )
