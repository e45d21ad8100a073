"""Programs and files that were written for a release keep working, with the same moves."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import surface
from record import open_spec
from sharing import shared

import mpcgen
from mpcgen import cli
from mpcgen.commands import verify
from mpcgen.emit.package import render_package
from mpcgen.passes import pricing
from mpcgen.resolve import resolve

RELEASES = sorted(Path(__file__).with_name("releases").iterdir())
SPECS = [(release, file.stem) for release in RELEASES for file in sorted(release.glob("moves/*.npz"))]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFLAGS", "-O0")


@pytest.fixture
def priced_once(monkeypatch):
    """`build`, `verify` and `report` would each price the same budget."""
    within_budget, results = pricing.within_budget, {}

    def once(design, target, budget):
        key = render_package(design).library, target.name, budget
        if key not in results:
            results[key] = within_budget(design, target, budget)
        return results[key]

    monkeypatch.setattr(pricing, "within_budget", once)


def interface(release):
    return json.loads((release / "interface.json").read_text())


def lost(release, part):
    """Any release's files bring out the same interface, so it is described once."""
    now = shared(("interface", part), surface.describe(RELEASES[0] / "files")[part])
    return list(surface.losses(interface(release)[part], now))


def crosses_a_limit(spec, prediction):
    return any(
        (s.min is not None and y.min() < s.min) or (s.max is not None and y.max() > s.max)
        for s, y in zip(spec.outputs, prediction.T, strict=True)
    )


@pytest.mark.parametrize(
    "release, part",
    [
        pytest.param(release, part, marks=[pytest.mark.slow] * (part == "toolchain"))
        for release in RELEASES
        for part in interface(release)
        if part != "c"
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_interface_is_whole(release, part, priced_once):
    assert lost(release, part) == []


@pytest.mark.parametrize("release, file", SPECS, ids=lambda value: getattr(value, "name", value))
def test_a_spec_keeps_its_c_interface_and_its_moves(release, file):
    spec = open_spec(release / "files" / file)
    controller = mpcgen.build(spec).Controller()
    header = Path("generated", spec.name, f"{spec.name}.h").read_text()
    assert list(surface.losses(interface(release)["c"][file], surface.c_interface(header))) == []

    calls = dict(np.load(release / "moves" / f"{file}.npz"))
    # An optimiser stops near a minimum, at a point that depends on the processor's rounding.
    iterates = resolve(spec).algorithm in ("mpc-no", "nmpc")
    allowed = (1e-4 if iterates else 1e-8) * np.abs(calls["u"]).max(axis=0)
    settings = json.loads(str(calls.get("settings", "[]")))
    controller.reset(calls["rest_u"], calls["rest_y"], calls["rest_z"])
    steps = zip(*map(calls.get, ("y", "setpoint", "z", "u", "status")), strict=True)
    for sample, (y, setpoint, z, u, status) in enumerate(steps):
        for _, method, arguments, options in (entry for entry in settings if entry[0] == sample):
            getattr(controller, method)(*arguments, **options)
        moved = controller.step(y, None if spec.economics else setpoint, z)
        # Where a hard limit could not be met, these releases softened them all, which was wrong.
        was_softened = status & mpcgen.Status.OUTPUT_LIMIT and any(output.hard for output in spec.outputs)
        assert was_softened or (np.abs(moved - u) <= allowed).all()
        # The first release missed small crossings where an output's span was wide.
        missed = mpcgen.Status.OUTPUT_LIMIT * crosses_a_limit(spec, controller.prediction)
        assert controller.status in (status, status | missed)
        controller.track(u)


@each_release
def test_a_pickled_fit_opens(release):
    fit, gain = pickle.loads((release / "files" / "early.fit.pickle").read_bytes())
    assert fit.gain == pytest.approx(gain) and fit.pairs


def test_an_unedited_tuned_file_is_tuned_over():
    for name in ("init.py", "tuned_init.py"):
        shutil.copy(Path(__file__).with_name("releases") / "25d8f81" / "files" / name, name)
    assert cli.main(["tune", "init.py", "--out", "tuned_init.py", "--peak", "1.4"]) == 0
    assert "peak of 1.4" in Path("tuned_init.py").read_text()


@each_release
def test_a_folder_that_it_built_is_built_over(release):
    shutil.copytree(release / "textbook", "generated/textbook")
    Path("generated/textbook/notes.txt").write_text("mine")
    controller = mpcgen.build(release / "files" / "textbook.py", precision="float32").Controller()
    assert controller.step([0], [1]) == pytest.approx([1.7201], abs=1e-4)
    assert Path("generated/textbook/notes.txt").read_text() == "mine"


def test_a_removed_flag_is_noticed(monkeypatch, unshared):
    monkeypatch.setattr(verify.shared, "add_json", lambda parser: None)
    assert " verify --json is gone" in lost(RELEASES[0], "command line")


def test_a_changed_default_is_noticed(monkeypatch, unshared):
    monkeypatch.setitem(mpcgen.Output.__init__.__kwdefaults__, "drift_filter", 0.5)
    assert lost(RELEASES[0], "python") == [" Output drift_filter defaulted to 0.3, and now to 0.5"]


def test_changed_default_tuning_is_noticed(monkeypatch):
    from mpcgen.estimators import kalman

    monkeypatch.setattr(kalman, "RAMP_SHARE", 0.21)
    with pytest.raises(AssertionError):
        test_a_spec_keeps_its_c_interface_and_its_moves(RELEASES[0], "ramp_kalman.spec.pickle")
