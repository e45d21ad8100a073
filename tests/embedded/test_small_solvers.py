"""Firmware may leave out the dual method, or a table of directions. No move may depend on that."""

from dataclasses import replace

import numpy as np
import pytest
from random_specs import linear_spec, with_upsets
from support import compiled, loop, platform, study

from benchmarks import cases
from mpcgen import Status, simulate
from mpcgen.design.controller import design_controller
from mpcgen.emit.package import render_package
from mpcgen.resolve import resolve
from mpcgen.toolchain.cross import cross_compile
from mpcgen.toolchain.emulated import EmulatedController
from mpcgen.toolchain.targets import TARGETS

KIB = 1024


def package_of(spec):
    return render_package(design_controller(resolve(spec), platform("float32", True)))


def source_of(spec):
    return package_of(spec).files[f"{spec.name}.c"]


def sluggish(seed):
    """Each input needs the whole plan or more to cross its range. Just that much is degenerate."""
    spec, rng = linear_spec(seed), np.random.default_rng(seed)
    problem = resolve(spec)
    most = problem.input_span / len(problem.tuning.blocks) * rng.choice([1, 0.5, 0.37], len(spec.inputs))
    inputs = [
        replace(each, min=each.max - span, max_move=0.9999999 * move)
        for each, span, move in zip(spec.inputs, problem.input_span, most, strict=True)
    ]
    return with_upsets(replace(spec, inputs=inputs), seed)


def long_plan(seed):
    spec = linear_spec(seed)
    inputs = [
        replace(each, min=each.max - span, max_move=span / 3, move_weight=30 * np.max(each.move_weight))
        for each, span in zip(spec.inputs, resolve(spec).input_span, strict=True)
    ]
    outputs = [replace(s, weight=np.max(s.weight)) for s in spec.outputs]
    horizons = {"prediction_horizon": 36, "control_horizon": -(-24 // len(inputs)), "prediction_start": 1}
    return with_upsets(replace(spec, inputs=inputs, outputs=outputs, preview=False, **horizons), seed)


def largest_miss(spec, precision):
    """Of the chip's code from the host's, in ranges, while an operator meddles with limits and inputs."""
    chip, host, problem = compiled(spec, precision, compact=True), compiled(spec), resolve(spec)
    rng, misses = np.random.default_rng(0), []

    def meddle(u):
        j, span = rng.integers(len(u)), problem.input_span
        low = float(np.float32(u[j] + span[j] * rng.uniform(-0.5, 0.1)))
        limits = {"min": low, "max": low + span[j] * rng.choice([0, 0.3, 1])}
        limits["max_move"] = span[j] * rng.choice([0, 0.03, 10])
        for each in (chip, host):
            each.set_limits(spec.inputs[j].name, **limits)

    class Both:
        def reset(self, *point):
            chip.reset(*point), host.reset(*point)

        def step(self, *sample):
            sample = [None if each is None else np.asarray(each, precision).astype(float) for each in sample]
            u = chip.step(*sample)
            misses.append(np.abs(u - host.step(*sample)) / problem.input_span)
            assert Status.NOT_CONVERGED not in chip.status
            if len(misses) > 40 and len(misses) % 6 == 0:
                meddle(u)
            applied = u + problem.input_span * rng.choice([0] * 9 + [0.05], len(u))
            for each in (chip, host):
                each.track(applied.astype(precision).astype(float))
            return u

    simulate(spec, spec.scenario, Both())
    return np.max(misses)


@pytest.mark.parametrize("seed", study(range(5), quick=[1, 2]))
def test_the_primal_method_alone_makes_the_same_moves(seed):
    spec = sluggish(seed)
    assert "solve_dual" not in source_of(spec)
    assert largest_miss(spec, "float64") < 1e-8
    assert largest_miss(spec, "float32") < 1e-4


@pytest.mark.parametrize("seed", study([1, 2, 3], quick=[2]))
def test_one_table_of_directions_makes_the_same_moves(seed):
    spec = long_plan(seed)
    assert "solve_dual" in source_of(spec) and "move_direction" not in source_of(spec)
    assert largest_miss(spec, "float64") < 1e-8
    assert largest_miss(spec, "float32") < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, flash", [("wood_berry", 20 * KIB), ("shell", 32 * KIB), ("polymer", 20 * KIB)]
)
def test_flash(name, flash):
    assert cross_compile(package_of(cases.example(name)), TARGETS["cortex-m4f"]).footprint.flash <= flash


@pytest.mark.slow
def test_the_slowest_steps_of_wood_berry():
    """With this seed, DAQP's slowest QP takes 286,000 cycles, and 1,095,000 under upsets."""
    spec = cases.example("wood_berry")
    package = package_of(spec)
    firmware = cross_compile(package, TARGETS["cortex-m4f"])
    workload = replace(cases.with_noise(spec, cases.workload("wood_berry", spec, 3)), seed=3)
    for scenario, most in ((workload, 75_000), (cases.with_upsets(spec, workload, 400, 3), 420_000)):
        controller = EmulatedController(package, firmware)
        simulate(spec, scenario, controller)
        assert max(controller.cycles) <= most


@pytest.mark.slow
def test_the_slowest_step_of_polymer():
    """Leaving the dual method out must not cost time. The first release, which has it, takes 33,200."""
    spec = cases.example("polymer")
    package = package_of(spec)
    controller = EmulatedController(package, cross_compile(package, TARGETS["cortex-m4f"]))
    simulate(spec, replace(cases.workload("polymer", spec), samples=400), controller)
    assert max(controller.instructions) <= 30_500


@pytest.mark.slow
def test_two_moves_on_rules_need_no_dual_method():
    spec = cases.example("polymer")
    noisy = cases.with_noise(spec, cases.workload("polymer", spec, 1))
    upsets = cases.with_upsets(spec, noisy, 400)
    assert "solve_dual" not in source_of(spec)
    chip, host = (simulate(spec, upsets, compiled(spec, compact=each)).u for each in (True, False))
    assert np.abs(chip - host).max() < 1e-10


def test_a_name_may_begin_one_of_the_work_spaces_members():
    controller = compiled(loop(name="own", u={"min": -1, "max": 0.01}))  # as in own_row
    assert controller.step([0], [1]) == pytest.approx([0.01])
