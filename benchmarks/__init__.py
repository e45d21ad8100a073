"""Measurements behind the figures in docs/. Run each from the checkout, with `python -m`."""

import os

# Idle BLAS threads spin, which disturbs the timings.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
