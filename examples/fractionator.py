"""The Shell heavy-oil fractionator as Prett and Morari posed it in 1987. Time is in minutes.

Both end points are held at their set-points, and the freedom that is left recovers heat by lowering the
bottom duty. The bottom temperature must stay above its limit, whatever else gives way.
"""

from mpcgen import Disturbance, Economics, Input, Output, Scenario, Spec, TransferFunction

# (gain, time constant, dead time), from the three inputs and the two disturbances
LAGS = [
    [(4.05, 50, 27), (1.77, 60, 28), (5.88, 50, 27), (1.20, 45, 27), (1.44, 40, 27)],
    [(5.39, 50, 18), (5.72, 60, 14), (6.90, 40, 15), (1.52, 25, 15), (1.83, 20, 15)],
    [(4.38, 33, 20), (4.42, 44, 22), (7.20, 19, 0), (1.14, 27, 0), (1.26, 32, 0)],
]

spec = Spec(
    name="fractionator",
    sample_time=4.0,
    model=[[TransferFunction([gain], [lag, 1], delay=delay) for gain, lag, delay in row] for row in LAGS],
    inputs=[
        Input(name, min=-0.5, max=0.5, max_move=0.2, move_weight=1)
        for name in ("top_draw", "side_draw", "bottom_duty")
    ],
    disturbances=[Disturbance("middle_duty"), Disturbance("upper_duty")],
    outputs=[
        Output("top_end", min=-0.5, max=0.5),
        Output("side_end"),
        Output("bottom_temp", min=-0.5, rank=1),
    ],
    economics=Economics(cost=lambda u, y, z: u[2], period=50, hold=["top_end", "side_end"]),
    prediction_horizon=40,
    control_horizon=5,
    scenario=Scenario(
        samples=160,
        setpoints={"top_end": 0, "side_end": 0},
        disturbances={"middle_duty": {80: 0.5}, "upper_duty": {80: 0.5}},
    ),
)
