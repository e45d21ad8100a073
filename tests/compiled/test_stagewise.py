"""The stagewise solver against DAQP on the condensed problem, and where the compiler chooses it."""

from dataclasses import replace

import casadi
import numpy as np
import pytest
from random_specs import long_spec, ode_spec
from support import compiled, lag, loop, platform, stagewise, study
from test_safety import SANITIZED, torture

from benchmarks import masses
from benchmarks.cases import example
from mpcgen import Input, Kalman, Limit, Output, Reference, Scenario, Spec, StateSpace, Status, simulate
from mpcgen.design.controller import design_controller
from mpcgen.formulation.banded import banded_basis, diagonals
from mpcgen.resolve import resolve
from mpcgen.verification.agreement import compare


def designed(spec, compact=False):
    return design_controller(resolve(spec), platform("float32" if compact else "float64", compact))


def is_stagewise(spec, compact=False):
    return designed(spec, compact).is_stagewise


def forced(spec, *arguments):
    with stagewise():
        assert is_stagewise(spec)
        return compiled(spec, *arguments)


@pytest.mark.parametrize(
    "size, precision, allowed",
    study(
        [((6, 10), "float64", 1e-9), ((6, 10), "float32", 2e-5), ((9, 12), "float64", 1e-9)],
        quick=[((6, 10), "float64", 1e-9), ((6, 10), "float32", 2e-5)],
    ),
    ids=str,
)
def test_the_masses_get_the_moves_of_daqp(size, precision, allowed):
    spec = masses.masses(*size)
    assert is_stagewise(spec)
    states, inputs = masses.kicked(compiled(spec, precision, precision == "float32"), size[0], 30, 3)
    posed = masses.condensed(*size, states)
    rows, unknowns = posed.matrix[0].shape
    hessian = casadi.diagcat(posed.hessian[0], casadi.DM.eye(rows) * masses.LIMIT_WEIGHT)
    matrix = casadi.DM(np.hstack([posed.matrix[0], np.eye(rows)]))
    solver = casadi.conic("qp", "daqp", {"h": hessian.sparsity(), "a": matrix.sparsity()})
    for linear, upper, lower, u in zip(posed.linear, posed.upper, posed.lower, inputs, strict=True):
        bounds = np.append(upper[:unknowns], np.full(rows, np.inf))
        sides = {"lbx": -bounds, "ubx": bounds, "lba": lower[unknowns:], "uba": upper[unknowns:]}
        best = solver(h=hessian, a=matrix, g=np.pad(linear, (0, rows)), **sides)["x"]
        assert np.abs(best.full().ravel()[: len(u)] - u).max() < allowed
    assert np.mean(np.abs(inputs) > masses.TENSION - 1e-6) > 0.2


@pytest.mark.parametrize(
    "seed, precision",
    study(
        [*((seed, "float64") for seed in (0, 11, 14, 29, 34)), (14, "float32"), (24, "float32")],
        quick=[(11, "float64"), (14, "float64"), (24, "float32")],
    ),
)
def test_random_plants_get_the_references_moves(seed, precision):
    spec = long_spec(seed)
    spec = replace(spec, scenario=replace(spec.scenario, samples=40))
    agreement = compare(spec, forced(spec, precision, seed % 2 == 0), precision)
    assert agreement.ok and not agreement.unconverged, str(agreement)
    assert agreement.difference < {"float64": 1e-8, "float32": 1e-5}[precision]


@pytest.mark.parametrize("name", study(["cart_pole", 2], quick=[2]))
def test_nmpc_gets_the_condensed_solvers_moves(name):
    """The rounds are the same, and only their QP is not. The condensed one is tested against IPOPT."""
    spec = example(name) if isinstance(name, str) else ode_spec(name)
    spec = replace(
        spec, model=replace(spec.model, output_delay=0), scenario=replace(spec.scenario, samples=40)
    )
    with stagewise(False):
        condensed = simulate(spec, controller=compiled(spec))
    run = simulate(spec, controller=forced(spec))
    assert np.abs((run.u - condensed.u) / resolve(spec).input_span).max() < 1e-7
    assert np.array_equal(run.status, condensed.status)


