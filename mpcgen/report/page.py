"""Gathers what the report shows, and lays it out."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..analysis.margins import margins
from ..analysis.model_fit import POOR, check_model, place_of
from ..analysis.quality import can_be_analysed, contour_of, loops_of
from ..analysis.quality import summary as loop_figures
from ..analysis.rules import static_curve
from ..analysis.stability import closed_loop, is_stable
from ..baselines.controllers import Pid
from ..build import load_checked, prepare
from ..defaults.pace import rounded
from ..defaults.tuning import shown
from ..estimators.kalman import noises_of, wanders_of
from ..problem import Problem
from ..resolve import resolve
from ..simulation.closed_loop import first_reset, run_loop, simulate
from ..simulation.plotting import plot_runs
from ..simulation.run import METRICS, Run, figures
from ..simulation.schedules import default_scenario
from ..spec.errors import SpecError
from ..spec.limits import ranks_by_name
from ..spec.scenario import Scenario
from ..spec.signals import ALWAYS, Output
from ..spec.spec import Kalman, Spec
from ..spec.summary import formula, standing
from ..templating import render
from ..toolchain.stopwatch import time_steps
from ..verification.agreement import compare
from ..verification.box import compare_over_box
from ..verification.on_target import CAVEAT, run_on_target
from . import figures as plots
from .regions import regions
from .robustness import plot_errors, runs_with_errors


def make_report(
    spec: Spec, precision: str | None, target: str | None, max_instructions: int | None = None
) -> tuple[str, dict[str, Any]]:
    """The page, and its main figures."""
    prepared = prepare(spec, precision or ("float32" if target else "float64"), None)
    design, problem = prepared.design, prepared.design.problem
    precision, scenario = design.platform.precision, spec.scenario or default_scenario(problem)
    module = load_checked(prepared)
    # Each run gets a new controller, because a scenario can leave its settings changed.
    agreement = compare(spec, module.Controller(), precision, scenario)
    run = simulate(spec, scenario, module.Controller())
    pid, no_pid = _baseline(run, scenario)
    runs = {problem.algorithm: run} | ({} if pid is None else {"pid": pid})
    erring = runs_with_errors(problem, scenario, module.Controller)
    emulated = run_on_target(spec, target, precision, max_instructions) if target else None
    loops = loops_of(problem, contour_of(problem), 200) if can_be_analysed(problem) else []
    law, box = design.explicit_law, compare_over_box(prepared)
    summary: dict[str, Any] = {
        "name": spec.name,
        "precision": precision,
        "ok": all(each is None or each.ok for each in (agreement, emulated, box)),
        "warnings": prepared.warnings,
        "runs": {name: figures(one) for name, one in runs.items()},
        "model_errors": {label: one and figures(one) for label, one in erring.items()},
        "agreement": asdict(agreement),
        "stability": _loop(problem) if problem.linear else None,
        "loop": loop_figures(loops, spec.sample_time),
        "prediction_error": found.largest if (found := check_model(problem)) else None,
        "step_microseconds": _timing(problem, scenario, module, run),
        "target": emulated and emulated.figures(),
    }
    context = summary | {
        "spec": spec,
        "problem": problem,
        "settings": _settings(problem),
        "standing": {name: standing(rank) for name, rank in ranks_by_name(spec).items()},
        "formula": formula,
        "metrics": METRICS,
        "samples": scenario.samples,
        "agreement": agreement,
        "emulated": emulated,
        "caveat": CAVEAT,
        "no_pid": no_pid,
        "most_panels": plots.MOST_PANELS,
        "step_plot": plots.embedded(plots.step_responses(problem)),
        "run_plot": plots.embedded(plot_runs(runs)),
        "error_plot": plots.embedded(plot_errors(run, erring)),
        "figures_of_loop": summary["loop"],  # `loop` is Jinja's own name
        "load_plot": summary["loop"]["peak"] and plots.embedded(plots.load_responses(problem, loops)),
        "fuzzy": _fuzzy(problem) if problem.has_rules and problem.rule_base.premises else None,
        "fit": _fit(problem),
        "explicit": law and {"law": law, "box": box, "plot": plots.embedded(regions(design, law))},
    }
    return render("report/page.html", context), summary


def _baseline(run: Run, scenario: Scenario) -> tuple[Run | None, str]:
    """The PID's run, on the same set-points, or why there is none."""
    setpoints = {signal.name: column for signal, column in zip(run.spec.outputs, run.setpoint.T, strict=True)}
    try:
        return run_loop(resolve(run.spec), replace(scenario, setpoints=setpoints), Pid(run.spec)), ""
    except SpecError as error:
        return None, str(error)


def _loop(problem: Problem) -> dict[str, Any]:
    radius = closed_loop(problem).radius()
    found = margins(problem) if is_stable(radius) and can_be_analysed(problem) else None
    return {"stable": is_stable(radius), "radius": radius, "margins": found and list(map(asdict, found))}


