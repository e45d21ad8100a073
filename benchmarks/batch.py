"""Processes from the test batch of Astrom and Hagglund (2004), with a sample time for each.

`pid` is the load IAE of the best filtered PID that a search found with a peak up to 1.6 and a noise gain
up to 10.
"""

from dataclasses import dataclass

import numpy as np

from mpcgen import Input, Output, Spec, TransferFunction


@dataclass(frozen=True)
class Process:
    factors: list[list[float]]
    sample_time: float
    pid: float
    delay: float = 0
    numerator: tuple[float, ...] = (1,)

    @property
    def spec(self) -> Spec:
        denominator = np.ones(1)
        for factor in self.factors:
            denominator = np.polymul(denominator, factor)
        model = TransferFunction(self.numerator, denominator, delay=self.delay)
        signals = {"inputs": [Input("u")], "outputs": [Output("y")]}
        return Spec(name="process", sample_time=self.sample_time, model=model, **signals)  # type: ignore[arg-type]


BATCH = {
    "exp(-s) / (0.3 s + 1)": Process([[0.3, 1]], 0.1, 1.688, delay=1),
    "exp(-s) / (50 s + 1)": Process([[50, 1]], 0.5, 0.615, delay=1),
    "exp(-s) / (0.5 s + 1)²": Process([[0.5, 1]] * 2, 0.1, 2.363, delay=1),
    "1 / ((s + 1) (5 s + 1)²)": Process([[1, 1], [5, 1], [5, 1]], 0.4, 2.323),
    "1 / (s + 1)⁴": Process([[1, 1]] * 4, 0.2, 2.420),
    "lags of 1, 0.5, 0.25 and 0.125": Process([[0.5**n, 1] for n in range(4)], 0.08, 0.669),
    "exp(-0.9 s) / (s (0.1 s + 1))": Process([[0.1, 1, 0]], 0.1, 7.539, delay=0.9),
    "(1 - 0.5 s) / (s + 1)³": Process([[1, 1]] * 3, 0.15, 2.423, numerator=(-0.5, 1)),
    "1 / ((s + 1) (0.25 s² + 0.7 s + 1))": Process([[1, 1], [0.25, 0.7, 1]], 0.08, 0.773),
}
