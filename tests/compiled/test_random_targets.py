"""The C's economic target against the reference, on limits that conflict, repeat and meet in corners."""

import pytest
from random_targets import differences, random_spec
from support import compiled, study

QUICK = [(0, "float64"), (24, "float32"), (39, "float64")]


@pytest.mark.parametrize(
    "seed, precision", study([*QUICK, (10, "float64"), (27, "float32"), (50, "float32")], quick=QUICK)
)
def test_targets_agree(seed, precision):
    errors, _ = zip(*differences(seed, compiled(random_spec(seed), precision)), strict=True)
    assert max(errors) < {"float64": 2e-7, "float32": 1e-5}[precision]
