"""A controller for an identified plant, with default tuning."""

# Identified from ramp.csv.
# y: R-squared 1.0000 on the fitted data.

from mpcgen import Input, Output, Scenario, Spec, TransferFunction

# One row per output, and one column per input.
model = [[TransferFunction([0.099774], [1, 0], delay=1.513)]]

spec = Spec(
    name="identified_integrator",
    sample_time=1,
    model=model,
    # A recording does not show the limits. Add min, max and max_move before this runs a plant.
    inputs=[
        Input("u", move_weight=0.212),  # recorded from 0 to 1
    ],
    outputs=[
        Output("y", nominal=0.00179336),  # recorded from -0.01183 to 5.015
    ],
    # Horizons count samples. For a calmer controller, raise the move weights.
    prediction_horizon=21,
    control_horizon=4,
    model_horizon=3,
    # What `mpcgen simulate` runs: a set-point step, then an unmeasured load.
    scenario=Scenario(samples=126, setpoints={"y": {5: 1.258582}}, loads={"u": {63: -0.1}}),
)
