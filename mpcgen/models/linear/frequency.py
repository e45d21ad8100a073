"""Frequency responses of sampled models, and what can be read off them."""

from functools import cached_property

import numpy as np
from scipy import linalg

from ...spec.checks import Array
from .sampled import Sampled


def frequency_response(model: Sampled, points: Array) -> Array:
    """At those values of z, of shape (points, outputs, columns). It leaves out the direct term."""
    back = 1 / points[:, None, None]
    response = np.zeros((len(points), *model.direct.shape), dtype=complex)
    if len(model.A):
        # In the Schur form, each state follows from the later ones, for all points at once.
        triangle, basis = linalg.schur(model.A, output="complex")
        drive = basis.conj().T @ model.B
        states = np.zeros((len(drive), len(points), drive.shape[1]), dtype=complex)
        for i in reversed(range(len(drive))):
            later = np.tensordot(triangle[i, i + 1 :], states[i + 1 :], 1)
            states[i] = (drive[i] + later) / (points[:, None] - triangle[i, i])
        response += np.tensordot(model.C @ basis, states, 1).transpose(1, 0, 2)
    for pulse in model.head[::-1]:
        response = (response + pulse) * back
    return response


def half_turns(values: Array) -> Array:
    """How often values circle zero along the upper half of a contour, which is their first axis."""
    return np.round(np.angle(values[1:] * values[:-1].conj()).sum(axis=0) / np.pi)


class Contour:
    """Points at `angles` from 0 to pi, on a circle that is `damping` wider than the unit circle.

    So an integrator is no pole on the way, and a response that lasts counts for 1 / damping samples.
    """

    def __init__(self, angles: Array, damping: float) -> None:
        self.angles, self.damping = angles, damping
        self.points = np.exp(damping + 1j * angles)
        self.back = 1 / self.points
        self._powers = np.ones((len(angles), 0), dtype=complex)

    def polynomial(self, coefficients: Array) -> Array:
        """The sum of coefficients[k] / z^k at each point."""
        if len(coefficients) > self._powers.shape[1]:
            self._powers = np.exp(-np.outer(self.damping + 1j * self.angles, np.arange(len(coefficients))))
        return np.tensordot(self._powers[:, : len(coefficients)], coefficients, 1)

    def mean(self, values: Array) -> Array:
        """Over the angles."""
        return np.tensordot(np.diff(self.angles), values[1:] + values[:-1], 1) / (2 * np.pi)

    @cached_property
    def times(self) -> Array:
        """The samples at which `step_response` is known: all at first, and then ever fewer."""
        return np.unique(np.geomspace(1, 0.1 / self.damping, 320).round())

    @cached_property
    def _inverse(self) -> Array:
        """The inverse z-transform of a cubic spline through the real parts, integrated exactly."""
        cubic = _spline_cubics(self.angles)
        times, ends = self.times[:, None], (self.angles[:-1], self.angles[1:])
        pieces = np.sin(times * (ends[1] + ends[0]) / 2) * np.sin(times * (ends[1] - ends[0]) / 2)
        return 24 / np.pi * (pieces * np.exp(self.damping * times) / times**4) @ cubic

    def step_response(self, response: Array) -> Array:
        """At `times`, of a stable system with that frequency response."""
        flat = response.reshape(len(response), -1) / (1 - self.back[:, None])
        return (self._inverse @ np.ascontiguousarray(flat.real)).reshape(-1, *response.shape[1:])

    def total(self, values: Array) -> Array:
        """The sum over all samples from 1 on, of values that are given at `times`."""
        return np.tensordot(np.gradient(self.times), values, 1)


def contour_for(models: list[Sampled], dead: int, slowest: float, density: float = 1) -> Contour:
    """Fine enough for a loop with that dead time and up to that time scale, and for any resonance."""
    damping = min(1e-5, 1e-3 / slowest)
    poles = np.concatenate([np.linalg.eigvals(model.A) for model in models])
    poles = poles[poles.imag > 0]
    resonances, widths = np.angle(poles), np.abs(np.log(np.abs(poles)) - damping)
    angles = [0.0]
    while (angle := angles[-1]) < np.pi:
        share = 0.16 if angle < 0.02 / slowest else 0.06
        step = min(share * (angle + damping), max(0.4 / (dead + 1), 0.008 * angle), 0.1)
        step = min(step, 0.4 * np.hypot(angle - resonances, widths).min(initial=np.inf))
        angles.append(angle + step / density)
    return Contour(np.append(angles[:-2], np.pi), damping)


def _spline_cubics(knots: Array) -> Array:
    """The cubic coefficient of each piece of a spline with level ends, per unit of the value at each knot.

    SciPy's splines take longer to import than a build takes to design a controller.
    """
    widths = np.diff(knots)[:, None]
    chords = np.diff(np.eye(len(knots)), axis=0) / widths
    before, after = widths[:-1, 0], widths[1:, 0]
    bands = np.array([np.roll(before, 1), 2 * (before + after), np.roll(after, -1)])
    sums = 3 * (widths[1:] * chords[:-1] + widths[:-1] * chords[1:])
    slopes = np.pad(linalg.solve_banded((1, 1), bands, sums), ((1, 1), (0, 0)))
    return (slopes[:-1] + slopes[1:] - 2 * chords) / widths**2
