"""The stagewise solver on an emulated chip: its memory, its moves and its budget."""

from dataclasses import replace

import numpy as np
import pytest
from embedded_support import example
from support import compiled, stagewise, study

from benchmarks.masses import kicked, masses
from mpcgen import Status, simulate
from mpcgen.build import prepare
from mpcgen.toolchain.emulated import EmulatedController

pytestmark = pytest.mark.usefixtures("embedded_extra", "unoptimised")


@pytest.mark.parametrize(
    "count, horizon, flash, ram",
    study([(6, 30, 64, 32), (6, 100, 128, 96), (15, 30, 160, 96)], quick=[(6, 30, 64, 32)]),
)
def test_the_masses_fit_their_kibibytes_and_move_as_on_the_host(count, horizon, flash, ram):
    spec = masses(count, horizon)
    built = prepare(spec, None, "cortex-m4f")
    size = built.firmware.footprint
    assert size.flash <= 1024 * flash and size.ram + size.stack <= 1024 * ram
    chip, host = EmulatedController(built.package, built.firmware), compiled(spec)
    assert np.abs(kicked(chip, count, 4, 1)[1] - kicked(host, count, 4, 1)[1]).max() < 2e-6


@pytest.mark.slow
def test_a_step_that_is_cut_short_keeps_the_budget_and_the_current_limit():
    spec, budget = example("buck", solver="qp", prediction_horizon=12, control_horizon=12), 70_000
    with stagewise():
        built = prepare(
            replace(spec, scenario=replace(spec.scenario, samples=170)), None, "cortex-m4f", budget
        )
    assert built.design.is_stagewise
    chip = EmulatedController(built.package, built.firmware)
    run = simulate(built.design.problem.spec, controller=chip)
    assert max(chip.instructions) <= budget and np.count_nonzero(run.status & Status.NOT_CONVERGED) > 5
    assert 3.9 < np.abs(run.y[:, 0]).max() < 4.04
    assert run.y[140, 1] == pytest.approx(run.setpoint[140, 1], abs=0.02)
