"""The exp and power in generated C, against NumPy's."""

import cffi
import numpy as np
import pytest
from support import lag, loop, need, run, write_package

from mpcgen import Bell, Fuzzy, Gaussian, Rule


@pytest.mark.parametrize("precision, real, reach", [("float64", "double", 700), ("float32", "float", 86)])
def test_exp_and_log_are_accurate_to_the_precision(precision, real, reach, tmp_path):
    need("gcc")
    rules = [Rule({"y": shape}, lag(1, 4)) for shape in (Gaussian(0, 1), Bell(1, 1, 1.5))]
    write_package(loop(Fuzzy(rules), algorithm="fdmc"), tmp_path, precision)
    wrappers = "real exp_of(real x) { return exponential(x); } real log_of(real x) { return logarithm(x); }"
    (tmp_path / "open.c").write_text(f'#include "loop.c"\n{wrappers}\n')
    run("gcc", "-shared", "-fPIC", "open.c", "-o", "open.so", cwd=tmp_path)
    ffi = cffi.FFI()
    ffi.cdef(f"{real} exp_of({real}); {real} log_of({real});")
    library, epsilon = ffi.dlopen(str(tmp_path / "open.so")), np.finfo(precision).eps
    x = np.append(np.linspace(-reach, reach, 4001), np.linspace(-1, 1, 999)).astype(precision).astype(float)
    np.testing.assert_allclose([library.exp_of(value) for value in x], np.exp(x), rtol=2 * epsilon)
    positive = np.exp(x).astype(precision).astype(float)
    np.testing.assert_allclose(
        [library.log_of(value) for value in positive], np.log(positive), rtol=3 * epsilon
    )
    assert library.exp_of(-1e30) == 0
