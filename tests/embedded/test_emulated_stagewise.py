"""The stagewise solver on an emulated chip: its memory, its moves and its budget."""

import numpy as np
import pytest
from support import compiled, study

from benchmarks.masses import kicked, masses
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
