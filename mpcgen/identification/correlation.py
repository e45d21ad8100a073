"""How much a signal resembles its own past."""

import numpy as np
from scipy import signal

from ..spec.checks import Array


def autocorrelation(values: Array) -> Array:
    values = values - values.mean()
    products = signal.fftconvolve(values, values[::-1])[len(values) - 1 :]
    return products / products[0] if products[0] > 0 else np.eye(1, len(values))[0]


def independent_samples(residual: Array) -> float:
    """How many samples the residual is worth, given that neighbours resemble each other."""
    correlation = autocorrelation(residual)[1:]
    end = np.argmax(np.append(correlation, 0.0) < 0.05)
    return len(residual) / (1 + 2 * correlation[:end].sum())
