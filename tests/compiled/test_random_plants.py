"""The generated C against the reference, whose solvers are DAQP, IPOPT and HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_specs import fuzzy_spec, linear_spec, moving_spec, ode_spec, with_features, with_upsets
from support import compiled, lag, loop, platform, study

from benchmarks.cases import example
from mpcgen import Economics, Fuzzy, Input, Output, Reference, Scenario, Status, StepResponse, simulate
from mpcgen.design.controller import design_controller
from mpcgen.passes.precision import precision_warnings
from mpcgen.resolve import resolve
from mpcgen.verification.agreement import compare

# `verify` allows the optimisers far more than they need on these plants.
ALLOWED = {"mpc-no": 1e-5, "nmpc": 2e-3}


def assert_agrees(spec, seed=1, precision="float64"):
    agreement = compare(spec, compiled(spec, precision, compact=seed % 3 == 0), precision)
    assert agreement.ok and not agreement.unconverged, str(agreement)
    assert agreement.difference <= ALLOWED.get(spec.algorithm, np.inf), str(agreement)


@pytest.mark.parametrize("seed", study([*range(10), 18], quick=range(4)))
def test_dmc(seed):
    assert_agrees(linear_spec(seed), seed)


@pytest.mark.parametrize("seed", study(range(5), quick=[0, 1]))
@pytest.mark.parametrize(
    "options",
    [{"solver": "analytic"}, {"hard": True}, {"algorithm": "gpc"}, {"algorithm": "state-space"}],
    ids=str,
)
def test_other_linear_controllers(options, seed):
    assert_agrees(linear_spec(seed, **options), seed)


@pytest.mark.parametrize("seed", study(range(6), quick=[0, 5]))
@pytest.mark.parametrize("algorithm", ["fdmc", "fdmc-sl", "fdmc-npl"])
def test_fuzzy_controllers(algorithm, seed):
    assert_agrees(fuzzy_spec(seed, algorithm, hard=algorithm != "fdmc" and seed == 5), seed)


@pytest.mark.parametrize(
    "options, seed",
    study(
        [
            *(({"algorithm": "state-space"}, seed) for seed in (*range(12), 28)),
            *(({"algorithm": name}, seed) for name in ("dmc", "gpc") for seed in range(6)),
            *(
                ({"algorithm": name, "solver": "analytic"}, seed)
                for name in ("dmc", "state-space")
                for seed in (1, 2)
            ),
            *(({"hard": True}, seed) for seed in (1, 2, 3, 19)),  # in 19, more rows meet than there are moves
        ],
        quick=[
            *(({"algorithm": name}, seed) for name in ("dmc", "gpc", "state-space") for seed in (1, 2)),
            ({"algorithm": "state-space"}, 28),
            ({"algorithm": "dmc", "solver": "analytic"}, 1),
            ({"hard": True}, 19),
        ],
    ),
    ids=str,
)
def test_the_additions_in_combination(options, seed):
    assert_agrees(with_features(linear_spec(seed, **options), seed), 3 * seed % 2 + 2)


@pytest.mark.parametrize("seed", study(range(4), quick=[1]))
@pytest.mark.parametrize("algorithm", ["fdmc", "fdmc-sl", "fdmc-npl", "mpc-no"])
def test_the_additions_in_combination_on_rules(algorithm, seed):
    spec = with_features(fuzzy_spec(seed, algorithm, smooth=algorithm == "mpc-no"), seed)
    samples = 28 if algorithm == "mpc-no" else 70
    assert_agrees(replace(spec, scenario=replace(spec.scenario, samples=samples)), seed)


@pytest.mark.parametrize("seed", study(range(4), quick=[1]))
@pytest.mark.parametrize("algorithm", ["dmc", "gpc", "state-space", "fdmc-npl"])
def test_the_additions_under_economics(algorithm, seed):
    spec = fuzzy_spec(seed, algorithm) if "fdmc" in algorithm else linear_spec(seed, algorithm)
    spec = with_features(spec, seed)
    sizes = np.array([signal.max - signal.nominal for signal in spec.inputs])
    prices = np.random.default_rng(seed).normal(size=len(sizes)) / sizes
    inputs = [replace(s, min=s.nominal - size) for s, size in zip(spec.inputs, sizes, strict=True)]
    spec = replace(spec, inputs=inputs, economics=Economics(lambda u, y, z: prices @ u))
    controller, reference = compiled(spec), Reference(spec)

    class Both:
        def reset(self, *point):
            controller.reset(*point), reference.reset(*point)

        def step(self, y, setpoint, z=None):
            u = controller.step(y, None, z)
            assert (np.abs(u - reference.step(y, None, z)) < 1e-6 * sizes).all()
            reference.track(u)
            return u

    simulate(spec, replace(spec.scenario, samples=25, settings={}), Both())


@pytest.mark.parametrize("seed", study(range(3), quick=[0]))
@pytest.mark.parametrize("smooth", [True, False])
def test_mpc_no_matches_ipopt_and_beats_npl(smooth, seed):
    spec = fuzzy_spec(seed, "mpc-no", smooth)
    assert_agrees(replace(spec, scenario=replace(spec.scenario, samples=20)), seed)


@pytest.mark.parametrize(
    "form, seed",
    study(
        [
            *(("equations", s) for s in (1, 2, 3, 11, 19, 24)),
            *(("triangle", s) for s in (6, 10, 14, 15)),
            ("gaussian", 7),
            ("by hand", 16),
            ("by hand", 11),
        ],
        quick=[("equations", 24), ("triangle", 6), ("triangle", 10), ("by hand", 16)],
    ),
)
def test_nmpc(form, seed):
    hard = seed % 5 == 4
    spec = (
        fuzzy_spec(seed, "nmpc", seed % 2 == 0)
        if form == "by hand"
        else ode_spec(seed, form != "equations" and form, hard)
    )
    assert_agrees(
        with_features(spec, seed) if seed % 4 >= 2 else spec, seed, "float32" if seed % 3 == 1 else "float64"
    )


@pytest.mark.parametrize(
    "form, seed",
    study(
        [
            # In 7, the disturbance cannot be told from an integrator's level, and is refused.
            *((form, seed) for form in ("transfer functions", "linearised") for seed in (0, 1, 3, 5, 6)),
            *(("equations", seed) for seed in (0, 1, 2, 3, 5)),
            *(("rules", seed) for seed in (3, 6, 10)),
        ],
        quick=[("transfer functions", 1), ("linearised", 3)],
    ),
)
def test_motion_estimates_and_angles_in_combination(form, seed):
    spec = moving_spec(form, seed)
    assert_agrees(replace(spec, scenario=replace(spec.scenario, samples=30)), seed)


# Each kind of controller, with seeds that float32 is enough for. A build warns of the others.
ON_A_CHIP = {
    "dmc": (linear_spec, [3, 1, 4]),
    "analytic": (lambda seed: linear_spec(seed, solver="analytic"), [4, 1]),
    "hard": (lambda seed: linear_spec(seed, hard=True), [2, 1, 4]),
    "gpc": (lambda seed: linear_spec(seed, "gpc"), [2, 1, 3]),
    "state-space": (lambda seed: linear_spec(seed, "state-space"), [3, 1]),
    "additions": (lambda seed: with_features(linear_spec(seed, "state-space"), seed), [3, 1, 2]),
    "upsets": (lambda seed: with_upsets(linear_spec(seed), seed), [4, 2, 3]),
    "fdmc": (lambda seed: fuzzy_spec(seed, "fdmc"), [2, 3]),
    "fdmc-sl": (lambda seed: fuzzy_spec(seed, "fdmc-sl"), [3, 2]),
    "fdmc-npl": (lambda seed: fuzzy_spec(seed, "fdmc-npl"), [2, 3]),
    "mpc-no": (lambda seed: fuzzy_spec(seed, "mpc-no", smooth=True), [2, 1]),
    "nmpc": (ode_spec, [1, 2]),
}


@pytest.mark.parametrize(
    "kind, seed",
    study(
        [(kind, seed) for kind, (_, seeds) in ON_A_CHIP.items() for seed in seeds],
        quick=[(kind, seeds[0]) for kind, (_, seeds) in ON_A_CHIP.items()],
    ),
)
def test_the_compact_code_in_float32(kind, seed):
    spec = ON_A_CHIP[kind][0](seed)
    scenario = replace(spec.scenario, samples=20 if kind == "mpc-no" else min(spec.scenario.samples, 70))
    agreement = compare(spec, compiled(spec, "float32", compact=True), "float32", scenario)
    assert agreement.difference <= 1e-4 and not agreement.unconverged, str(agreement)


@pytest.mark.parametrize("kind, seed", study([("hard", 3), ("gpc", 4)], quick=[("hard", 3)]))
def test_where_the_compact_code_needs_float64_the_build_says_so(kind, seed):
    spec = ON_A_CHIP[kind][0](seed)
    design = design_controller(resolve(spec), platform("float32", True))
    [warning] = precision_warnings(design, compiled(spec, "float32", compact=True))
    assert "float32 is not enough" in warning
    assert compare(spec, compiled(spec, compact=True), "float64").ok


@pytest.mark.parametrize("shape", study(["gaussian", "bell"], quick=["gaussian"]))
def test_mpc_no_on_the_polymer_reactor(shape):
    spec = example("polymer", "mpc-no")
    centers = {"molar_mass": [12988, 18903, 24747, 30820, 37207], "monomer": [-0.5, 0, 0.5]}
    model = Fuzzy.grid(spec.model.rules[0].model, centers, [1e10, 1e11, 1e12, 1e12, 1e12], shape)
    scenario = Scenario(samples=40, setpoints={"molar_mass": {0: 12000, 20: 39000}})
    assert_agrees(replace(spec, model=model, scenario=scenario))


@pytest.mark.parametrize("compact", [False, True])
def test_more_violations_than_the_working_set_holds(compact):
    spec = loop(u={"min": -1, "max": 1, "max_move": 0.1}, y={"min": -0.5, "max": 0.5}, prediction_horizon=200)
    scenario = Scenario(samples=50, loads={"y": {3: 2.7, 25: -4}})
    assert_agrees(replace(spec, scenario=scenario), seed=0 if compact else 1)


def test_nearly_singular_cost():
    limits = {"min": -1, "max": 1, "max_move": 0.25, "move_weight": 1e-7}
    spec = loop(
        [[lag(1, 5), lag(1.001, 5.01)]], inputs=[Input(name, **limits) for name in "ab"], y={"max": 1.2}
    )
    assert_agrees(replace(spec, scenario=Scenario(samples=40, setpoints={"y": {0: 1.5, 20: -3}})))


def test_a_large_plant_with_long_horizons():
    random = np.random.default_rng(0)
    gains = np.eye(12) + 0.1 * random.normal(size=(12, 12))
    spec = loop(
        [[lag(gain, random.uniform(5, 40), random.uniform(0, 5)) for gain in row] for row in gains],
        inputs=[Input(f"u{j}", min=-1, max=1, max_move=0.2, move_weight=1) for j in range(12)],
        outputs=[Output(f"y{i}", max=0.4) for i in range(12)],
        prediction_horizon=400,
        control_horizon=[1, 2, 4, 8],
        scenario=Scenario(samples=8, setpoints={"y0": 0.5, "y5": -2}),
    )
    assert_agrees(spec)


def test_the_iteration_cap_gives_a_safe_move_and_says_so():
    spec = replace(example("wood_berry"), max_iterations=2)
    run = simulate(spec, controller=compiled(spec))
    assert (run.status & Status.NOT_CONVERGED).any()
    assert np.abs(run.u).max() <= 0.35 and np.abs(np.diff(run.u, axis=0)).max() <= 0.05 + 1e-15
    assert run.y[-1] == pytest.approx(run.setpoint[-1], abs=3e-3)


@pytest.fixture(scope="module")
def column():
    spec = example("wood_berry")
    return compiled(spec), Reference(spec)


# Values on a coarse lattice make move limits, range limits and output limits meet exactly.
lattice = st.integers(-8, 8).map(lambda n: n * 0.05)
pairs = st.tuples(lattice, lattice)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(pairs, pairs, pairs, st.integers(0, 7)), min_size=1, max_size=5))
def test_degenerate_problems(column, samples):
    for controller in column:
        controller.reset([0, 0], [0, 0], [0])
    for u, y, setpoint, room in samples:
        for controller in column:
            controller.set_limits("reflux", min=0, max=room * 0.05)
            controller.track(u)
            controller.step(np.multiply(y, 5), np.multiply(setpoint, 20), [0])
        ours, reference = column
        assert ours.status == reference.status
        np.testing.assert_allclose(ours.plan, reference.plan, atol=1e-7)
        np.testing.assert_allclose(ours.prediction, reference.prediction, atol=1e-6)


@pytest.mark.parametrize("seed", study(range(12), quick=range(4)))
def test_the_target_equals_highs(seed):
    random = np.random.default_rng(seed)
    inputs, outputs = random.integers(1, 6, 2)
    # Small whole numbers make ties, parallel rows and corners where too many rows meet.
    whole = seed % 2 == 0
    gains = (
        random.integers(-2, 3, (outputs, inputs)) * 1.0 if whole else random.normal(size=(outputs, inputs))
    )
    gains[0, ~gains.any(axis=0)] = 1
    spec = loop(
        StepResponse([0.5 * gains, gains]),
        inputs=[Input(f"u{j}", min=-1, max=1, move_weight=1) for j in range(inputs)],
        outputs=[Output(f"y{i}", min=-1, max=1, margin=0.25 * (i % 2)) for i in range(outputs)],
        economics=Economics(lambda u, y, z: u[0]),
        prediction_horizon=3,
        control_horizon=1,
    )
    controllers = compiled(spec), Reference(spec)
    for _ in range(30):
        u, y, *prices = (
            random.integers(-3, 4, count) / 2 if whole else random.normal(size=count)
            for count in (inputs, outputs, inputs, outputs)
        )
        for controller in controllers:
            controller.set_prices(*prices)
            controller.reset(u, 2 * y)
            controller.step(2 * y)
            assert Status.NOT_CONVERGED not in controller.status
        np.testing.assert_allclose(controllers[0].target, controllers[1].target, atol=1e-7)
        np.testing.assert_allclose(controllers[0].target_inputs, controllers[1].target_inputs, atol=1e-7)
