"""Building, rebuilding, and the generated Python package."""

import abc
import copy
import importlib
import os
import pickle
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import both, lag, loop, run

from mpcgen import Disturbance, Input, Output, Status, build
from mpcgen.spec.errors import BuildError, SpecWarning
from mpcgen.toolchain import folder as folder_module
from mpcgen.toolchain import host


@pytest.fixture(autouse=True)
def quick_compiler(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")


def small(gain=2):
    return loop(lag(gain, 5), {"min": -9, "max": 9}, solver="analytic")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_rebuild_gives_the_new_controller(tmp_path, monkeypatch):
    out = tmp_path / "régulateur d'été" / "made"
    old = build(small(), out).Controller()
    monkeypatch.syspath_prepend(out.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    from made.loop import Controller as First

    new = build(small(-2), out).Controller()
    from made.loop import Controller as Second

    moves = [controller.step([0], [1])[0] for controller in (old, First(), new, Second())]
    assert moves[0] > 0 and moves == [moves[0], moves[0], -moves[0], -moves[0]]
    assert len(list((out / "loop").glob(f"*{host.SUFFIX}"))) == 1


def test_the_package_needs_only_cffi_and_numpy(tmp_path):
    build(small(), tmp_path / "generated")
    script = "import sys; from generated.loop import Controller; Controller().step(0, 1); print(*sys.modules)"
    assert not {"mpcgen", "scipy", "casadi", "jinja2"} & set(
        run(sys.executable, "-c", script, cwd=tmp_path).split()
    )


def test_other_peoples_files_are_never_overwritten(tmp_path):
    folder = tmp_path / "loop"
    folder.mkdir()
    (folder / "loop.c").write_text("mine")
    with pytest.raises(BuildError, match="not written by mpcgen"):
        build(small(), tmp_path)
    assert contents(folder) == {"loop.c": b"mine"}
    (folder / "loop.c").rename(folder / "notes.txt")
    build(small(), tmp_path)
    (folder / "loop.h").write_text("edited")
    before = contents(folder)
    with pytest.raises(BuildError, match="was edited"):
        build(small(3), tmp_path)
    assert contents(folder) == before and before["notes.txt"] == b"mine"


def test_a_failed_build_leaves_the_last_good_one(tmp_path, monkeypatch):
    build(small(), tmp_path)
    before, calls, rename = contents(tmp_path / "loop"), [], os.replace

    def fail_once(*paths):
        calls.append(paths)
        if len(calls) == 3:
            raise OSError("the disk is full")
        rename(*paths)

    monkeypatch.setattr(os, "replace", fail_once)
    with pytest.raises(OSError, match="full"):
        build(small(3), tmp_path)
    monkeypatch.setenv("CFLAGS", "--no-such-flag")
    with pytest.raises(BuildError, match="compiler"):
        build(small(3), tmp_path)
    assert contents(tmp_path / "loop") == before


def test_without_a_system_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.delenv("CFLAGS")
    if host.zig():
        assert build(loop(u={"max": 0.1}), tmp_path).Controller().step([0], [9]) == pytest.approx([0.1])
    monkeypatch.setattr(host, "zig", lambda: None)
    with pytest.raises(BuildError, match="pip install ziglang"):
        build(small(), tmp_path)


def test_the_build_prints_its_choices_and_warns(tmp_path, capsys):
    with pytest.warns(SpecWarning, match="has settled"):
        build(loop(u={"move_weight": None}, prediction_horizon=None, model_horizon=9), tmp_path)
    printed = capsys.readouterr().out
    assert "prediction_horizon = 27" in printed and "move_weight of u" in printed


def test_copies_and_pickles_go_their_own_way(tmp_path):
    module = build(small(), tmp_path / "generated")
    original = module.Controller()
    original.set_limits("u", max=0.7)
    original.step([0], [1])
    saved = pickle.dumps(original)
    twins = [copy.copy(original), copy.deepcopy(original), pickle.loads(saved)]
    expected = original.step([0.1], [1])
    for twin in twins:
        assert isinstance(twin, module.Controller) and twin.step([0.1], [1]) == expected
    (tmp_path / "saved").write_bytes(saved)
    script = "import pickle; print(pickle.load(open('saved', 'rb')).step([0.1], [1])[0])"
    assert float(run(sys.executable, "-c", script, cwd=tmp_path)) == expected
    build(small(3), tmp_path / "generated")
    with pytest.raises(ValueError, match="another build"):
        pickle.loads(saved)


@both
def test_calls_are_checked(make):
    spec = loop(
        [[lag(1, 3), 1], [lag(2, 3), 0]],
        inputs=[Input("u", min=0, max=1, nominal=0.5)],
        outputs=[Output("a", nominal=7), Output("b", max=3)],
        disturbances=[Disturbance("z", nominal=2)],
    )
    controller = make(spec)
    for arguments in (
        (0, [0, 0], [0]),
        ([0], [0, 0], [0]),
        ([0, 0], [0, 0]),
        ([0, 0], None, [0]),
        (np.eye(2), [0, 0], 0),
    ):
        with pytest.raises(ValueError):
            controller.step(*arguments)
    for name, limits in (
        ("u", {"min": 2}),
        ("u", {"max": np.nan}),
        ("u", {"max_move": 1}),
        ("a", {"max": 1}),
        ("z", {}),
    ):
        with pytest.raises(ValueError, match=repr(name)):
            controller.set_limits(name, **limits)
    first = controller.step((7, 0), np.array([7, 0]), 2)
    assert first == [0.5] and controller.status == Status.OK
    assert controller.step([7, 0], [8, 1], [2]) is not first and first == [0.5]
    assert controller.plan.shape == (4, 1) and controller.prediction.shape == (20, 2)
    assert "loop" in repr(controller)


def sweep(out, step):
    moves = []
    for turn in range(6):
        spec = loop(u={"max_move": step + turn / 1000}, solver="analytic")
        moves.append(build(spec, out).Controller().step([0], [9])[0] - turn / 1000)
    return moves


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_builds_side_by_side_each_get_their_own_controller(pool, tmp_path):
    steps = [0.1, 0.2, 0.3]
    with pool(3) as workers:
        moves = list(workers.map(sweep, [tmp_path] * 3, steps))
    np.testing.assert_allclose(moves, np.repeat([steps], 6, axis=0).T)
    assert len(list((tmp_path / "loop").glob(f"*{host.SUFFIX}"))) == 1


def test_a_busy_folder_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_module, "PATIENCE", 0.05)
    with folder_module.OutputFolder(tmp_path / "loop").locked(), pytest.raises(BuildError, match="busy"):
        build(small(), tmp_path)


def in_a_new_process(thing, expression, folder):
    (folder / "saved").write_bytes(pickle.dumps(thing))
    script = f"import pickle; it = pickle.load(open('saved', 'rb')); print({expression})"
    return run(sys.executable, "-c", script, cwd=folder).strip()


@pytest.mark.parametrize("imported", [False, True])
def test_classes_and_statuses_are_pickled_too(imported, tmp_path, monkeypatch):
    module = build(small(), tmp_path / "pickled")
    if imported:
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, "pickled", raising=False)
        module = importlib.import_module("pickled.loop")
    running, status = module.Controller(), module.Status.BAD_INPUT | module.Status.INPUT_LIMIT
    build(small(), tmp_path / "pickled")
    for thing in (module.Controller, module.Status, status):
        assert pickle.loads(pickle.dumps(thing)) is thing is copy.deepcopy(thing) is copy.copy(thing)
    assert in_a_new_process(running, "it.step(0, 1)", tmp_path) == str(running.step(0, 1))
    assert in_a_new_process(module.Controller, "it().status == 0", tmp_path) == "True"
    build(small(3), tmp_path / "pickled")
    assert in_a_new_process(status, "int(it), type(it).__name__", tmp_path) == "9 Status"
    assert copy.deepcopy(running).step(0, 1) == running.step(0, 1)


