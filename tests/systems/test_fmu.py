"""The FMU, as fmpy sees it."""

import itertools
import json
import struct
import sys
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from support import STRICT, loop, need, run

from mpcgen import Disturbance, Input, Output, Scenario, SpecError, StateSpace, Status, build, simulate
from mpcgen.cli import main
from mpcgen.toolchain import fmu as packing

pytestmark = pytest.mark.filterwarnings("ignore::mpcgen.spec.errors.SpecWarning")
ODD = 'Δp <"a" & b> */ ??/\n'
SMALL = loop(
    inputs=[Input("valve", min=0, max=100, nominal=40, unit="%", move_weight=1)],
    outputs=[Output(ODD, nominal=20, unit="°C")],
    sample_time=0.1,
)
Y, SETPOINT = ODD.replace("\n", " "), ODD.replace("\n", " ") + "_setpoint"


class Built:
    def __init__(self, spec, folder, **options):
        self.spec, self.Controller = spec, build(spec, folder, fmu=True, **options).Controller
        self.file = folder / spec.name / f"{spec.name}.fmu"
        self.description = fmpy.read_model_description(self.file)
        self.folder = Path(fmpy.extract(self.file, folder / "unpacked"))


class Instance:
    """One that has been initialised with these start values."""

    def __init__(self, built, start=0.0, **values):
        self.spec, self.time = built.spec, start
        self.references = {one.name: one.valueReference for one in built.description.modelVariables}
        self.fmu = FMU2Slave(
            guid=built.description.guid, unzipDirectory=str(built.folder), modelIdentifier=built.spec.name
        )
        self.fmu.instantiate()
        self.fmu.setupExperiment(startTime=start)
        self.set(values)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def set(self, values):
        for name, value in values.items():
            (self.fmu.setBoolean if isinstance(value, bool) else self.fmu.setReal)(
                [self.references[name]], [value]
            )

    def get(self, *names):
        return self.fmu.getReal([self.references[name] for name in names])

    def advance(self, step, values=None):
        self.set(values or {})
        self.fmu.doStep(self.time, step)
        self.time += step
        return np.array(self.get(*(signal.name for signal in self.spec.inputs)))

    @property
    def status(self):
        return Status(self.fmu.getInteger([self.references["status"]])[0])

    def step(self, y, setpoint, z):
        values = {signal.name: value for signal, value in zip(self.spec.outputs, y, strict=True)}
        values |= {f"{name}_setpoint": value for name, value in zip(list(values), setpoint, strict=True)}
        values |= {
            signal.name: value
            for signal, value in zip(self.spec.disturbances, z, strict=True)
            if signal.measured
        }
        return self.advance(self.spec.sample_time, values)


@pytest.fixture(scope="module", params=["this computer's", pytest.param("ziglang's", marks=pytest.mark.slow)])
def small(request, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "this computer's":
            patch.setattr(packing, "zig", lambda: None)
        return Built(SMALL, tmp_path_factory.mktemp("fmu"))


@pytest.fixture
def without_zig(monkeypatch):
    monkeypatch.setattr(packing, "zig", lambda: None)
    monkeypatch.setenv("CFLAGS", "-O0")


def test_it_is_valid_and_has_units_and_start_values(small):
    assert validate_fmu(str(small.file)) == []
    assert [(v.name, v.causality, v.unit, float(v.start)) for v in small.description.modelVariables] == [
        (Y, "input", "°C", 20),
        (SETPOINT, "input", "°C", 20),
        ("valve", "output", "%", 40),
        ("sample_time", "parameter", None, 0.1),
        ("status", "output", None, 0),
    ]
    result = fmpy.simulate_fmu(str(small.file), stop_time=1, start_values={SETPOINT: 21})
    assert result["valve"][0] == 40 < result["valve"][1]


@pytest.mark.slow
@pytest.mark.skipif(not packing.zig(), reason="needs ziglang")
def test_it_has_binaries_for_three_systems(tmp_path):
    small = Built(SMALL, tmp_path)
    assert set(fmpy.supported_platforms(str(small.file))) == {"win64", "linux64", "darwin64", "c-code"}
    mac = (small.folder / "binaries" / "darwin64" / "loop.dylib").read_bytes()
    assert struct.unpack_from(">II", mac) == (0xCAFEBABE, 2)
    for index, processor in enumerate((0x01000007, 0x0100000C)):  # x86-64 and arm64
        kind, _, start, size, _ = struct.unpack_from(">5I", mac, 8 + 20 * index)
        assert (kind, *struct.unpack_from("<II", mac, start)) == (processor, 0xFEEDFACF, processor)
        assert b"_fmi2DoStep" in mac[start : start + size]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("wood_berry", {}),
        pytest.param("heated_zone", {}, marks=pytest.mark.slow),
        pytest.param("servo", {}, marks=pytest.mark.slow),
        ("polymer", {"precision": "float32"}),
        pytest.param("cone", {}, marks=pytest.mark.slow),
    ],
)
def test_it_has_the_moves_from_python(example, tmp_path, without_zig, name, options):
    spec = example(name)
    built = Built(replace(spec, preview=bool(spec.forecast)), tmp_path, **options)
    assert validate_fmu(str(built.file)) == []
    record = simulate(
        spec, replace(spec.scenario, samples=80), built.Controller() if not spec.forecast else None
    )
    unit, controller = Instance(built), built.Controller()
    rounding = 1e-4 if options else 1e-9  # only the library for Python fuses multiply-adds
    controller.reset(controller.plan[0], record.y[0], record.z[0])
    for sample in zip(record.y, record.setpoint, record.z, strict=True):
        assert unit.step(*sample) == pytest.approx(controller.step(*sample), rel=rounding, abs=1e-12)
        assert unit.status == controller.status