def _timing(problem: Problem, scenario: Scenario, module: Any, run: Run) -> dict[str, float]:
    spec, samples = run.spec, len(run.y)
    ahead = np.minimum(np.arange(samples)[:, None] + np.arange(problem.tuning.prediction + 1), samples - 1)
    setpoint = run.setpoint[ahead[:, 1:]] if spec.preview else run.setpoint
    z = run.z[ahead[:, :-1]] if spec.forecast else run.z
    own = problem.has_target and not (spec.scenario and spec.scenario.setpoints)
    mean, slowest = time_steps(module, first_reset(problem, scenario), run.y, None if own else setpoint, z)
    return {"mean": mean, "slowest": slowest}


def _fuzzy(problem: Problem) -> dict[str, Any]:
    curve = static_curve(problem)
    drawn = {"sets": plots.fuzzy_sets(problem), "curve": plots.static_curve(problem, curve)}
    return {name: plots.embedded(figure) for name, figure in drawn.items()} | {"error": curve.error}


def _fit(problem: Problem) -> dict[str, Any] | None:
    if (found := check_model(problem)) is None:
        return None
    where = place_of(problem, found, int(found.by_probe.argmax()))
    return {"plot": plots.embedded(plots.prediction_errors(problem, found)), "where": where, "poor": POOR}


def _settings(problem: Problem) -> list[tuple[str, str, str]]:
    """Each setting, its value, and where that came from."""
    spec, tuning = problem.spec, problem.tuning
    reasons = {setting: reason for setting, _, reason in tuning.defaults}
    rows: list[tuple[str, str, str]] = []

    def add(setting: str, value: Any, given: bool, reason: str = "") -> None:
        if isinstance(value, np.ndarray | float):
            low, high = np.min(value), np.max(value)
            value = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
        reason = reasons.get(setting, "" if given else reason)
        rows.append((setting, str(value), f"default: {reason}" if reason else "the spec"))

    add("sample_time", spec.sample_time, True)
    add("algorithm", problem.algorithm, spec.algorithm is not None, "the usual one for this kind of model")
    rows += [
        ("rules", value, f"Fuzzy.auto: {why}") for name, value, why in tuning.defaults if name == "rules"
    ]
    add("solver", problem.solver, spec.solver is not None, "the usual one for this algorithm")
    add("prediction_horizon", tuning.prediction, True)
    add("control_horizon", len(tuning.blocks) if max(tuning.blocks) == 1 else list(tuning.blocks), True)
    if problem.truncated:
        add("model_horizon", tuning.model, True)
    for setting, unset in (
        ("prediction_start", 1),
        *((flag, False) for flag in ("preview", "forecast", "terminal_cost", "tunable")),
        ("noise_filter", None),
        ("max_iterations", None),
    ):
        if getattr(spec, setting) != unset:
            add(setting, getattr(spec, setting), True)
    if problem.nmpc:
        noises = Kalman(**{name: list(map(rounded, noise)) for name, noise in noises_of(problem).items()})
        noises = replace(noises, state_noise=tuning.kalman and tuning.kalman.state_noise)
        add("kalman", shown(noises), spec.kalman is not None, "from what the inputs do early in the horizon")
    if problem.algorithm == "state-space":
        add(
            "kalman",
            shown(tuning.kalman) if tuning.kalman else "1 % of each span",
            spec.kalman is not None,
            "equal relative noise",
        )
    for index, signal in enumerate(spec.inputs):
        add(f"move_weight of {signal.name}", tuning.move_weight[:, :, index], True)
        if signal.weight:
            add(f"weight of {signal.name}", signal.weight, True)
            add(f"rest of {signal.name}", problem.rest[index], signal.rest is not None, "its nominal value")
    for output, limit_weight, ramps in zip(spec.outputs, tuning.limit_weight, problem.ramps, strict=True):
        add(f"weight of {output.name}", np.array(output.weight), output.weight != 1, "1")
        if output.min is not None or output.max is not None:
            add(
                f"limit_weight of {output.name}",
                limit_weight,
                output.limit_weight is not None,
                "1000 times its weight",
            )
        for setting in ("measured", "max_gap", "scheduled", "setpoint_filter", "period"):
            if getattr(output, setting) != getattr(Output, setting):
                add(f"{setting} of {output.name}", getattr(output, setting), True)
        if ramps:
            add(f"drift_filter of {output.name}", output.drift_filter, output.drift_filter != 0.3, "0.3")
    for each in (each for each in problem.sums if each.rank != ALWAYS):
        limit = spec.limits[each.limit]
        add(f"limit_weight of {limit.name}", each.weight, limit.limit_weight is not None, "from its terms")
    for index in np.flatnonzero(problem.estimated).tolist():
        hidden, wander = spec.disturbances[index], wanders_of(problem)[index]
        add(f"wander of {hidden.name}", wander, hidden.wander is not None, "1 % of its span")
    return rows
