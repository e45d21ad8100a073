"""Whatever comes in, the inputs that go out are finite and within limits, and no memory is misused."""

import copy
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from random_specs import fuzzy_spec, linear_spec, moving_spec, ode_spec, with_features, with_ranks
from support import both, compiled, lag, loop, need, run, study, write_package

from benchmarks.cases import example
from mpcgen import Disturbance, Fuzzy, Reference, Rule, Status, Triangle, simulate
from mpcgen.estimators.motion import state_origin
from mpcgen.resolve import resolve

HERE = Path(__file__).parent
SANITIZED = ["-O0", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
SPECS = {
    **{f"dmc {seed}": lambda seed=seed: linear_spec(seed) for seed in range(3)},
    "analytic": lambda: linear_spec(4, solver="analytic"),
    "hard": lambda: linear_spec(5, hard=True),
    "ranks": lambda: with_ranks(linear_spec(10), 10),
    "gpc": lambda: linear_spec(6, "gpc"),
    "state-space": lambda: linear_spec(7, "state-space"),
    **{name: lambda name=name: fuzzy_spec(1, name) for name in ("fdmc", "fdmc-sl", "fdmc-npl", "mpc-no")},
    "economics": lambda: example("ph_a"),
    **{
        f"additions {name} {seed}": lambda name=name, seed=seed: with_features(linear_spec(seed, name), seed)
        for name, seed in (("dmc", 1), ("gpc", 2), ("state-space", 1), ("state-space", 7))
    },
    "additions on rules": lambda: with_features(fuzzy_spec(1, "fdmc-npl"), 1),
    "nmpc on equations": lambda: with_features(ode_spec(14, hard=True), 14),
    "nmpc on unstable rules": lambda: example("exothermic"),
    "nmpc on sets": lambda: with_features(fuzzy_spec(16, "nmpc", smooth=True), 3),
    **{
        f"motion on {form}": lambda form=form, seed=seed: moving_spec(form, seed)
        for form, seed in (("transfer functions", 1), ("linearised", 3), ("equations", 3), ("rules", 6))
    },
    "a batch": lambda: example("batch_reactor"),
    "a vehicle": lambda: replace(example("unicycle"), prediction_horizon=12, control_horizon=5),
    "growing modes": lambda: replace(example("aircraft"), prediction_horizon=60, control_horizon=3),
}


def torture(spec, folder, precision, compact, flags):
    need("gcc")
    spec = replace(spec, name="fuzzed")
    problem = resolve(spec)
    package = write_package(spec, folder, precision, compact)
    arrays = {
        "LOW": problem.limits(spec.inputs, "min"),
        "HIGH": problem.limits(spec.inputs, "max"),
        "MOVE": problem.limits(spec.inputs, "max_move"),
        "OUTPUT_CENTER": problem.nominal.y,
        "OUTPUT_SIZE": problem.output_span,
        "STATE_CENTER": np.append(state_origin(problem), 0),
        "IS_ESTIMATED": np.append(problem.estimated, 0),
    }
    lines = [
        f"static const double {n}[] = {{{str(np.clip(v, -1e300, 1e300).tolist())[1:-1]}}};"
        for n, v in arrays.items()
    ]
    setters = re.findall(r"fuzzed_(set_\w+|reset_moving|disturbances)", package.files["fuzzed.h"])
    defined = [f"#define HAS_{setter.upper()}" for setter in setters]
    always = [int(output.measured and not output.max_gap) for output in spec.outputs]
    lines.append(f"static const int ALWAYS_MEASURED[] = {{{str(always)[1:-1]}}};")
    defined.append(f"#define Z_ROWS {problem.tuning.prediction if spec.forecast else 1}")
    (folder / "limits.h").write_text(
        "\n".join([*lines, f"#define CHOOSES_SETPOINT {int(problem.has_target)}", *defined, ""])
    )
    run(
        "gcc", "-std=c99", *flags, "-iquote", ".", HERE / "torture.c", "fuzzed.c", "-o", "torture", cwd=folder
    )
    size = int(re.fullmatch(r"survived with (\d+) bytes\n", run(folder / "torture"))[1])
    reserved = int(re.search(r"_STATE_BYTES = .*, (\d+)", package.files["__init__.py"])[1])
    assert size <= reserved < size + 8


# These add only a few lines to the C of the others, alike on a host and on a chip, so those take turns.
VARIATIONS = ["dmc 2", "additions gpc 2", "additions state-space 7", "additions on rules", "nmpc on sets"]
VARIATIONS += [name for name in SPECS if name.startswith("motion")] + ["a batch", "a vehicle"]
PLATFORMS = [("float64", False), ("float32", True)]
SANITIZED_CASES = [
    (name, *platform)
    for name in SPECS
    for platform in ([PLATFORMS[VARIATIONS.index(name) % 2]] if name in VARIATIONS else PLATFORMS)
]


@pytest.mark.parametrize(
    "name, precision, compact", study(SANITIZED_CASES, quick=[("dmc 1", *each) for each in PLATFORMS])
)
def test_clean_under_sanitizers(name, precision, compact, tmp_path):
    torture(SPECS[name](), tmp_path, precision, compact, [*SANITIZED, "-march=native"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, precision",
    [("dmc 1", "float64"), ("gpc", "float32"), ("fdmc-npl", "float32"), ("nmpc on equations", "float64")],
)
def test_bad_samples_are_seen_under_fast_math(name, precision, tmp_path):
    torture(SPECS[name](), tmp_path, precision, False, ["-O2", "-ffast-math"])


@both
@pytest.mark.parametrize("bad", [np.nan, -np.inf, 1e300])
@pytest.mark.parametrize("algorithm", ["dmc", "gpc", "state-space", "fdmc-npl"])
@pytest.mark.parametrize("where", range(3))
def test_one_bad_sample_changes_nothing_where_the_model_is_exact(make, algorithm, bad, where):
    model = [[lag(2, 5, 1), lag(1, 3)]]
    rules = Fuzzy([Rule({"y": Triangle(-9, 0, 9)}, model)])
    spec = loop(
        rules if algorithm == "fdmc-npl" else model,
        {"max_move": 0.1},
        disturbances=[Disturbance("z")],
        algorithm=algorithm,
        model_horizon=30,
    )
    controller = make(spec)
    clean = simulate(spec, replace(example("textbook").scenario, samples=15, loads={}), controller)
    controller.reset([0], [0], [0])
    for k, sample in enumerate(zip(clean.y, clean.setpoint, clean.z, strict=True)):
        values = [[bad] if (k, index) == (6, where) else value for index, value in enumerate(sample)]
        assert controller.step(*values) == pytest.approx(clean.u[k], abs=1e-9)
        assert (Status.BAD_INPUT in controller.status) == (k == 6)


@both
@pytest.mark.parametrize("solver", ["qp", "analytic"])
def test_an_input_outside_its_range_returns_at_full_speed(make, solver):
    controller = make(loop(u={"min": 0, "max": 1, "max_move": 0.25}, solver=solver))
    controller.reset([1.6], [0])
    for expected in (1.35, 1.1):
        assert (
            controller.step([0], [9]) == pytest.approx([expected]) and controller.status == Status.INPUT_LIMIT
        )
    assert controller.step([0], [9]) == pytest.approx([1])
    assert controller.step([0], [9]) <= [1] and controller.status == Status.OK


@both
def test_bad_values_in_reset_and_track_are_left_out(make):
    controller = make(loop())
    controller.reset([0.5], [1])
    controller.reset([np.nan], [np.inf])
    assert controller.status == Status.BAD_INPUT
    controller.track([np.nan])
    assert controller.step([1], [1]) == [0.5] and controller.status == Status.OK


def test_the_last_weights_hold_outside_the_rules():
    rules = [Rule({"y": Triangle(-1, 0, 1)}, lag(1, 4)), Rule({"y": Triangle(0, 1, 2)}, lag(3, 4))]
    spec = loop(Fuzzy(rules), algorithm="fdmc-sl")
    ours, reference = compiled(spec), Reference(spec)
    for y, outside in ((0.7, False), (5, True), (-3, True), (0.2, False)):
        assert ours.step([y], [0.5]) == pytest.approx(reference.step([y], [0.5]))
        assert ours.status == reference.status == outside * Status.OUTSIDE_RULES


@both
@pytest.mark.parametrize(
    "change",
    [
        lambda c: c.set_rest("u", np.nan),
        lambda c: c.set_rest("y", 1),
        lambda c: c.set_weights("u", weight=1, move_weight=-1),
        lambda c: c.set_weights("u", weight=np.inf, move_weight=2),
        lambda c: c.set_weights("y", weight=np.nan),
        lambda c: c.set_weights("y", weight=0),  # with no other weight, every plan would cost the same
        lambda c: c.set_weights("y", move_weight=1),
        lambda c: c.set_weights("z", weight=1),
        lambda c: c.set_limits("y", max=[1] * 19),
        lambda c: c.set_limits("y", max=[0.1] * 19 + [np.nan]),
        lambda c: c.set_limits("y", min=[0] * 19 + [3]),
        lambda c: c.set_limits("u", max=[1] * 20),
    ],
)
def test_a_bad_setting_changes_nothing(make, change):
    changed, untouched = (copy.deepcopy(adjustable(make)) for _ in range(2))
    with pytest.raises(ValueError):
        change(changed)
    for y in (0, 0.3):
        assert changed.step([y], [3], [0]) == untouched.step([y], [3], [0])


@cache
def adjustable(make):
    u, y = {"move_weight": 0, "max": 9}, {"min": -2, "max": 2, "scheduled": True}
    settings = {"disturbances": [Disturbance("z")], "tunable": True, "forecast": True, "control_horizon": 2}
    return make(loop([[lag(2, 5), lag(1, 3)]], u, y, **settings))


@both
def test_a_bad_forecast_keeps_the_value_before_it(make):
    spoilt, clean = (copy.deepcopy(adjustable(make)) for _ in range(2))
    forecast = np.repeat([0.0, 1], 10)
    assert spoilt.step([0], [0], np.where(np.arange(20) == 14, np.nan, forecast)) == clean.step(
        [0], [0], forecast
    )
    assert (spoilt.status, clean.status) == (Status.BAD_INPUT, Status.OK)
