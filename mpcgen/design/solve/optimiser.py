"""MPC-NO's iteration around the QP."""

from ..parts import Part
from ..scaling import Scaled


def optimiser_part(scaled: Scaled) -> Part:
    single = scaled.platform.single
    part = Part("solve/optimise", {"optimises": True})
    part.constant("ROUNDS", 60, "linearisations of the fuzzy model per step, at most")
    part.constant("BACKTRACKS", 12, "shorter steps tried before a round gives up")
    part.constant(
        "STATIONARY", 1e-5 if single else 1e-9, "the promised gain, as a part of the cost, that ends it"
    )
    part.constant(
        "RESOLUTION", 1e-6 if single else 1e-9, "so does a step below this part of each input's travel"
    )
    part.reals("best", (scaled.unknowns,), "the cheapest plan so far")
    part.reals("advance", (scaled.unknowns,), "from there to the QP's plan")
    part.reals("local", (len(scaled.problem.models),), "one output, as each firing rule predicts it")
    return part
