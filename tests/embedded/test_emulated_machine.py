"""The measuring instruments themselves: the instruction counter, the stack bound and the guards."""

from dataclasses import replace

import numpy as np
import pytest
from embedded_support import example, need_debian, succeed

from mpcgen import Status
from mpcgen.build import prepare
from mpcgen.spec.errors import BuildError
from mpcgen.toolchain import stack
from mpcgen.toolchain.cross import FLASH_START
from mpcgen.toolchain.emulated import EmulatedController
from mpcgen.toolchain.machine import Machine
from mpcgen.verification.agreement import compare

pytestmark = pytest.mark.usefixtures("embedded_extra")


def emulate(spec, target):
    prepared = prepare(spec, None, target)
    return EmulatedController(prepared.package, prepared.firmware)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["cortex-m0plus", "rv32imac"])
def test_counts_equal_those_of_single_stepping(target):
    from unicorn import UC_HOOK_CODE

    controller, stepped = emulate(example("textbook"), target), []
    controller.machine.core.hook_add(UC_HOOK_CODE, lambda *call: stepped.append(call))
    controller.machine.core.ctl_flush_tb()
    controller.step([0.1], [1.0])
    assert controller.instructions == [len(stepped)]
    assert len(stepped) > 100


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("target", ["cortex-m4f", "rv32imac"])
def test_a_bad_sample_is_flagged_and_forgotten(target):
    controller = emulate(example("textbook"), target)
    assert np.isfinite(controller.step([np.nan], [1.0])).all()
    assert controller.status == Status.BAD_INPUT
    assert np.isfinite(controller.step([0.0], [1.0])).all()
    assert controller.status == Status.OK


# Each instruction with its cycles, by the model that docs/reference/embedded.md gives.
LISTING = [
    ("push {r4, r5, lr}", 4),
    ("vpush {s16-s19}", 5),
    ("ldr r1, [sp]", 2),
    ("ldrh.w r2, [sp, #4]", 1),
    ("vldr s0, [sp]", 1),
    ("vmul.f32 s1, s0, s0", 1),
    ("vadd.f32 s3, s0, s1", 2),
    ("vmla.f32 s3, s0, s0", 3),
    ("vmla.f32 s4, s3, s0", 4),
    ("vcmp.f32 s4, #0", 2),
    ("vcvt.s32.f32 s19, s4", 1),
    ("vmov r3, s19", 2),
    ("vadd.f32 s18, s0, s1", 1),
    ("vstr s18, [sp]", 2),
    ("vmov r2, r3, s0, s1", 2),
    ("mov r4, sp", 1),
    ("str r4, [r4]", 2),
    ("ldr r5, [r4]", 2),
    ("ldr.w r3, [r5]", 2),
    ("vldr s5, [r3]", 2),
    ("movs r2, #4", 1),
    ("ldr.w r1, [r4, r2, lsl #1]", 3),
    ("str r1, [r4, r2]", 1),
    ("str r1, [r4, r2]", 2),
    ("add.w r12, r4, #4", 1),
    ("vldr s5, [r12]", 3),
    ("cmp r4, #0", 1),
    ("ldr r5, [r4]", 2),
    ("movs r2, #0", 1),
    ("tbb [pc, r2]", 7),
    (".byte 2, 0, 0, 0", None),
    ("vldr s2, [sp]", 2),
    ("vfma.f32 s1, s0, s0", 3),
    ("vmls.f32 s1, s0, s0", 3),
    ("vnmla.f32 s1, s0, s0", 3),
    ("vfnms.f32 s1, s0, s0", 3),
    ("vnmul.f32 s1, s0, s0", 1),
    ("vsub.f32 s1, s0, s0", 1),
    ("vdiv.f32 s1, s0, s0", 14),
    ("vsqrt.f32 s1, s0", 14),
    ("vneg.f32 s1, s0", 1),
    ("vmov r3, s1", 1),
    ("vstr s1, [sp]", 1),
    ("ldrd r2, r3, [sp]", 3),
    ("strd r2, r3, [sp]", 3),
    ("movs r2, #1", 1),
    ("sdiv r3, r3, r2", 7),
    ("mla r3, r3, r2, r2", 1),
    ("ldm sp, {r1, r2, r3}", 4),
    ("cmp r1, r1", 1),
    ("bne 1f", 1),
    ("beq 1f", 3),
    ("nop", None),
    ("1: vpop {s16-s19}", 5),
    ("pop {r4, r5, pc}", 6),
]


@pytest.mark.slow
def test_cycles_equal_the_sum_over_a_listing(tmp_path):
    need_debian("gcc-arm-none-eabi")
    (tmp_path / "f.s").write_text(
        "\n".join([".syntax unified", ".thumb", *(line for line, _ in LISTING), ""])
    )
    succeed("arm-none-eabi-as", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "f.s", "-o", "f.o", cwd=tmp_path)
    succeed("arm-none-eabi-objcopy", "-O", "binary", "f.o", "f.bin", cwd=tmp_path)
    firmware = prepare(example("textbook"), None, "cortex-m4f").firmware
    machine = Machine(
        replace(firmware, image=(tmp_path / "f.bin").read_bytes(), functions={"f": FLASH_START + 1})
    )
    machine.call("f")
    taken = [cycles for _, cycles in LISTING if cycles]
    assert (machine.instructions, machine.cycles) == (len(taken), sum(taken))
