"""What an explicit law's box takes in, and the warning where a scenario leaves it."""

from dataclasses import replace

import numpy as np
import pytest
from support import compiled, lag, loop

from mpcgen import Kalman, Scenario, StateSpace, Status, build, simulate, tune
from mpcgen.design.solve.explicit import chains
from mpcgen.design.solve.explicit.polytope import Polytope
from mpcgen.design.solve.explicit.regions import Region
from mpcgen.spec.errors import SpecWarning


def narrow(model, scenario, **settings):
    u, y = {"min": -1, "max": 1}, {"min": -0.5, "max": 0.5}
    usual = {"solver": "explicit", "prediction_horizon": 3, "control_horizon": 1, "scenario": scenario}
    return loop(model, u, y, **usual | settings)


@pytest.mark.parametrize("algorithm", ["gpc", "state-space"])
def test_the_box_takes_in_a_load_on_an_output(algorithm):
    spec = narrow(lag(1, 20), Scenario(samples=40, loads={"y": {5: 2, 25: 0}}), algorithm=algorithm)
    run, exact = (simulate(spec, controller=compiled(s)) for s in (spec, replace(spec, solver="qp")))
    assert not np.any(run.status & Status.NOT_CONVERGED)
    assert np.abs(run.u - exact.u).max() < 1e-9


def test_the_build_warns_of_a_scenario_that_leaves_the_box(tmp_path):
    kalman = Kalman(measurement_noise=0, load_noise=0)
    spec = narrow(StateSpace([[-0.1]], [[0.1]], [[1]]), Scenario(samples=30, state=[5]), kalman=kalman)
    with pytest.warns(SpecWarning, match=r"leaves its box on \d+ of 30 samples, first at sample 0"):
        build(spec, tmp_path)


@pytest.mark.parametrize("thickness, is_built", [(3e-8, True), (1e-3, False)])
def test_only_a_sliver_that_no_plane_parts_takes_its_widest_law(thickness, is_built):
    def region(length, move):
        shape = Polytope.box(np.array([[0, 0], [length, thickness]]))
        return Region(np.ones(1), np.array([[0, 0, move]]), shape, np.zeros((0, 3)))

    found = chains.find_chains([region(0.01, 1e-3), region(1, 0.0)], np.zeros((1, 1)), np.array([4e-5]), None)
    assert (found is not None) == is_built
    assert not is_built or found.laws.tolist() == [[0, 0, 0]]


@pytest.mark.slow
def test_tune_keeps_the_horizon_on_which_the_size_of_the_law_depends():
    with pytest.warns(SpecWarning, match="size of an explicit law"):
        tuned = tune(narrow(lag(1, 3), Scenario(samples=20, setpoints={"y": 0.3}), algorithm="state-space"))
    assert (tuned.prediction_horizon, tuned.solver) == (3, "explicit")
