"""The whole description of one controller."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from . import checks, validation
from .economics import Economics
from .errors import SpecError
from .limits import Limit
from .scenario import Scenario
from .signals import Disturbance, Input, Output
from .summary import summarise


@dataclass(frozen=True, kw_only=True)
class Kalman:
    """The noise that the Kalman filter of "state-space" and "nmpc" assumes.

        x(k+1) = A x + B (u + input noise + input load) + state noise
        y      = C x + load + measurement noise

    The loads last, and wander at random. On an integrating plant, an output's load acts at the input. Each
    argument is a standard deviation in the signal's own unit: one number, or one per signal. Only their
    ratios matter. With measurement_noise=0 and load_noise=0, outputs that determine the state give plain
    state feedback, which has no integral action.

    Args:
        measurement_noise: White noise on each output. More gives calmer moves, and 0 is an exact
            measurement. Default: 1 % of its span.
        input_noise: White noise on each input. Default: 1 % of its span.
        load_noise: How far the load on each output wanders in one sample. With 0 it has none. Default: 1 %
            of its span, or 0.1 % under "nmpc".
        input_load_noise: How far the load on each input wanders in one sample. It makes a slow plant reject
            such loads quickly. Default: none, or 0.25 % of its span under "nmpc", unless load_noise is 0.
        state_noise: White noise on each state of a StateSpace or an Ode, in one sample. With it, a kick to
            the plant is not taken for a sensor's offset. Default: none.

    Example:
        >>> Kalman(measurement_noise=0.5).measurement_noise
        (0.5,)
    """

    measurement_noise: Any = None
    input_noise: Any = None
    load_noise: Any = None
    input_load_noise: Any = None
    state_noise: Any = None

    def __post_init__(self) -> None:
        for name, given in list(vars(self).items()):
            if given is not None:
                label = f"Kalman {name}"
                values = tuple(checks.non_negative(label, value) for value in checks.vector(label, given))
                checks.store(self, **{name: values})


@dataclass(frozen=True, kw_only=True, repr=False)
class Spec:
    """A plant model, its signals and limits, and the tuning. Whatever is None is chosen from the model.

    Each sample, the controller makes the first move of the plan that minimises, within the input limits,

          sum over the prediction horizon of  weight (setpoint - y)^2 + limit_weight violation^2
        + sum over the prediction horizon of  an input's weight (u - rest)^2
        + sum over the planned moves of       move_weight du^2

    Args:
        name: A C identifier. It names the generated folder, and prefixes the C.
        sample_time: The time between steps. Use one time unit throughout.
        model: What the controller predicts with: a TransferFunction or a nested list of them, a StateSpace,
            StepResponse, Ode or Fuzzy, or a scipy.signal or python-control system. It has one row per
            output. Its columns are the inputs, then the measured disturbances.
        inputs: A list of Input.
        outputs: A list of Output.
        disturbances: A list of Disturbance. Default: none.
        algorithm: "dmc" (dynamic matrix control, DMC), "gpc" (generalised predictive control, GPC) or
            "state-space"; "nmpc" (nonlinear) for an Ode or a Fuzzy model; and for a Fuzzy one also "fdmc",
            "fdmc-sl", "fdmc-npl" or "mpc-no". Default: "dmc"; "state-space" for a model that is unstable or
            all but integrates; "fdmc-npl" for a Fuzzy one; and "nmpc" for Fuzzy.auto, and for rules that
            are unstable or integrate.
        solver: "qp" holds every limit, and "analytic" only clips the inputs. "explicit" solves a small QP at
            build time, for "state-space" and "gpc". Default: "qp", but for "fdmc".
        prediction_horizon: N, in samples. Default: about the settling time.
        control_horizon: The number of planned moves, or a list of block lengths: [1, 2, 4] moves at samples
            0, 1 and 3. Default: 2 to 6 moves.
        model_horizon: D, the length of DMC's step responses in samples. Default: the settling time.
        prediction_start: The first predicted sample whose error counts. Default: 1.
        preview: Whether `step` takes the next N set-points. Default: False.
        noise_filter: GPC's polynomial T, such as [1, -0.8]. Default: no filter.
        kalman: The noise that "state-space" and "nmpc" assume. Default: Kalman().
        max_iterations: A cap on the solver's iterations in one step. Default: enough for the problem's size.
        plant: What simulations run against, in any form that `model` takes. Default: the model, or the Ode
            behind a Fuzzy.grid.
        scenario: What `simulate`, `verify` and `report` run. Default: a step in each signal.
        economics: A cost that chooses the set-points. Default: none.
        forecast: Whether `step` takes N rows of `z`: the measurement, and what is expected after it.
            Default: False.
        terminal_cost: Whether "state-space" adds the cost of an unlimited future beyond the horizon.
            Default: False.
        tunable: Whether the controller has `set_weights`. Default: False.
        limits: A list of Limit, each on several signals together. Default: none.

    Raises:
        SpecError: Something is wrong. The message names the field, the value and the remedy.

    Example:
        >>> spec = Spec(
        ...     name="oven",
        ...     sample_time=5,
        ...     model=TransferFunction([0.8], [60, 1], delay=10),
        ...     inputs=[Input("heater", min=0, max=100, max_move=10, nominal=40)],
        ...     outputs=[Output("temperature", max=85, nominal=50)],
        ... )
        >>> print(Reference(spec).step(y=[50], setpoint=[70]))
        [50.]
    """

    name: str
    sample_time: float
    model: Any
    inputs: Sequence[Input]
    outputs: Sequence[Output]
    disturbances: Sequence[Disturbance] = ()
    algorithm: str | None = None
    solver: str | None = None
    prediction_horizon: int | None = None
    control_horizon: int | Sequence[int] | None = None
    model_horizon: int | None = None
    prediction_start: int = 1
    preview: bool = False
    noise_filter: Any = None
    kalman: Kalman | None = None
    max_iterations: int | None = None
    plant: Any = None
    scenario: Scenario | None = None
    economics: Economics | None = None
    forecast: bool = False
    terminal_cost: bool = False
    tunable: bool = False
    limits: Sequence[Limit] = ()

    def __post_init__(self) -> None:
        for field, kind in (("kalman", Kalman), ("scenario", Scenario), ("economics", Economics)):
            value = getattr(self, field)
            if value is not None and not isinstance(value, kind):
                raise SpecError(f"{field} is {checks.shown(value)}; give a {kind.__name__}, or None.")
        validation.check_spec(self)

    def __repr__(self) -> str:
        return summarise(self)
