"""Limits in their order of priority."""

from dataclasses import replace

import casadi
import numpy as np
import pytest
from random_specs import fuzzy_spec, linear_spec, ode_spec, with_features, with_ranks
from support import both, compiled, lag, loop, study

from benchmarks.cases import example
from mpcgen import Input, Limit, Ode, Output, Scenario, Status, StepResponse, TransferFunction, simulate
from mpcgen.analysis.advice import advise
from mpcgen.resolve import resolve
from mpcgen.verification.agreement import compare

each_build = pytest.mark.parametrize(
    "precision, compact, rounding", [("float64", False, 1e-9), ("float32", True, 1e-4)]
)


@each_build
def test_a_violation_within_the_dead_time_excuses_no_later_one(precision, compact, rounding):
    limits = {"max": 10, "hard": True, "limit_weight": 10}
    spec = loop(lag(2, 10, 3), {"min": 0, "max": 100}, limits, prediction_horizon=40, model_horizon=300)
    scenario = Scenario(samples=200, setpoints={"y": 25}, loads={"y": {100: 0.5}})
    run = simulate(spec, scenario, compiled(spec, precision, compact))
    assert run.y[100:104, 0] == pytest.approx(10.5, abs=1e-4) and run.status[100] == Status.OUTPUT_LIMIT
    assert run.y[104:].max() < 10 + rounding and run.y[-1, 0] == pytest.approx(10, abs=rounding)


@each_build
@pytest.mark.parametrize("ranks", [(1, 1), (1, 2), (2, 1)])
def test_a_limit_that_cannot_be_met_softens_no_other(ranks, precision, compact, rounding):
    spec = loop(
        [[lag(1, 5), 0], [0, lag(1, 5)]],
        inputs=[Input("heater", min=0, max=300, move_weight=1), Input("pump", min=0, max=5, move_weight=1)],
        outputs=[
            Output("heat", max=120, rank=ranks[0], limit_weight=5),
            Output("level", min=8, rank=ranks[1]),
        ],
        model_horizon=150,
    )
    scenario = Scenario(samples=100, setpoints={"heat": 200, "level": 0})
    run = simulate(spec, scenario, compiled(spec, precision, compact))
    allowed = max(1e-5, 10 * rounding)
    assert run.y[-1] == pytest.approx([120, 5], abs=allowed) and run.y.max() < 120 + allowed
    assert (run.status == Status.OUTPUT_LIMIT).all()


@both
@pytest.mark.parametrize("skin, outlet, settled", [(1, 2, 50), (2, 1, 60), (1, None, 50), (1, 1, 52)])
def test_rank_beats_weight_and_weight_decides_within_a_rank(make, skin, outlet, settled):
    spec = loop(
        [[lag(2, 6)], [lag(1, 6)]],
        {"min": 0, "max": 100},
        outputs=[
            Output("skin", max=100, rank=skin, limit_weight=1e-3 if (outlet or 9) > skin else 1e6),
            Output("outlet", min=60, rank=outlet, limit_weight=1e6 if (outlet or 9) >= skin else 1e-3),
        ],
        model_horizon=150,
    )
    run = simulate(spec, Scenario(samples=25), make(spec))
    assert run.y[-1, 1] == pytest.approx(settled, abs=1e-6)


@pytest.mark.parametrize("moves", [5, 20, 30])
def test_an_inverse_response_gets_no_violent_moves(moves):
    """With 30 moves, some of 1e11 would hold the limit."""
    model = TransferFunction([-4, 2], [20, 12, 1])
    horizons = {"prediction_horizon": 30, "control_horizon": moves, "model_horizon": 200}
    spec = loop(model, y={"max": 10, "rank": 1}, **horizons)
    run = simulate(spec, Scenario(samples=200, setpoints={"y": 9.9}, loads={"y": {100: 1}}), compiled(spec))
    assert np.abs(np.diff(run.u[99:], axis=0)).max() < 5 and run.y[100:].max() < 11.5
    assert run.y[112:].max() < 10.01 and 9.9 < run.y[-1, 0] < 10
    assert advise(resolve(spec)) == []


def test_a_horizon_too_short_for_that_is_warned_of():
    model = TransferFunction([-8, 2], [50, 15, 1])
    spec = loop(model, y={"max": 10, "rank": 1}, control_horizon=20, model_horizon=200)
    [warning] = advise(resolve(spec))
    assert "'y' has an inverse response" in warning


def test_a_ranked_zone_in_small_units_leaves_the_default_tuning_brisk():
    def move_weight(*others):
        outputs = [Output("level"), *others]
        model = [[lag(0.1, 8)], [lag(9000, 2)]][: len(outputs)]
        spec = loop(model, {"min": -10, "max": 10, "move_weight": None}, outputs=outputs)
        return resolve(spec).tuning.least_move_weight[0]

    assert move_weight() < move_weight(Output("pressure", weight=0, max=8e4, rank=1)) < 2 * move_weight()


def least_violations(rows, low, high, rank, move_limit):
    """Of each rank in turn, by a sequence of QPs in IPOPT, with no part of the cost in them."""
    solver = casadi.Opti()
    moves, slack = solver.variable(rows.shape[1]), solver.variable(len(rows))
    solver.subject_to([solver.bounded(-move_limit, moves, move_limit), slack >= 0])
    solver.subject_to([rows @ moves <= high + slack, rows @ moves >= low - slack])
    solver.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-12})
    for stage in sorted(set(rank)):
        own = slack[np.flatnonzero(rank == stage)]
        solver.minimize(casadi.sumsqr(own))
        reached = solver.solve().value(own)
        solver.subject_to(own <= reached + 1e-7)
        yield np.linalg.norm(reached)


