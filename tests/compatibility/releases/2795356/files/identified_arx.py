"""A controller for an identified plant, with default tuning."""

# Identified from step.csv.
# y: R-squared 1.0000 on the fitted data.

from mpcgen import Input, Output, Scenario, Spec, TransferFunction

# One row per output, and one column per input.
model = [
    [
        TransferFunction(
            [0.0044427411051335486, 0.072216918504185518, 0.00096295645755119664],
            [1, -1.5152616529013043, 0.55405032903885132, 0],
            discrete=True,
        ),
    ],
]

spec = Spec(
    name="identified_arx",
    # The model was fitted at this sample time. To change it, identify again.
    sample_time=1,
    model=model,
    # A recording does not show the limits. Add min, max and max_move before this runs a plant.
    inputs=[
        Input("u", move_weight=1.62),  # recorded from 0 to 1
    ],
    outputs=[
        Output("y", nominal=-0.001525313),  # recorded from -0.01163 to 2.007
    ],
    # Horizons count samples. For a calmer controller, raise the move weights.
    prediction_horizon=50,
    control_horizon=6,
    model_horizon=50,
    # What `mpcgen simulate` runs: a set-point step, then an unmeasured load.
    scenario=Scenario(samples=300, setpoints={"y": {5: 0.4987664}}, loads={"u": {150: -0.1}}),
)
