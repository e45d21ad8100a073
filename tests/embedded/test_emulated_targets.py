"""The machine code gives the reference's moves, within the promised sizes and instruction counts."""

import itertools
from dataclasses import replace

import pytest
from embedded_support import EXAMPLES, emulated, example
from support import lag, loop

from mpcgen import Disturbance, Output, Scenario
from mpcgen.reference.shooting import Shooting
from mpcgen.resolve import resolve
from mpcgen.toolchain.targets import TARGETS
from mpcgen.verification.on_target import run_on_target

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("embedded_extra")]
KIB = 1024


def check(run, tolerance=1e-4):
    assert run.agreement.difference <= tolerance
    assert run.agreement.unconverged == 0
    assert len(run.instructions) == run.agreement.samples
    assert run.stack_depth <= run.footprint.stack <= KIB


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_verifies_on_cortex_m4f(name, monkeypatch):
    # IPOPT would take nearly all the time, so it judges every fourth plan of "nmpc".
    minimise, samples = Shooting.minimise, itertools.count()
    monkeypatch.setattr(
        Shooting, "minimise", lambda self, start: start if next(samples) % 4 else minimise(self, start)
    )
    run = emulated(name, "cortex-m4f")
    assert run.precision == "float32"
    # "nmpc" ends its rounds short of the optimum that IPOPT finds, and has its own documented tolerance.
    check(run, 1e-2 if resolve(example(name)).nmpc else 1e-4)


@pytest.mark.parametrize("solver", ["qp", "analytic"])
@pytest.mark.parametrize("target", [name for name in TARGETS if name != "cortex-m4f"])
def test_each_solver_verifies_on_each_other_target(target, solver):
    check(emulated("small_mimo", target, solver=solver))


def test_small_mimo_meets_its_instruction_counts_on_cortex_m7():
    qp = emulated("small_mimo", "cortex-m7", solver="qp")
    assert qp.mean_instructions <= 3_000
    assert qp.max_instructions <= 27_000
    assert emulated("small_mimo", "cortex-m7", solver="analytic").max_instructions <= 400


@pytest.mark.parametrize(
    ("name", "flash", "ram"), [("wood_berry", 28, 7), ("shell", 40, 13), ("ph", 20, 8), ("polymer", 24, 8.5)]
)
def test_examples_fit_a_cortex_m4f(name, flash, ram):
    size = emulated(name, "cortex-m4f").footprint
    assert size.flash <= flash * KIB
    assert size.ram + size.stack <= ram * KIB


@pytest.mark.parametrize(("hard", "soft"), [("cortex-m7", "cortex-m0plus"), ("rv32imfc", "rv32imac")])
def test_a_core_with_an_fpu_uses_it(hard, soft):
    with_fpu, without = (emulated("small_mimo", target, solver="analytic") for target in (hard, soft))
    assert 5 * with_fpu.mean_instructions < without.mean_instructions


@pytest.mark.parametrize("target", ["cortex-m4f", "cortex-m7", "rv32imac"])
def test_float64_meets_its_own_tolerance(target):
    check(emulated("tank", target, "float64"), tolerance=1e-6)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("small_mimo", {"preview": True}),
        ("small_mimo", {"algorithm": "state-space", "model_horizon": None, "control_horizon": [1, 2]}),
        ("polymer", {"algorithm": "fdmc"}),
        ("polymer", {"algorithm": "fdmc-sl"}),
        ("polymer", {"algorithm": "mpc-no"}),
    ],
)
@pytest.mark.filterwarnings("ignore:the analytic solver cannot see")
def test_the_other_algorithms_verify(name, changes):
    spec = example(name, **changes)
    setpoints = {"molar_mass": {2: 30_000}} if name == "polymer" else {"y1": {8: 0.5}}
    run = run_on_target(
        replace(spec, scenario=Scenario(samples=25, setpoints=setpoints)), "cortex-m4f", search=False
    )
    check(run, run.agreement.tolerance)


def test_a_cap_on_iterations_lowers_the_worst_step_and_is_flagged():
    free = emulated("small_mimo", "cortex-m7", solver="qp")
    capped = emulated("small_mimo", "cortex-m7", max_iterations=2)
    assert capped.max_instructions < free.max_instructions / 2
    assert capped.agreement.unconverged > 0


@pytest.mark.parametrize(
    "target, precision",
    [
        *((name, "float32") for name in TARGETS),
        *((name, "float64") for name in ("cortex-m4f", "cortex-m0plus", "rv32imfc")),
    ],
)
def test_settings_reach_the_machine_code_by_each_calling_convention(target, precision):
    settings = {
        "u": {
            "max": {3: 0.4},
            "min": {3: -0.3},
            "max_move": {3: 0.2},
            "rest": {6: 0.2},
            "weight": {6: 0.5},
            "move_weight": {9: 3},
        },
        "y": {"max": {14: 0.5}, "weight": {12: 2}},
        "slow": {"max": {16: 0.1}},
    }
    spec = loop(
        [[lag(2, 5, 1), lag(1, 3)], [lag(1, 2), 0]],
        {"min": -1, "max": 1, "max_move": 0.5},
        outputs=[
            Output("y", max=2, scheduled=True, setpoint_filter=2, limit_weight=30),
            Output("slow", max=2, max_gap=2),
        ],
        disturbances=[Disturbance("z")],
        forecast=True,
        tunable=True,
        prediction_horizon=8,
        scenario=Scenario(
            samples=20,
            setpoints={"y": 1},
            disturbances={"z": {10: 0.2}},
            settings=settings,
            intervals={"slow": 3},
        ),
    )
    run = run_on_target(spec, target, precision, search=False)
    check(run, run.agreement.tolerance)
