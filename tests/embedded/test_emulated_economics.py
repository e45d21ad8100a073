"""The economic target on an emulated chip, under a budget."""

import pytest
from random_targets import differences, random_spec

from mpcgen import Status
from mpcgen.build import prepare
from mpcgen.toolchain.emulated import EmulatedController

pytestmark = [pytest.mark.usefixtures("embedded_extra"), pytest.mark.slow]
SEED, BUDGET = 4, 520_000


def on_chip(spec, budget=None):
    prepared = prepare(spec, None, "cortex-m4f", budget)
    return EmulatedController(prepared.package, prepared.firmware)


def test_a_budget_gives_the_right_target_or_says_so(monkeypatch):
    monkeypatch.setattr("mpcgen.passes.hostile.STEPS", 150)
    controller = on_chip(random_spec(SEED), BUDGET)
    found = list(differences(SEED, controller))
    solved = [error for error, status in found if Status.NOT_CONVERGED not in status]
    assert len(found) > len(solved) > 10 and max(solved) < 1e-5
    assert max(controller.instructions) <= BUDGET
