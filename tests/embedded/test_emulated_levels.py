"""Levels on an emulated chip, with a budget of instructions that cuts some steps."""

import numpy as np
import pytest
from support import lag

from mpcgen import Input, Limit, Output, Scenario, Spec, Status
from mpcgen.build import prepare
from mpcgen.spec.errors import SpecWarning
from mpcgen.toolchain.emulated import EmulatedController

pytestmark = [pytest.mark.usefixtures("embedded_extra", "unoptimised"), pytest.mark.slow]

BOILER = Spec(
    name="boiler",
    sample_time=1,
    model=[[lag(1, 8), lag(0.5, 4, 1)]],
    inputs=[Input("burner", levels=[0, 0.7], dwell=2), Input("second", levels=[0, 0.2, 0.5])],
    outputs=[Output("flow", max=0.8)],
    limits=[Limit("fuel", {"burner": 1, "second": 1}, max=1)],
    prediction_horizon=6,
    control_horizon=3,
    scenario=Scenario(samples=40, setpoints={"flow": {0: 0.5, 20: 0.1}}),
)


def test_a_step_that_is_cut_short_keeps_the_levels_and_the_dwell():
    budget = 60_000
    with pytest.warns(SpecWarning, match="cuts"):
        prepared = prepare(BOILER, None, "cortex-m4f", budget)
    controller, random = EmulatedController(prepared.package, prepared.firmware), np.random.default_rng(7)
    u, cut = np.zeros((201, 2)), 0
    for k in range(200):
        u[k + 1] = controller.step(random.uniform(-0.5, 1.5, 1), random.uniform(-0.5, 1.5, 1))
        cut += Status.NOT_CONVERGED in controller.status
    moves = np.abs(np.diff(u, axis=0))
    assert max(controller.instructions) <= budget and cut > 0
    assert set(u[:, 0]) == {0, np.float32(0.7)} and np.diff(np.flatnonzero(moves[:, 0])).min() == 2
    assert set(u[:, 1]) == set(np.float32([0, 0.2, 0.5]))
    assert u.sum(axis=1).max() <= 1 + 1e-6
