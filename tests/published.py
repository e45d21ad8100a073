"""Variants of well-known problems that several tests need."""

from dataclasses import replace

from benchmarks.cases import example
from mpcgen import Scenario


def quadcopter_by_moves():
    """With weights on its moves, and the default estimator."""
    spec = example("quadcopter")
    return replace(
        spec,
        inputs=[replace(motor, weight=0, move_weight=0.1) for motor in spec.inputs],
        kalman=None,
        scenario=Scenario(samples=300, setpoints={"yaw": {0: 1}, "x": {100: 1}, "z": {200: 1}}),
    )
