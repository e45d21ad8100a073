"""The largest problems that mpcgen accepts. Beyond them a build would run out of time or memory."""

from .errors import SpecError

MAX_SIGNALS = 100
MAX_HORIZON = 10_000
MAX_MOVES = 1_000
MAX_LEVELS = 256
MAX_RULES = 2_000
MAX_STATES = 2_000
MAX_TRACKED = 400
MAX_COEFFICIENTS = 4_000_000
MAX_MATRIX = 40_000_000


def refuse_above(what: str, size: float, limit: int, remedy: str) -> None:
    if size > limit:
        raise SpecError(f"{what} is {size:,.0f}, above the size limit of {limit:,}; {remedy}.")


def check_sizes(
    *, inputs: int, outputs: int, columns: int, rules: int, prediction: int, moves: int, model: int
) -> None:
    slower = "shorten it, or use a longer sample_time"
    refuse_above("prediction_horizon", prediction, MAX_HORIZON, slower)
    refuse_above("model_horizon", model, MAX_HORIZON, slower)
    refuse_above("control_horizon times the number of inputs", moves * inputs, MAX_MOVES, "use move blocking")
    refuse_above(
        "the number of step coefficients (rules x outputs x columns x model_horizon)",
        rules * outputs * columns * max(model, prediction),
        MAX_COEFFICIENTS,
        "shorten the horizons, or split the plant",
    )
    refuse_above(
        "the size of the dynamic matrix (prediction_horizon x outputs x control_horizon x inputs)",
        prediction * outputs * moves * inputs,
        MAX_MATRIX,
        "shorten the horizons, or use move blocking",
    )
