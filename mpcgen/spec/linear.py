"""Linear models as users write them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks
from .errors import SpecError


@dataclass(frozen=True)
class TransferFunction:
    """One channel of a linear model: exp(-delay s) numerator(s) / denominator(s).

    A plant with several channels is a nested list of these, with a row per output and 0 for no coupling.

    Args:
        numerator: Coefficients in descending powers.
        denominator: Likewise, and of the same order or higher.
        delay: The dead time, in time units. It need not be a whole number of samples. Default: 0.
        discrete: Whether the powers are of z, at the spec's sample time. Default: False.

    Example:
        A gain of 0.8, a lag of 60 and a dead time of 10:

        >>> TransferFunction([0.8], [60, 1], delay=10).denominator
        (60.0, 1.0)
    """

    numerator: Any
    denominator: Any
    delay: float = 0
    discrete: bool = False

    def __post_init__(self) -> None:
        numerator = checks.vector("TransferFunction numerator", self.numerator)
        denominator = checks.vector("TransferFunction denominator", self.denominator)
        if not any(denominator):
            raise SpecError(f"TransferFunction denominator is {list(denominator)}; it must not be zero.")
        if not numerator:
            raise SpecError("TransferFunction numerator is empty; give [gain], or 0 for no coupling.")
        if len(np.trim_zeros(numerator, "f")) > len(np.trim_zeros(denominator, "f")):
            raise SpecError(
                f"TransferFunction numerator {list(numerator)} has a higher order than its denominator "
                f"{list(denominator)}, so it is improper; add a lag, and write descending powers."
            )
        checks.store(
            self,
            numerator=numerator,
            denominator=denominator,
            delay=checks.non_negative("TransferFunction delay", self.delay),
            discrete=checks.flag("TransferFunction discrete", self.discrete),
        )


@dataclass(frozen=True, eq=False)
class StateSpace:
    """A linear model x' = A x + B v, y = C x + D v, where v is the inputs, then the measured disturbances.

    Args:
        A: States by states.
        B: States by columns.
        C: Outputs by states.
        D: Outputs by columns. Default: zeros.
        discrete: Whether x' is the next sample's state, at the spec's sample time. Default: False.

    Example:
        A mass, pushed by a force:

        >>> StateSpace([[0, 1], [0, 0]], [0, 1], [1, 0]).B.shape
        (2, 1)
    """

    A: Any
    B: Any
    C: Any
    D: Any = None
    discrete: bool = False

    def __post_init__(self) -> None:
        a = np.atleast_2d(checks.finite_array("StateSpace A", self.A))
        b = checks.finite_array("StateSpace B", self.B)
        c = np.atleast_2d(checks.finite_array("StateSpace C", self.C))
        states = len(a)
        if b.ndim < 2:
            b = b.reshape((1, -1) if states == 1 else (-1, 1))
        if a.shape != (states, states):
            raise SpecError(f"StateSpace A has shape {a.shape}; it must be square.")
        if b.ndim != 2 or len(b) != states:
            raise SpecError(f"StateSpace B has shape {b.shape}; give it {states} rows, one per state.")
        if c.ndim != 2 or c.shape[1] != states:
            raise SpecError(f"StateSpace C has shape {c.shape}; give it {states} columns, one per state.")
        shape = (len(c), b.shape[1])
        d = checks.finite_array("StateSpace D", 0 if self.D is None else self.D)
        if d.size == 1 and not d.any():
            d = np.zeros(shape)
        elif d.ndim < 2 and 1 in shape and d.size == max(shape):
            d = d.reshape(shape)
        if d.shape != shape:
            raise SpecError(f"StateSpace D has shape {d.shape}; give it shape {shape}, or leave it out.")
        checks.store(self, A=a, B=b, C=c, D=d, discrete=checks.flag("StateSpace discrete", self.discrete))


@dataclass(frozen=True, eq=False)
class StepResponse:
    """A linear model as its unit step responses S: y(k) is the sum over j of S_j dv(k - j).

    Args:
        coefficients: Of shape (samples, outputs, columns), or a flat list for one loop. Entry 0 is one
            sample after the step. The last entry holds for ever, unless the Output has integrating=True.

    Example:
        >>> StepResponse([0, 0.2, 0.5, 0.6]).coefficients.shape
        (4,)
    """

    coefficients: Any

    def __post_init__(self) -> None:
        coefficients = checks.finite_array("StepResponse coefficients", self.coefficients)
        if coefficients.ndim not in (1, 3) or not coefficients.size:
            raise SpecError(
                f"StepResponse coefficients have shape {coefficients.shape}; "
                "give shape (samples, outputs, columns), or a flat list for one loop."
            )
        checks.store(self, coefficients=coefficients)

    @classmethod
    def from_impulse(cls, coefficients: Any) -> "StepResponse":
        """From `coefficients` that are responses to a unit pulse one sample long, laid out the same way."""
        return cls(np.cumsum(cls(coefficients).coefficients, axis=0))


TransferMatrix = tuple[tuple[TransferFunction | None, ...], ...]
LinearModel = TransferMatrix | StateSpace | StepResponse
