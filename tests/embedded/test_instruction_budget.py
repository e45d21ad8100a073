"""A budget of instructions, tried on samples that its pricing has not seen."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from embedded_support import example, example_path, succeed, write_package
from sharing import shared
from support import STRICT, compiled

from benchmarks import cases
from mpcgen import Limit, Scenario, Status, build, simulate
from mpcgen.build import prepare
from mpcgen.cli import main
from mpcgen.resolve import resolve
from mpcgen.spec.errors import SpecError, SpecWarning
from mpcgen.toolchain.emulated import EmulatedController

pytestmark = pytest.mark.usefixtures("embedded_extra", "unoptimised")
M4F = ["--target", "cortex-m4f"]


def prepared(name, budget, target="cortex-m4f"):
    """Without its design, whose equations cannot be pickled."""
    key = "prepared", name, budget, target
    return shared(key, lambda: replace(prepare(example(name), None, target, budget), design=None))


def controller_of(*build):
    return EmulatedController(prepared(*build).package, prepared(*build).firmware)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "budget", "target"),
    [
        ("shell", 150_000, "cortex-m4f"),
        ("small_mimo", 12_000, "rv32imfc"),
        ("furnace", 45_000, "cortex-m7"),
        ("cone", 150_000, "cortex-m4f"),
    ],
)
def test_no_sample_overruns_it_and_every_move_is_safe(name, budget, target, tmp_path):
    controller, problem, random = (
        controller_of(name, budget, target),
        resolve(example(name)),
        np.random.default_rng(7),
    )
    nominal, inputs = problem.nominal, problem.spec.inputs
    low, high = np.array([[s.min for s in inputs], [s.max for s in inputs]], dtype=np.float32)
    for k in range(500):
        if k % random.integers(1, 12) == 0:
            size = random.choice([0.1, 1, 3, 1e4])
            y, wanted = nominal.y + size * problem.output_span * random.uniform(-1, 1, (2, len(nominal.y)))
            y[0] = random.choice([y[0]] * 6 + [np.nan, 1e35])
        u = controller.step(y, None if problem.has_target else wanted, nominal.z)
        assert (low <= u).all() and (u <= high).all()
    assert max(controller.instructions) <= budget
    for file in (f"{name}.c", f"{name}.h"):
        (tmp_path / file).write_text(prepared(name, budget, target).package.files[file])
    succeed("cc", "-std=c99", *STRICT, "-c", f"{name}.c", cwd=tmp_path)


@pytest.mark.slow
def test_ranks_and_a_joint_limit_keep_a_budget():
    spec, budget = example("wood_berry", control_horizon=4, prediction_horizon=20), 300_000
    outputs = [replace(output, rank=rank) for rank, output in enumerate(spec.outputs, 1)]
    spec = replace(spec, outputs=outputs, limits=[Limit("duty", {"reflux": 1, "steam": 2}, -0.3, 0.3)])
    built, exact, flags = prepare(spec, None, "cortex-m4f", budget), compiled(spec, "float32", True), []
    held = EmulatedController(built.package, built.firmware)

    class Both:
        def reset(self, *point):
            held.reset(*point), exact.reset(*point)

        def step(self, *sample):
            u, wanted = held.step(*sample), exact.step(*sample)
            flags.append(held.status)
            assert Status.NOT_CONVERGED in held.status or u == pytest.approx(wanted, abs=1e-6)
            exact.track(u)
            return u

    run = simulate(spec, cases.with_upsets(spec, spec.scenario, 400), Both())
    assert max(held.instructions) <= budget and np.abs(run.u @ [1, 2]).max() == pytest.approx(0.3, abs=4e-7)
    assert not any(Status.INPUT_LIMIT in each for each in flags)
    assert flags.count(Status.OUTPUT_LIMIT) > 20 and any(Status.NOT_CONVERGED in each for each in flags)


@pytest.mark.slow
def test_a_start_in_motion_keeps_the_budget():
    spec, budget = example("batch_reactor"), 400_000
    held, free = (controller_of("batch_reactor", each, "cortex-m4f") for each in (budget, None))
    scenario = replace(spec.scenario, samples=120, state=[10, 10, 2, 0, 60, 90])
    runs = [simulate(spec, scenario, controller) for controller in (held, free)]
    assert runs[0].iae == pytest.approx(runs[1].iae, rel=0.01)
    for y in (20, 95, np.nan, 1e4):
        held.reset([70], [y], at_rest=False)
        assert all(20 <= held.step([60], [95])[0] <= 120 for _ in range(5))
    assert max(held.instructions) <= budget < max(free.instructions)


@pytest.mark.slow
def test_shell_is_controlled_as_well_within_its_budget():
    spec = example("shell")
    scenario = cases.with_upsets(spec, cases.with_noise(spec, cases.workload("shell", spec)))
    held, free = controller_of("shell", 150_000, "cortex-m4f"), controller_of("shell", None)
    runs = [simulate(spec, scenario, controller) for controller in (held, free)]
    assert max(held.instructions) <= 150_000 < max(free.instructions) / 10
    assert runs[0].iae.sum() == pytest.approx(runs[1].iae.sum(), rel=0.02)
    assert (runs[0].status & Status.NOT_CONVERGED).any() and not (runs[1].status & Status.NOT_CONVERGED).any()


@pytest.mark.slow
def test_a_step_is_exact_or_flagged_and_the_next_ones_carry_on():
    spec, budget = example("shell"), 150_000
    held, free = controller_of("shell", budget, "cortex-m4f"), controller_of("shell", None)
    flags = []

    class Both:
        def reset(self, *point):
            held.reset(*point), free.reset(*point)

        def step(self, *sample):
            u, exact = held.step(*sample), free.step(*sample)
            flags.append(Status.NOT_CONVERGED in held.status)
            assert flags[-1] or u == pytest.approx(exact, abs=1e-4)
            free.track(u)
            return u

    simulate(spec, replace(spec.scenario, loads={"side_end": {250: 0.9, 252: 0}}), Both())
    cut = np.array(free.instructions)[np.array(flags)]
    assert 0 < len(cut) < 9 and cut.min() > budget / 3 and max(free.instructions) > budget


@pytest.mark.slow
def test_a_set_point_beyond_a_limit_does_not_pull_the_output_through_it():
    scenario = Scenario(samples=220, setpoints={"top_end": {3: 0.65, 120: 0.2}})
    run = simulate(example("shell"), scenario, controller_of("shell", 150_000, "cortex-m4f"))
    # The limit of 0.5 is soft, and without a budget the output rests at 0.5015.
    assert 0.495 < run.y[119, 0] <= run.y[:, 0].max() < 0.507
    assert run.y[-1, 0] == pytest.approx(0.2, abs=5e-4)
    assert (run.status[3:120] & Status.NOT_CONVERGED).any() and not run.status[-50:].any()


@pytest.mark.slow
def test_a_budget_that_cuts_many_steps_is_warned_of():
    swings = {k: (-1) ** (k // 4) for k in range(24, 40, 4)}
    pressing = example("small_mimo", scenario=Scenario(samples=40, setpoints={"y1": swings, "y2": {24: -1}}))
    with pytest.warns(SpecWarning, match="of the scenario's 40 steps") as said:
        built = prepare(pressing, None, "cortex-m4f", 7_000)
    run = simulate(pressing, controller=EmulatedController(built.package, built.firmware))
    assert f"cuts {np.count_nonzero(run.status & Status.NOT_CONVERGED)} of" in str(said[-1].message)
    assert not prepared("shell", 150_000, "cortex-m4f").warnings


@pytest.mark.slow
def test_the_build_refuses_what_an_ordinary_step_cannot_meet_and_names_what_it_can(tmp_path, capsys):
    command = ["build", example_path("tank"), *M4F, "--out", str(tmp_path), "--json", "--max-instructions"]
    assert main([*command, "300"]) != 0 and not list(tmp_path.iterdir())
    least = int(re.search(r"needs about ([\d,]+)", "".join(capsys.readouterr()))[1].replace(",", ""))
    assert main([*command, str(least * 21 // 20)]) == 0
    assert json.loads(capsys.readouterr().out)["instruction_budget"] == least * 21 // 20


def test_verify_shows_the_budget_beside_the_slowest_step(capsys):
    assert main(["verify", example_path("textbook"), *M4F, "--max-instructions", "400", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (
        figures["max_instructions"] <= figures["slowest_instructions"] <= figures["instruction_budget"] == 400
    )


@pytest.mark.slow
def test_the_search_finds_far_slower_steps_than_the_scenario(capsys):
    assert main(["verify", example_path("wood_berry"), *M4F, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["slowest_instructions"] > 5 * figures["max_instructions"]
    assert (
        figures["mean_instructions"]
        < figures["mean_cycles"]
        < figures["max_cycles"]
        < figures["slowest_cycles"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_instructions": 1000}, "needs a target"),
        ({"max_instructions": 0, "target": "cortex-m4f"}, "max_instructions"),
    ],
)
def test_a_budget_that_makes_no_sense_is_refused(options, message, tmp_path):
    with pytest.raises(SpecError, match=message):
        build(example("tank"), tmp_path, **options)


def test_without_a_budget_no_trace_of_it_is_left(tmp_path):
    write_package(example("shell"), tmp_path)
    assert not re.search(
        r"CHARGE|IN_TIME|fuel|fallback",
        (tmp_path / "shell.c").read_text() + (tmp_path / "shell.h").read_text(),
    )