def test_a_pickled_class_is_never_another_builds(tmp_path):
    saved = build(small(), tmp_path).Controller
    build(small(3), tmp_path)
    with pytest.raises(AssertionError, match="another build"):
        in_a_new_process(saved, "it", tmp_path)


def test_pickles_outlive_their_folder(tmp_path):
    controller = build(small(), tmp_path / "gone").Controller()
    shutil.rmtree(tmp_path / "gone")
    assert pickle.loads(pickle.dumps(controller)).step(np.nan, 1) == controller.step(np.nan, 1)
    assert in_a_new_process(controller.status, "it.name", tmp_path) == "BAD_INPUT"


def test_a_subclass_keeps_its_attributes(tmp_path):
    class Trimmed(build(small(), tmp_path).Controller, abc.ABC):
        __slots__ = ("tag",)

        def __init__(self, trim):
            super().__init__()
            self.trim, self.tag, self.me = trim, "a", self

    original = Trimmed([0.25])
    original.step(0, 1)
    shallow, deep = copy.copy(original), copy.deepcopy(original)
    assert shallow.trim is original.trim and deep.trim is not original.trim and deep.me is deep
    assert (deep.trim, deep.tag) == ([0.25], "a")
    assert shallow.step(0, 1) == deep.step(0, 1) == original.step(0, 1)