def closed_loop(step):
    y, moves = 20.0, []
    for _ in range(60):
        moves.append(step(y)[0])
        y += 0.02 * (20 + 2 * (moves[-1] - 40) - y)
    return moves


def test_it_closes_a_loop(small):
    unit, controller = Instance(small), small.Controller()
    moves = closed_loop(lambda y: unit.advance(0.1, {Y: y, SETPOINT: 22}))
    assert moves == pytest.approx(closed_loop(lambda y: controller.step(y, 22)), rel=1e-10)


@pytest.mark.parametrize("steps", [[0.1], [0.01], [0.03], [0.25], [0.007, 0.0, 0.31, 0.05]])
@pytest.mark.parametrize("start", [0, 1234.56])
def test_it_steps_once_per_sample_time(small, steps, start):
    unit, controller = Instance(small, start, **{SETPOINT: 20.1}), small.Controller()
    moves = [controller.step(20, 20.1)[0] for _ in range(40)]
    assert len(set(moves)) == 40
    for step in itertools.takewhile(lambda _: unit.time < start + 3, itertools.cycle(steps)):
        move = unit.advance(step)[0]
        assert move == pytest.approx(moves[int(np.ceil(round((unit.time - start) / 0.1, 6))) - 1], rel=1e-10)


def test_the_sample_time_can_be_in_another_unit(small):
    minutes, seconds = Instance(small, **{SETPOINT: 21}), Instance(small, sample_time=6, **{SETPOINT: 21})
    assert minutes.advance(1) == seconds.advance(60)


def test_it_starts_without_a_bump(small):
    unit = Instance(small, valve=73)
    assert [unit.advance(0.1, {Y: 55, SETPOINT: 55})[0] for _ in range(20)] == pytest.approx(
        [73] * 20, abs=1e-9
    )


def test_instances_and_saved_states_go_their_own_way(small):
    first, second = Instance(small, **{SETPOINT: 25}), Instance(small, **{SETPOINT: 15})
    assert first.advance(0.35) > 40 > second.advance(0.35)
    saved, time = first.fmu.getFMUstate(), first.time
    stored = first.fmu.serializeFMUstate(saved)
    ahead = first.advance(0.5)
    first.advance(0.5, {Y: 90})
    for unit, state in ((first, saved), (second, second.fmu.deSerializeFMUstate(stored))):
        unit.fmu.setFMUstate(state)
        unit.time = time
        assert unit.advance(0.5) == ahead
        unit.fmu.freeFMUstate(state)
    first.fmu.reset()
    assert first.fmu.getReal([0, 1, 2]) == [20, 20, 40]


def test_mistakes_are_errors_and_a_bad_sample_is_flagged(small):
    unit = Instance(small)
    assert np.isfinite(unit.advance(0.1, {Y: np.nan})) and unit.status == Status.BAD_INPUT
    for mistake in (
        lambda: unit.set({"valve": 1}),
        lambda: unit.fmu.getReal([99]),
        lambda: unit.fmu.doStep(0.1, np.nan),
        lambda: unit.fmu.doStep(0, 0.1),
        lambda: unit.fmu.deSerializeFMUstate(bytes(10**6)),
        lambda: Instance(small, sample_time=0),
    ):
        with pytest.raises(FMICallException):
            mistake()


def test_economics_chooses_the_set_point_until_told_otherwise(example, tmp_path, without_zig):
    built = Built(example("polymer_a"), tmp_path)
    assert validate_fmu(str(built.file)) == []
    unit, controller = Instance(built), built.Controller()
    y, _, *z = (float(one.start) for one in built.description.modelVariables if one.causality == "input")
    assert unit.step([y], [1.1 * y], z) == pytest.approx(controller.step(y, None, z), rel=1e-9)
    unit.fmu.setBoolean([unit.references["economic"]], [False])
    assert unit.step([y], [1.1 * y], z) == pytest.approx(controller.step(y, 1.1 * y, z), rel=1e-9)


def test_economics_keeps_the_held_set_points(example, tmp_path, without_zig):
    built = Built(example("fractionator"), tmp_path)
    unit, controller, y, z = Instance(built), built.Controller(), [0, 0, 0], [0, 0]
    for economic in (True, False, True):
        unit.fmu.setBoolean([unit.references["economic"]], [economic])
        controller.set_prices(*([[0, 0, 1], y] if economic else [None, None]))
        assert unit.step(y, [0.1, 0, 0.2], z) == pytest.approx(
            controller.step(y, [0.1, 0, 0.2], z), abs=1e-12
        )
        assert (controller.target[2] == 0.2) != economic


