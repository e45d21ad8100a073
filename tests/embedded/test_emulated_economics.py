"""The economic target on an emulated chip, without a budget and under one."""

import numpy as np
import pytest
from random_targets import differences, random_spec

from mpcgen import Status
from mpcgen.build import prepare
from mpcgen.toolchain.emulated import EmulatedController

pytestmark = [pytest.mark.usefixtures("embedded_extra"), pytest.mark.slow]
SEED = 4


def on_chip(spec, budget=None):
    prepared = prepare(spec, None, "cortex-m4f", budget)
    return EmulatedController(prepared.package, prepared.firmware)


def test_a_budget_gives_the_right_target_or_says_so(monkeypatch):
    monkeypatch.setattr("mpcgen.passes.hostile.STEPS", 150)
    free = on_chip(random_spec(SEED))
    assert max(error for error, _ in differences(SEED, free)) < 1e-5
    budget = int(1.5 * np.median(free.instructions))  # prices are those of the dearest steps
    controller = on_chip(random_spec(SEED), budget)
    found = list(differences(SEED, controller))
    solved = [error for error, status in found if Status.NOT_CONVERGED not in status]
    assert len(found) > len(solved) > 2 and max(solved) < 1e-5
    assert max(controller.instructions) <= budget
