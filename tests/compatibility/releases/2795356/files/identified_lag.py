"""A controller for an identified plant, with default tuning."""

# Identified from step.csv.
# y: R-squared 0.9997 on the fitted data.

from mpcgen import Input, Output, Scenario, Spec, TransferFunction

# One row per output, and one column per input.
model = [[TransferFunction([1.9968], [9.8724, 1], delay=2.28)]]

spec = Spec(
    name="identified_lag",
    sample_time=1,
    model=model,
    # A recording does not show the limits. Add min, max and max_move before this runs a plant.
    inputs=[
        Input("u", move_weight=1.63),  # recorded from 0 to 1
    ],
    outputs=[
        Output("y", nominal=0.005345885),  # recorded from -0.01163 to 2.007
    ],
    # Horizons count samples. For a calmer controller, raise the move weights.
    prediction_horizon=52,
    control_horizon=6,
    model_horizon=52,
    # What `mpcgen simulate` runs: a set-point step, then an unmeasured load.
    scenario=Scenario(samples=312, setpoints={"y": {5: 0.5045405}}, loads={"u": {156: -0.1}}),
)