def short(spec, horizon=5):
    return replace(spec, prediction_horizon=horizon, control_horizon=horizon - 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make, precision, compact, flags",
    [
        (lambda: short(long_spec(65), 8), "float64", False, [*SANITIZED, "-march=native"]),
        (lambda: short(two_heaters()), "float32", True, SANITIZED),
        (lambda: short(two_heaters()), "float32", False, ["-O1", "-ffast-math"]),
        (
            lambda: short(example("cart_pole"), 3),
            "float64",
            True,
            ["-O0", "-fsanitize=bounds", "-fno-sanitize-recover=all"],
        ),
    ],
)
def test_no_sample_or_setting_makes_a_move_unsafe(make, precision, compact, flags, tmp_path):
    with stagewise():
        assert is_stagewise(make(), compact)
        torture(make(), tmp_path, precision, compact, flags)


@pytest.mark.parametrize("flag", study(["-DTIMED_PORTABLE", "-march=native"], quick=["-march=native"]))
def test_every_vector_width_gives_the_same_moves(flag):
    spec = masses.masses(5, 16)
    usual, other = (
        masses.kicked(forced(spec, "float64", False, f"-O0 {f}"), 5, 20, 0)[1] for f in ("", flag)
    )
    assert np.abs(usual - other).max() < 1e-9


def pendulum(horizon, force=20.0):
    """Upright. Its fall grows by 1e10 over 100 samples."""
    return Spec(
        name="pendulum",
        sample_time=0.05,
        model=StateSpace(
            [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 21.6, 0]], [0, 1, 0, -2], np.eye(4)
        ),
        inputs=[Input("force", min=-force, max=force, move_weight=0.01)],
        outputs=[
            Output("x", max=1.05),
            Output("v", weight=0),
            Output("angle", min=-0.15, max=0.15),
            Output("w", weight=0),
        ],
        algorithm="state-space",
        kalman=Kalman(measurement_noise=0, load_noise=0),
        prediction_horizon=horizon,
        control_horizon=horizon,
        scenario=Scenario(samples=25, setpoints={"x": {1: 1.0}}),
    )


@pytest.mark.parametrize("precision, allowed", [("float64", 1e-9), ("float32", 1e-5)])
def test_an_unstable_plant_keeps_its_digits_over_a_long_horizon(precision, allowed):
    spec = pendulum(100, 1.5)
    assert is_stagewise(spec)
    agreement = compare(spec, compiled(spec, precision), precision)
    assert agreement.ok and not agreement.unconverged and agreement.difference < allowed, str(agreement)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_fall_that_no_force_can_stop_is_fought_and_leaves_no_trace(precision):
    controller, fresh = (compiled(pendulum(100, 1.5), precision) for _ in range(2))
    for _ in range(3):
        assert controller.step([0, 0, 0.6, 0], np.zeros(4)) == pytest.approx([1.5], abs=0.01)
        assert controller.status & Status.NOT_CONVERGED or controller.plan[0] == pytest.approx([1.5])
    for _ in range(3):
        controller.track([0])
        fresh.track([0])
        moves = [each.step([0, 0, 0.01, 0], np.zeros(4)) for each in (controller, fresh)]
    assert controller.status == Status.OK and moves[0] == pytest.approx(moves[1], abs=1e-5)


def two_heaters():
    return Spec(
        name="heaters",
        sample_time=1,
        model=[[lag(2, 6), lag(0.5, 9)], [lag(0.4, 8), lag(1.5, 5)]],
        inputs=[Input(name, min=0, max=2, max_move=3, move_weight=0.5, nominal=0.5) for name in "ab"],
        outputs=[Output("left", max=1.5), Output("right")],
        limits=[Limit("supply", {"a": 1, "b": 1}, max=2)],
        algorithm="state-space",
        prediction_horizon=20,
        control_horizon=20,
    )


