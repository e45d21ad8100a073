"""A heat pump that warms a floor while power is cheap, to rest while it is dear. Time is in hours."""

import numpy as np

from mpcgen import Disturbance, Input, Output, Scenario, Spec, StateSpace

# 3 room' = 1.2 (floor - room) + 0.2 (outside - room), and 9 floor' = 1.2 (room - floor) + 3.5 power
capacity = np.array([[3], [9]])
house = StateSpace(
    np.array([[-1.4, 1.2], [1.2, -1.2]]) / capacity, np.array([[0, 0.2], [3.5, 0]]) / capacity, [1, 0]
)

# The third day is only there to be looked ahead to.
hour = np.arange(3 * 48) / 2 % 24
per_kwh = np.select([(hour >= 22) | (hour < 6), (hour >= 16) & (hour < 20)], [0.10, 0.45], 0.25)

spec = Spec(
    name="heat_pump",
    sample_time=0.5,
    model=house,
    # The prices come at run time, and nothing needs a weight.
    inputs=[Input("power", min=0, max=2.5, tariff=0, unit="kW")],
    disturbances=[Disturbance("outside", unit="degC")],
    outputs=[Output("room", weight=0, min=20, max=22, rank=1, unit="degC")],
    algorithm="state-space",
    forecast=True,
    prediction_horizon=32,
    control_horizon=[1] * 8 + [2] * 6 + [4] * 3,
    scenario=Scenario(
        samples=2 * 48,
        start={"room": 20.5, "outside": -1},
        disturbances={"outside": 2 - 4 * np.cos(2 * np.pi * (hour - 3) / 24)},
        settings={"power": {"tariff": 0.5 * per_kwh}},
    ),
)
