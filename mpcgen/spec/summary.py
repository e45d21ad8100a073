"""How a spec prints."""

from dataclasses import replace
from typing import Any

from .fuzzy import AutoFuzzy, Fuzzy
from .limits import Circle, Limit, ranks_by_name
from .signals import ALWAYS, Input, Signal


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
    label = f"{signal.name} = {formula(signal)}" if isinstance(signal, Limit) else labelled(signal)
    limits = [(field, getattr(signal, field, None)) for field in ("min", "max", "max_move", "rank")]
    parts = [label, *(f"{field} {value:g}" for field, value in limits if value is not None)]
    if isinstance(signal, Input):
        parts += [f"min_move {signal.min_move:g}"] * (signal.min_move > 0)
        parts += [f"levels {' '.join(f'{level:g}' for level in signal.levels)}"] if signal.levels else []
        parts += [f"dwell {signal.dwell}"] * (signal.dwell > 1)
    return ", ".join(parts)


def describe_limits(spec: Any) -> str:
    """Where the spec has joint limits or ranks, a line for each limit, in their order of priority."""
    if not spec.limits and not any(output.rank for output in spec.outputs):
        return ""
    ranks = ranks_by_name(spec)
    limited = [replace(each, rank=None) for each in (*spec.outputs, *spec.limits) if each.name in ranks]
    limited.sort(key=lambda each: (ranks[each.name] is None, ranks[each.name]))
    return "".join(f"limit, {standing(ranks[each.name])}: {describe(each)}\n" for each in limited)


def standing(rank: int | None) -> str:
    return "soft" if rank is None else "always held" if rank == ALWAYS else f"rank {rank}"


def formula(limit: Limit) -> str:
    """What it limits, such as "a - 0.5 b"."""
    if isinstance(limit, Circle):
        return f"the radius of ({', '.join(limit.terms)})"
    text = " ".join(
        f"{'-' if factor < 0 else '+'} {'' if abs(factor) == 1 else f'{abs(factor):g} '}{name}"
        for name, factor in limit.terms.items()
        if factor
    )
    return text[2:] if text[0] == "+" else f"-{text[2:]}"