def test_limits_that_change_at_run_time_are_those_of_the_reference():
    spec = two_heaters()
    controllers = forced(spec), Reference(spec)
    events = {
        3: lambda c: c.set_limits("a", max_move=0.1),
        5: lambda c: c.set_limits("b", max_move=0.15),
        8: lambda c: c.set_limits("supply", max=0.7),  # out of reach for some samples
        14: lambda c: c.track([3.1, -0.6]),  # outside both ranges
        24: lambda c: c.set_limits("supply", max=np.inf),
        28: lambda c: c.set_limits("left", max=np.inf),
    }
    seen = set()
    for k in range(34):
        for controller in controllers:
            events.get(k, lambda c: None)(controller)
            controller.step([0.05 * k, 0.02 * k], [2, 1.5])
        ours, theirs = controllers
        assert ours.status == theirs.status and ours.binding == theirs.binding, k
        assert np.abs(ours.plan - theirs.plan).max() < 1e-6, k
        assert np.abs(ours.prediction - theirs.prediction).max() < 1e-6, k
        seen.add(ours.status)
    assert any(status & Status.INPUT_LIMIT for status in seen)


@pytest.mark.parametrize(
    "a",
    [
        masses.plant(5)[0],
        np.eye(4) + np.eye(4, k=1),  # a chain of integrators cannot be set apart
        np.diag([0.9, 0.9 + 1e-9, 0.5, 0.0]) + np.eye(4, k=1),
        np.random.default_rng(0).normal(size=(9, 9)) / 3,
    ],
)
def test_the_banded_basis_is_the_same_model(a):
    rows, banded = banded_basis(a, np.ones((len(a), 1)), np.eye(len(a)), 300.0)
    assert np.abs(rows @ a - banded @ rows).max() < 1e-13 and np.linalg.cond(rows) < 1200
    entries, below = diagonals(banded)
    assert below <= 1 and np.square(entries).sum() == pytest.approx(np.square(banded).sum())
    assert len(entries) <= (3 if len(a) > 4 else 4)


def test_the_released_examples_keep_the_condensed_solver():
    on_states = map(example, ("aircraft", "heated_zone", "quadcopter", "servo"))
    assert not any(is_stagewise(spec, compact) for spec in on_states for compact in (False, True))


def test_what_only_the_condensed_solver_holds_keeps_it():
    spec = masses.masses(4, 30)
    first, *others = spec.outputs
    assert is_stagewise(spec)
    for changes in (
        {"tunable": True},
        {"max_iterations": 20},
        {"outputs": [replace(first, hard=True), *others]},
        {"inputs": [replace(signal, min_move=0.01) for signal in spec.inputs]},
    ):
        assert not is_stagewise(replace(spec, **changes)), changes
    assert not is_stagewise(replace(pendulum(100), control_horizon=60))  # the fall would grow unchecked


@pytest.mark.parametrize(
    "make",
    [
        lambda n: masses.masses(6, n),
        lambda n: loop(
            y={"max": 1},
            u={"max": 1, "max_move": 0.1},
            algorithm="state-space",
            prediction_horizon=3 * n,
            control_horizon=3 * n,
        ),
    ],
)
def test_ten_times_the_horizon_takes_at_most_ten_times_the_memory(make):
    def memory(horizon):
        design = designed(make(horizon), compact=True)
        return np.array([design.state_size, sum(t.values.size for part in design.parts for t in part.tables)])

    with stagewise():
        assert np.all(memory(120) < 10 * memory(12))


def test_a_long_plan_on_a_tariff_has_the_condensed_solvers_bill():
    spec = example("heat_pump")
    spec = replace(spec, control_horizon=32, outputs=[replace(spec.outputs[0], rank=None)])
    spec = replace(spec, scenario=replace(spec.scenario, samples=40))
    with stagewise(False):
        condensed = simulate(spec, controller=compiled(spec))
    assert np.abs(simulate(spec, controller=forced(spec)).u - condensed.u).max() < 1e-6
