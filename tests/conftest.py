import gc
import os

import pytest
import sharing

# The tests run side by side, and their matrices are too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_itemcollected(item):
    # A page's code runs in new processes, which tune, cross-compile and emulate with nothing shared.
    if item.originalname == "test_the_code_runs" and item.callspec.id != "README.md":
        item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    # Else the collector walks every imported module again and again.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def shared_results(tmp_path_factory):
    """In one run, the same C is compiled once, and the same rules are placed once."""
    from mpcgen import resolve
    from mpcgen.toolchain.compilers import Compiler

    base = tmp_path_factory.getbasetemp()
    sharing.folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "shared"
    sharing.folder.mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Compiler, "library", sharing.by(compilation, Compiler.library))
        patch.setattr(resolve, "place_rules", sharing.by(placement, resolve.place_rules))
        yield


def compilation(*arguments):
    return os.environ.get("PATH"), arguments


def placement(rough, auto, *rest):
    import casadi

    spec, plant = rough.spec, rough.equations
    equations = casadi.Function("plant", [plant.x, plant.u, plant.z], [plant.balance, plant.outputs])
    ode = equations.serialize(), plant.states, plant.guess.tolist(), plant.delays.tolist()
    signals = spec.sample_time, spec.inputs, spec.outputs, spec.disturbances, spec.limits
    return ode, signals, auto.ranges, auto.tolerance, auto.max_rules, rest


@pytest.fixture
def unoptimised(monkeypatch):
    """Where the code for this computer runs only briefly, optimising it would take most of the test."""
    from mpcgen.toolchain import machine

    machine._counter()  # the emulator's, which does need it
    monkeypatch.setenv("CFLAGS", "-O0")


@pytest.fixture
def unshared(monkeypatch):
    """For a test of the compiling itself, or one that alters what a shared result depends on."""
    monkeypatch.setattr(sharing, "folder", None)