CART = loop(
    StateSpace([[0, 1], [0, -0.2]], [[0, 0, 0], [1, 0.5, -1]], [[1, 0]]),
    {"min": -2, "max": 2},
    algorithm="state-space",
    disturbances=[Disturbance("wind", nominal=0.1, measured=False), Disturbance("slope")],
    scenario=Scenario(samples=40, state=[1, 2.5], disturbances={"wind": {10: 0.6}, "slope": {20: 0.2}}),
)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cart", "cart_pole", "batch_reactor"])
def test_it_starts_in_motion_and_shows_its_estimates(example, tmp_path, without_zig, name):
    spec = CART if name == "cart" else example(name)
    built, x = Built(spec, tmp_path), spec.scenario.state or [11, 12, 1, 0, 20, 30]
    assert validate_fmu(str(built.file)) == []
    record, plans = simulate(spec, replace(spec.scenario, samples=40, state=x), built.Controller()), set()
    given = {f"first_state_{i}": value for i, value in enumerate(x)}
    hidden = [signal.name for signal in spec.disturbances if not signal.measured]
    for values, how in (
        ({}, {}),
        ({"at_rest": False}, {"at_rest": False}),
        ({"use_first_state": True}, {"x": x}),
    ):
        unit, controller = Instance(built, **given, **values), built.Controller()

        def shown(unit=unit):
            return unit.get(*(f"state_{i}" for i in range(len(x))), *hidden)

        assert shown() == pytest.approx([*controller.state, *controller.disturbances[: len(hidden)]])
        controller.reset(controller.plan[0], record.y[0], record.z[0], **how)
        for sample in zip(record.y, record.setpoint, record.z, strict=True):
            assert unit.step(*sample) == pytest.approx(controller.step(*sample), rel=1e-8, abs=1e-8)
            estimates = [*controller.state, *controller.disturbances[: len(hidden)]]
            assert (
                shown() == pytest.approx(estimates, rel=1e-8, abs=1e-8) and unit.status == controller.status
            )
        plans.add(tuple(controller.state))
    assert len(plans) > 1
    for mistake in (
        lambda: unit.set({"at_rest": False}),
        lambda: Instance(built, first_state_0=np.nan),
        *(partial(Instance, built, **{name: 1}) for name in ("state_0", *hidden)),
    ):
        with pytest.raises(FMICallException):
            mistake()


@pytest.mark.slow
def test_the_variables_of_a_filter_come_last_and_give_way_to_signals(tmp_path, without_zig):
    built = Built(replace(CART, inputs=[Input("at_rest")], outputs=[Output("state_0")]), tmp_path)
    assert validate_fmu(str(built.file)) == []
    assert [(v.valueReference, v.name, v.causality) for v in built.description.modelVariables] == [
        (0, "state_0", "input"),
        (1, "state_0_setpoint", "input"),
        (2, "wind", "output"),
        (3, "slope", "input"),
        (4, "at_rest", "output"),
        (5, "sample_time", "parameter"),
        (6, "status", "output"),
        (7, "at_rest_", "parameter"),
        (8, "use_first_state", "parameter"),
        (9, "first_state_0", "parameter"),
        (10, "first_state_1", "parameter"),
        (11, "state_0_", "output"),
        (12, "state_1", "output"),
    ]
    need("gcc")
    run("gcc", "-std=c99", *STRICT, "-c", built.folder / "sources" / "loop-fmu.c", cwd=tmp_path)


def test_the_sources_match_the_standard_s_header_and_take_a_prefix(small, tmp_path):
    need("gcc", "nm")
    headers, source = Path(fmpy.__file__).parent / "c-code", small.folder / "sources" / "loop-fmu.c"
    symbols = []
    for flags in (["-DFMI2_FUNCTION_PREFIX=loop_"], ["-include", headers / "fmi2Functions.h"]):
        run("gcc", "-std=c99", *STRICT, *flags, "-c", source, cwd=tmp_path)
        symbols.append(run("nm", "-g", "--defined-only", "-j", "loop-fmu.o", cwd=tmp_path).split())
    assert symbols[0] == [f"loop_{name}" for name in symbols[1]] and len(symbols[0]) == 34


@pytest.mark.skipif(sys.platform != "linux", reason="names the platform")
def test_the_command_without_ziglang(tmp_path, monkeypatch, capsys, without_zig):
    monkeypatch.chdir(tmp_path)
    main(["init", "oven.py"])
    assert main(["build", "oven.py", "--fmu"]) == 0
    assert "binaries for linux64; run `pip install ziglang`" in capsys.readouterr().out
    assert main(["build", "oven.py", "--fmu", "--json"]) == 0
    assert zipfile.is_zipfile(json.loads(capsys.readouterr().out)["fmu"])


def test_two_variables_cannot_share_a_name(tmp_path):
    with pytest.raises(SpecError, match="two variables named 'status'; rename"):
        build(loop(inputs=[Input("status")]), tmp_path, fmu=True)
    assert not list(tmp_path.iterdir())