@pytest.mark.parametrize("seed", study(range(8), quick=[0, 1]))
def test_each_rank_is_violated_least(seed):
    random, horizon, moves = np.random.default_rng(seed), 8, 3
    steps = np.cumsum(random.normal(size=(horizon, 3, 3)) * 0.7 ** np.arange(horizon)[:, None, None], axis=0)
    steps[:, 2] = steps[:, 1] if seed % 2 else steps[:, 2]  # two outputs that are the same
    ranks = random.permutation([1, 2, 2 + seed // 2 % 2])
    spec = loop(
        StepResponse(steps),
        inputs=[Input(f"u{j}", max_move=1, move_weight=0.1) for j in range(3)],
        outputs=[Output(f"y{o}", min=-1, max=1, rank=ranks[o], limit_weight=1) for o in range(3)],
        prediction_horizon=horizon,
        control_horizon=moves,
    )
    controller, rank = compiled(spec), np.tile(ranks, horizon)
    rows = np.block([[steps[p - m] * (p >= m) for m in range(moves)] for p in range(horizon)])
    for y in 3 * random.normal(size=(4, 3)):
        controller.reset([0, 0, 0], y)
        controller.step(y, 5 * random.normal(size=3))
        beyond = (np.abs(controller.prediction) - 1).clip(0).ravel()
        best = least_violations(rows, np.tile(-1 - y, horizon), np.tile(1 - y, horizon), rank, 1)
        assert [np.linalg.norm(beyond[rank == r]) for r in sorted(set(rank))] == pytest.approx(
            list(best), abs=1e-3
        )


KINDS = {
    "dmc": linear_spec,
    "gpc": lambda seed: linear_spec(seed, "gpc"),
    "state-space": lambda seed: with_features(linear_spec(seed, "state-space"), seed),
    "fdmc-npl": lambda seed: fuzzy_spec(seed, "fdmc-npl"),
    "mpc-no": lambda seed: fuzzy_spec(seed, "mpc-no", smooth=True),
    "nmpc": ode_spec,
}


@pytest.mark.parametrize(
    "kind, seed, precision, allowed",
    study(
        [
            *(("dmc", seed, "float64", 2e-8) for seed in (6, 10, 16, 26)),  # in 16, a weak row can be held
            *(("dmc", seed, "float32", 1e-4) for seed in (6, 16)),
            *(("gpc", seed, "float64", 2e-8) for seed in (15, 19)),
            *(("state-space", seed, "float64", 2e-8) for seed in (1, 4)),
            ("fdmc-npl", 1, "float64", 2e-8),
            ("mpc-no", 2, "float64", 1e-7),
            ("nmpc", 1, "float64", 1e-4),
        ],
        quick=[
            ("dmc", 16, "float64", 2e-8),
            ("dmc", 6, "float32", 1e-4),
            ("state-space", 4, "float64", 2e-8),
        ],
    ),
)
def test_conflicting_duplicate_and_degenerate_limits(kind, seed, precision, allowed):
    spec = with_ranks(KINDS[kind](seed), seed)
    scenario = replace(spec.scenario, samples=25 if kind in ("mpc-no", "nmpc") else 40)
    agreement = compare(spec, compiled(spec, precision, compact=seed % 3 == 0), precision, scenario)
    assert agreement.difference <= allowed and not agreement.unconverged, str(agreement)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_ranks_on_a_curved_plant(precision):
    """The second tank's limit needs more flow than the first tank can take. The third loop is apart."""
    tanks = Ode(
        lambda x, u, z: [
            (u[0] - x[0] ** 0.5) / 3,
            (x[0] ** 0.5 - 2 * x[1] ** 0.5) / 3,
            (u[1] ** 3 - x[2]) / 5,
        ],
        lambda x, u, z: x,
        guess=[1, 0.25, 1],
    )
    spec = loop(
        tanks,
        inputs=[
            Input(name, min=0.2, max=4, nominal=1, max_move=0.5, move_weight=1) for name in ("feed", "heat")
        ],
        outputs=[
            Output("first", max=4, rank=1),
            Output("second", min=2, rank=2),
            Output("other", max=9, rank=3),
        ],
        algorithm="nmpc",
    )
    scenario = Scenario(samples=120, setpoints={"other": {0: 20, 70: 3}})
    run = simulate(spec, scenario, compiled(spec, precision))
    assert run.y[69, 2] == pytest.approx(9, abs=1e-4) and run.y[-1] == pytest.approx([4, 1, 3], abs=1e-3)
    assert (run.y.max(axis=0)[::2] < [4.001, 9.001]).all() and (run.status == Status.OUTPUT_LIMIT).all()


@pytest.mark.parametrize("joint", [False, True])
def test_an_unstable_plant_is_stopped_before_any_rank_is_met(joint):
    spec = example("aircraft")
    attack, pitch = spec.outputs
    outputs = [replace(attack, rank=1), replace(pitch, max=5, min=None, rank=2)]
    limits = [Limit("pump", {signal.name: 1 for signal in spec.inputs}, min=-12, max=12)] * joint
    spec = replace(spec, outputs=outputs, limits=limits, prediction_horizon=40, control_horizon=4)
    scenario = replace(spec.scenario, samples=60, loads={attack.name: {20: 0.6}})
    agreement = compare(spec, compiled(spec), "float64", scenario)
    assert agreement.difference < 1e-7 and not agreement.unconverged, str(agreement)
