"""Well-known problems from outside, as several tests need them."""

import numpy as np

from mpcgen import Input, Output, Scenario, Spec, StateSpace


def quadcopter_by_moves():
    """The hovering quadcopter of OSQP's example, with weights on its moves and the default estimator."""
    a = np.eye(12)
    a[[0, 1, 2], [6, 7, 8]], a[[3, 4, 5], [9, 10, 11]], a[[9, 10, 11], [9, 10, 11]] = 0.1, 0.0992, 0.9846
    for axis, sign in ((0, 1), (1, -1)):
        a[np.ix_([3 + axis, 9 + axis], [axis, 6 + axis])] = sign * np.array(
            [[0.0488, 0.0016], [0.9734, 0.0488]]
        )
    mix = np.array([[0, -1, 0, 1], [-1, 0, 1, 0], [-1, 1, -1, 1], [1, 1, 1, 1]])
    gains = [0.0726, 0.0726, 0.0152, 0.0006, -0.0006, 0.0106, 1.4512, 1.4512, 0.3049, 0.0236, -0.0236, 0.2107]
    b = np.array(gains)[:, None] * mix[[0, 1, 2, 0, 1, 3] * 2]
    weights = {"roll": 0, "pitch": 0, "yaw": 10, "x": 10, "y": 10, "z": 10}
    weights |= {"p": 0, "q": 0, "r": 0, "vx": 5, "vy": 5, "vz": 5}
    tilt = {"min": -np.pi / 6, "max": np.pi / 6}
    limits = {"roll": tilt, "pitch": tilt, "z": {"min": -1}}
    return Spec(
        name="quadcopter",
        sample_time=0.1,
        model=StateSpace(a, b, np.eye(12), discrete=True),
        inputs=[Input(f"m{i}", min=9.6 - 10.5916, max=13 - 10.5916, move_weight=0.1) for i in range(4)],
        outputs=[Output(name, weight=weight, **limits.get(name, {})) for name, weight in weights.items()],
        prediction_horizon=10,
        control_horizon=10,
        scenario=Scenario(samples=300, setpoints={"yaw": {0: 1}, "x": {100: 1}, "z": {200: 1}}),
    )
