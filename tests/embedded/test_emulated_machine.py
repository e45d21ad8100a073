"""The measuring instruments themselves: the instruction counter, the stack bound and the guards."""

from dataclasses import replace

import numpy as np
import pytest
from embedded_support import example

from mpcgen import Status
from mpcgen.build import prepare
from mpcgen.spec.errors import BuildError
from mpcgen.toolchain import stack
from mpcgen.toolchain.emulated import EmulatedController
from mpcgen.verification.agreement import compare

pytestmark = pytest.mark.usefixtures("embedded_extra")


def emulate(spec, target):
    prepared = prepare(spec, None, target)
    return EmulatedController(prepared.package, prepared.firmware)


@pytest.mark.parametrize("target", ["cortex-m0plus", "rv32imac"])
def test_counts_equal_those_of_single_stepping(target):
    from unicorn import UC_HOOK_CODE

    controller, stepped = emulate(example("textbook"), target), []
    controller.machine.core.hook_add(UC_HOOK_CODE, lambda *call: stepped.append(call))
    controller.machine.core.ctl_flush_tb()
    controller.step([0.1], [1.0])
    assert controller.instructions == [len(stepped)]
    assert len(stepped) > 100


@pytest.mark.parametrize("target", ["cortex-m0plus", "cortex-m4f", "rv32imfc"])
def test_frames_read_from_instructions_equal_those_that_the_compiler_states(target, monkeypatch):
    spec = example("tank")
    stated = prepare(spec, None, target).firmware.footprint.stack
    monkeypatch.setattr(stack, "_stated_frames", lambda section: ())
    assert prepare(spec, None, target).firmware.footprint.stack == stated > 0


def test_other_machine_code_is_reported_as_different():
    spec = example("textbook")
    detuned = replace(spec, inputs=[replace(spec.inputs[0], move_weight=0.11)])
    assert not compare(spec, emulate(detuned, "cortex-m4f"), "float32").ok


def test_a_write_beyond_the_state_is_a_crash():
    prepared = prepare(example("textbook"), None, "cortex-m4f")
    footprint = replace(prepared.firmware.footprint, ram=prepared.firmware.footprint.ram - 4)
    with pytest.raises(BuildError, match="textbook_init crashed"):
        EmulatedController(prepared.package, replace(prepared.firmware, footprint=footprint))


@pytest.mark.parametrize("target", ["cortex-m4f", "rv32imac"])
def test_a_bad_sample_is_flagged_and_forgotten(target):
    controller = emulate(example("textbook"), target)
    assert np.isfinite(controller.step([np.nan], [1.0])).all()
    assert controller.status == Status.BAD_INPUT
    assert np.isfinite(controller.step([0.0], [1.0])).all()
    assert controller.status == Status.OK
