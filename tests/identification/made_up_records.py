"""Recordings of known plants, simulated by SciPy and not by mpcgen."""

import warnings
from pathlib import Path

import numpy as np
from scipy import signal

from mpcgen import Input, Output, Spec, StepResponse, identify, simulate
from mpcgen.models.sampling import sample

# Dead times are exact to one part in this many of a sample.
FINE = 10


def respond(numerator, denominator, delay, u, interval=1.0):
    """From rest at u[0]. Entry k is measured just before u[k] is applied."""
    a, b, c, d, _ = signal.cont2discrete(signal.tf2ss(numerator, denominator), interval / FINE)
    held = np.repeat(np.asarray(u, dtype=float) - u[0], FINE)
    late = np.concatenate([np.zeros(round(delay / interval * FINE)), held])[: len(held)]
    poles, vectors = np.linalg.eig(a)
    weights = (c @ vectors).ravel() * np.linalg.solve(vectors, b).ravel()
    modes = [w * signal.lfilter([0, 1], [1, -p], late) for p, w in zip(poles, weights, strict=True)]
    return np.sum(modes, axis=0).real[::FINE]


def step(samples, at, size=1.0):
    return size * (np.arange(samples) >= at)


def telegraph(samples, hold, random):
    """Switches between -1 and 1 at random, no sooner than every `hold` samples."""
    return np.repeat(random.choice([-1.0, 1.0], samples // hold + 1), hold)[:samples]


def noisy(y, share, random, ramps=False):
    """A ramp says little about the plant, so it does not count towards the size of the noise."""
    return y + share * np.std(signal.detrend(y) if ramps else y) * random.standard_normal(len(y))


def save(path, interval=1.0, **columns):
    time = interval * np.arange(len(next(iter(columns.values()))))
    table = np.column_stack([time, *columns.values()])
    np.savetxt(path, table, fmt="%.10g", delimiter=",", header=",".join(["time", *columns]), comments="")
    return Path(path)


def quietly(*arguments, **options):
    """The fit, whose warnings a test reads from `fit.warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return identify(*arguments, **options)


def step_responses(model, sample_time, samples):
    """Of a fitted linear model, as a Spec's plant runs it. Of shape (samples, outputs, columns)."""
    outputs, columns = (
        (*np.shape(model.coefficients)[1:], 1, 1)[:2] if isinstance(model, StepResponse) else np.shape(model)
    )
    inputs = [Input(f"u{j}") for j in range(columns)]
    spec = Spec(
        name="p",
        sample_time=sample_time,
        model=model,
        inputs=inputs,
        outputs=[Output(f"y{i}") for i in range(outputs)],
    )
    return sample(spec, model).steps(samples - 1)


def assert_holds_its_setpoint(spec, controller=None):
    """After the set-point step of its own scenario, and again after the load."""
    run = simulate(spec, controller=controller)
    errors, size = np.abs(run.y - run.setpoint), np.abs(run.setpoint[-1] - run.setpoint[0])
    assert (size > 0).all()
    assert (errors[[len(errors) // 2 - 1, -1]] < 0.01 * size).all()
