"""A controller for an identified plant, with default tuning."""

# Identified from curved.csv.
# y: R-squared 0.9845 on held-out data.

from math import inf

from mpcgen import Fuzzy, Input, OperatingPoint, Output, Rule, Scenario, Spec, TransferFunction, Triangle

# One row per output, and one column per input.
model = Fuzzy(
    [
        Rule(
            when={"y": Triangle(-inf, 0.2927102, 2.60281)},
            model=[[TransferFunction([80.773, 2.4719], [115.71, 37.799, 1], delay=0.058)]],
            at=OperatingPoint(u=[0.2346159], y=[0.4480652]),
            move_weight=[0.916],
        ),
        Rule(
            when={"y": Triangle(0.2927102, 2.60281, 3.993978)},
            model=[[TransferFunction([102.25, 3.3575], [100.51, 35.227, 1], delay=0.058)]],
            at=OperatingPoint(u=[1.130117], y=[2.40358]),
            move_weight=[1.57],
        ),
        Rule(
            when={"y": Triangle(2.60281, 3.993978, 5.107021)},
            model=[[TransferFunction([132.6, 3.5096], [154.7, 43.705, 1], delay=0.058)]],
            at=OperatingPoint(u=[1.508867], y=[3.829705]),
            move_weight=[2.15],
        ),
        Rule(
            when={"y": Triangle(3.993978, 5.107021, inf)},
            model=[[TransferFunction([140.16, 3.8311], [145.06, 42.321, 1], delay=0.058)]],
            at=OperatingPoint(u=[1.771367], y=[5.080921]),
            move_weight=[2.47],
        ),
    ],
)

spec = Spec(
    name="identified_fuzzy",
    # The model was fitted at this sample time. To change it, identify again.
    sample_time=1,
    model=model,
    # A recording does not show the limits. Add min, max and max_move before this runs a plant.
    inputs=[
        Input("u", nominal=1.053949),  # recorded from 0.005477 to 1.87
    ],
    outputs=[
        Output("y", nominal=2.20404),  # recorded from 0.005332 to 5.366
    ],
    # Horizons count samples. For a calmer controller, raise the move weights.
    prediction_horizon=85,
    control_horizon=6,
    model_horizon=85,
    # What `mpcgen simulate` runs: a set-point step, then an unmeasured load.
    scenario=Scenario(samples=510, setpoints={"y": {5: 0.863968}}, loads={"u": {255: 0.17}}),
)
