"""A float32 build warns where rounding would spoil its moves, and is quiet elsewhere."""

from dataclasses import replace

import pytest
from embedded_support import EXAMPLES, example
from random_specs import linear_spec

from mpcgen import Input, Output, Spec, TransferFunction
from mpcgen.analysis.accuracy import precision_warnings
from mpcgen.build import scratch_controller
from mpcgen.design.platform import Platform
from mpcgen.design.scaling import scale
from mpcgen.models.resolve import resolve
from mpcgen.spec.errors import SpecWarning
from mpcgen.verification.agreement import compare


def warnings_of(spec, precision="float32"):
    return precision_warnings(scale(resolve(spec), Platform(precision)))


def loop(valve, level):
    return Spec(
        name="loop", sample_time=1, model=TransferFunction([1], [5, 1]), inputs=[valve], outputs=[level]
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_are_quiet(name):
    assert warnings_of(example(name)) == []


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        (loop(Input("u", min=1e5, max=1e5 + 1, nominal=1e5), Output("y")), "'u' lies near 100000"),
        (loop(Input("u", min=0, max=1), Output("y", nominal=1e6)), "'y' lies near 1e+06"),
    ],
)
def test_a_small_range_on_a_large_offset_is_named(spec, cause):
    [warning] = warnings_of(spec)
    assert cause in warning and "float64" in warning
    assert warnings_of(spec, "float64") == []


def test_units_alone_are_no_cause():
    model = TransferFunction([1e12], [5, 1])
    spec = replace(loop(Input("u", min=0, max=1e-6), Output("y", nominal=1e6)), model=model)
    assert warnings_of(spec) == []


def test_hard_output_limits_are_named():
    valve = Input("u", min=-1, max=1)
    [warning] = warnings_of(loop(valve, Output("y", max=0.5, hard=True)))
    assert "hard limits of ['y']" in warning
    assert warnings_of(loop(valve, Output("y", max=0.5))) == []


def test_a_nearly_singular_plant_is_named():
    lags = [[TransferFunction([gain], [5, 1]) for gain in row] for row in ([1, 1], [1, 1.0001])]
    inputs = [Input(name, min=-1, max=1, move_weight=1e-9) for name in "ab"]
    spec = Spec(name="twins", sample_time=1, model=lags, inputs=inputs, outputs=[Output("c"), Output("d")])
    [warning] = warnings_of(spec)
    assert "raise move_weight" in warning


def test_the_build_warns_of_a_controller_that_really_differs_and_float64_mends_it():
    spec = linear_spec(4, "gpc")
    with pytest.warns(SpecWarning, match="float32 is ill-conditioned"):
        controller = scratch_controller(spec, "float32")
    assert not compare(spec, controller, "float32").ok
    assert compare(spec, scratch_controller(spec, "float64"), "float64").ok
