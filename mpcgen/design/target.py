"""The steady-state target (SSTO): a small linear programme on the controller's own model."""

import numpy as np

from ..models.prices import Cost
from .parts import Part
from .scaling import Scaled


def target_parts(scaled: Scaled) -> list[Part]:
    problem, single = scaled.problem, scaled.platform.single
    relaxed = np.flatnonzero(scaled.limited_outputs | problem.ramps)
    unknowns = scaled.inputs + len(relaxed)
    rows = 2 * scaled.inputs + 3 * len(relaxed)
    depth = problem.tuning.model
    steps = problem.steps(depth + 1)[:, :, :, : scaled.inputs] * problem.input_span
    gains = np.where(problem.ramps[:, None], steps[:, -1] - steps[:, -2], steps[:, -2])
    size = np.where(problem.ramps, np.abs(gains[0]).max(axis=1, initial=1e-30), problem.output_span)
    input_prices, output_prices = Cost(problem.spec).prices(problem.nominal)
    part = Part("target/target", {"relaxed": len(relaxed), "ramps": bool(problem.ramps.any())})
    solver = Part("target/solver")
    part.constant("SETTLED", depth, "D, the model horizon")
    part.constant("RELAXED", len(relaxed), "outputs with limits or a balance to keep")
    solver.constant("LP_UNKNOWNS", unknowns, "each input's change, then how far each of those is relaxed")
    solver.constant("LP_ROWS", rows)
    solver.constant("LP_ITERATIONS", 10 * rows + 20, "per objective")
    solver.constant("PARALLEL", 1e-6 if single else 1e-12, "a row that changes more slowly does not block")
    solver.constant("TIE", 1e-5 if single else 1e-9, "a smaller price leaves targets equally good")
    part.table("relaxed_output", relaxed, "Which outputs those are.")
    part.table("is_ramp", problem.ramps.astype(int), "Whether each output integrates.")
    part.table(
        "settled_gain", gains, "Each output's final change, or a ramp's slope, per span of each input."
    )
    part.table("input_span", problem.input_span, "The unit in which the nearness of targets is measured.")
    part.table("output_span", size, "The unit in which relaxations are compared.")
    part.table(
        "margin", [float(s.margin) for s in problem.spec.outputs], "How far targets keep from the limits."
    )
    part.table("nominal_input_price", input_prices, "The cost's gradient at the nominal point.")
    part.table("nominal_output_price", output_prices, "Likewise.")
    part.reals("input_price", (scaled.inputs,), "the prices in force")
    part.reals("output_price", (scaled.outputs,), "likewise")
    part.reals("target_u", (scaled.inputs,), "the inputs of the last target")
    part.reals("settled", (scaled.outputs,), "where each output ends if the inputs stay; a ramp's slope")
    part.reals("gain", (scaled.outputs, scaled.inputs), "settled_gain, as the model has it now")
    solver.reals("lp_row", (rows, unknowns + 1), "coefficients, then the upper bound")
    solver.reals("lp_factor", (unknowns * (unknowns + 1),), "work space")
    solver.reals("lp_equation", (unknowns + 1,), "work space")
    for name in ("point", "objective", "direction", "multiplier"):
        solver.reals(f"lp_{name}", (unknowns,), f"the programme's {name}")
    solver.integers("lp_count", (), "how many rows are held")
    solver.integers("lp_held", (unknowns,), "which")
    solver.integers(
        "lp_state", (rows,), "0 for a free row, 1 for a held one, 2 for one that an earlier objective needs"
    )
    return [solver, part]
