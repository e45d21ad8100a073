"""A controller for an identified plant, with default tuning."""

# Identified from step.csv.
# y: R-squared 1.0000 on the fitted data.

from mpcgen import Input, Output, Scenario, Spec, TransferFunction

# One row per output, and one column per input.
model = [[TransferFunction([2.0015], [18.767, 11.395, 1], delay=0.557)]]

spec = Spec(
    name="identified_auto",
    sample_time=1,
    model=model,
    # A recording does not show the limits. Add min, max and max_move before this runs a plant.
    inputs=[
        Input("u", move_weight=1.62),  # recorded from 0 to 1
    ],
    outputs=[
        Output("y", nominal=-0.001832434),  # recorded from -0.01163 to 2.007
    ],
    # Horizons count samples. For a calmer controller, raise the move weights.
    prediction_horizon=50,
    control_horizon=6,
    model_horizon=50,
    # What `mpcgen simulate` runs: a set-point step, then an unmeasured load.
    scenario=Scenario(samples=300, setpoints={"y": {5: 0.4985514}}, loads={"u": {150: -0.1}}),
)
