"""Under `hold`, the target does not count on an input whose max_move is 0."""

from dataclasses import replace

import numpy as np
import pytest
from support import both, compiled, lag

from mpcgen import Economics, Input, Limit, Output, Scenario, Spec, SpecError, simulate

BLEND = Spec(
    name="blend",
    sample_time=1,
    model=[[lag(1, 2), lag(1, 2)], [lag(1, 2), 0]],
    inputs=[Input(name, min=0, max=10, max_move=2, nominal=2, move_weight=0.1) for name in ("cheap", "dear")],
    outputs=[Output("flow", nominal=4), Output("share", nominal=2)],
    economics=Economics(lambda u, y, z: u[0] + 2 * u[1], period=20, hold=["flow"]),
)
FROZEN = Scenario(samples=40, setpoints={"flow": 7}, settings={"dear": {"max_move": 0}})


def assert_holds(spec, make):
    run = simulate(spec, FROZEN, controller=make(spec))
    np.testing.assert_allclose([run.u[-1], run.y[-1]], [[5, 2], [7, 5]], atol=1e-6)
    assert not run.status.any()


@both
def test_the_other_input_holds_the_output(make):
    assert_holds(BLEND, make)


@pytest.mark.parametrize("target", ["plant", None])
def test_so_it_does_in_the_layers_above(target):
    assert_holds(replace(BLEND, economics=replace(BLEND.economics, target=target)), compiled)


def test_a_circle_on_outputs_is_refused_as_that():
    with pytest.raises(SpecError, match="'flow' is no input"):
        replace(BLEND, limits=[Limit.circle("round", ["flow", "share"], 9)])
