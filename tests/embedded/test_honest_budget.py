"""A budget cuts no step that fits, a cut step keeps the outputs' limits, and float32 raises no false flag."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from embedded_support import example
from random_specs import linear_spec, with_ranks
from support import compiled

from benchmarks.budget import beyond, buck, motor, run_under
from mpcgen import Output, StateSpace, Status, build, simulate
from mpcgen.design.solve.qp.fallback import _first_sample

pytestmark = pytest.mark.usefixtures("embedded_extra", "unoptimised")


@pytest.mark.slow
def test_a_third_more_than_the_slowest_step_cuts_none():
    free, slowest = run_under(buck(), None)
    held, most = run_under(buck(), slowest * 4 // 3)
    assert not (held.status & Status.NOT_CONVERGED).any() and held.u == pytest.approx(free.u, abs=1e-5)
    assert most < 1.12 * slowest


@pytest.mark.slow
def test_steps_that_are_cut_on_end_keep_the_currents_and_do_not_blame_float32(tmp_path):
    spec = motor()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        controller = build(spec, tmp_path, target="cortex-m4f", max_instructions=10_000).Controller()
    run, free = simulate(spec, controller=controller), simulate(spec, controller=compiled(spec))
    cut = run.status & Status.NOT_CONVERGED > 0
    assert np.convolve(cut, np.ones(20)).max() == 20 and beyond(spec, run) < 0.01
    assert run.iae.sum() < 1.05 * free.iae.sum()
    assert ["steps short" in str(each.message) for each in said] == [True]


@pytest.mark.parametrize(
    ("response", "first"),
    [
        ([0.3, 0.5, 0.7, 0.8, 0.9], 0),
        ([0, 0, 0.3, 0.5, 0.7], 2),
        ([1, 4, 9, 16, 25, 36], 2),
        ([-0.2, -0.1, 0.3, 0.6, 0.9, 1], 2),
        ([0.6, 1, 0.6, -0.6, -1.01], 0),
    ],
    ids=["a lag", "a dead time", "a slow start", "an inverse response", "a resonance"],
)
def test_a_cut_step_guards_the_first_sample_that_a_stable_loop_can_hold(response, first):
    assert _first_sample(np.array(response)[:, None]) == first


def octagon():
    """The motor, with its voltages held inside an octagon by outputs that only repeat them."""
    spec, angles, side = motor(), np.pi / 4 * np.arange(4), 17 * np.cos(np.pi / 8)
    normals = np.c_[np.cos(angles), np.sin(angles)]
    sides = [
        Output(f"side{i}", weight=0, min=-side, max=side, nominal=15 * normal[1], measured=False)
        for i, normal in enumerate(normals)
    ]
    return replace(
        spec,
        model=StateSpace(spec.model.A, spec.model.B, np.eye(6, 2), np.vstack([np.zeros((2, 2)), normals])),
        inputs=[replace(u, min=-17, max=17, move_weight=0.002) for u in spec.inputs],
        outputs=[replace(y, hard=True) for y in (*spec.outputs, *sides)],
        prediction_horizon=10,
        control_horizon=6,
    )


def hard_aircraft():
    spec = example("aircraft")
    return replace(spec, outputs=[replace(spec.outputs[0], hard=True), spec.outputs[1]])


@pytest.mark.parametrize(
    "make",
    [
        octagon,
        hard_aircraft,
        lambda: with_ranks(linear_spec(6), 6),
        lambda: with_ranks(linear_spec(29, "state-space"), 29),
    ],
    ids=["an octagon", "an unstable plant", "a ranked sum", "a weak input in a joint limit"],
)
def test_float32_sets_no_flag_that_float64_does_not(make):
    spec = make()
    single, double, false = compiled(spec, "float32"), compiled(spec), []

    class Both:
        def reset(self, *point):
            single.reset(*point), double.reset(*point)

        def step(self, *sample):
            sample = [np.float32(each) for each in sample]
            u, _ = single.step(*sample), double.step(*sample)
            false.append(int(single.status) & ~int(double.status))
            double.track(u)
            return u

    simulate(spec, None, Both())
    assert len(false) == spec.scenario.samples and not any(false)
