"""Where the stagewise solver can serve, and where it pays."""

import numpy as np

from ....formulation.stages import TOLERATED_GROWTH
from ....spec.signals import ALWAYS
from ...predict.nonlinear import output_rows
from ...scaling import Posed, Scaled
from .methods import MOST_ROUNDS
from .rows import StageRows
from .stage import Stage
from .system import System

# On a chip, condensed tables beyond so many bytes count for more than time does.
LARGE_TABLES = 128 * 1024
# Joint limits on inputs must be far stiffer than any soft limit, and the factors must still show the cost.
STIFFEST_SOFT_LIMIT = {"float64": 1e11, "float32": 1e5}
MOST_CANCELLATION = {"float64": 1e6, "float32": 1e3}


def chosen_stage(scaled: Scaled) -> Stage | None:
    """Where the stagewise solver is to be used, the shape of its stages."""
    problem, model = scaled.problem, scaled.model
    if not _can_serve(scaled):
        return None
    if problem.nmpc:  # a state is the equations', and then a reading of each output
        reads = np.pad(output_rows(scaled), ((0, 0), (0, scaled.inputs)))
        stage = Stage(scaled, reads, problem.process.step_map.states - 1, problem.states - 1)
        return stage if pays(scaled, stage.order, stage.diagonals) else None
    order = len(model.growth.model.A) + len(model.growth.model.head) * scaled.inputs
    if not pays(scaled, order, 1):  # with the fewest diagonals, before looking for them
        return None
    system = System(scaled)
    return system if pays(scaled, order, system.diagonals) and _keeps_digits(system) else None


def _can_serve(scaled: Scaled) -> bool:
    problem, spec, formulation = scaled.problem, scaled.problem.spec, scaled.formulation
    if problem.nmpc:
        step = problem.process.step_map
        is_late = any(step.lags) or any(lag for column, lag in step.taps if column < scaled.inputs)
        serves = problem.states > 0 and not (
            problem.has_rules or is_late or spec.limits or formulation.tariffs
        )
    else:
        serves = problem.algorithm in ("state-space", "gpc") and len(problem.models[0].A) > 0
    return (
        serves
        and problem.solver == "qp"
        and bool(formulation.limits)
        and not (formulation.tunable or formulation.levels or formulation.moves.least.any())
        and all(rank == ALWAYS for rank in scaled.ranks)
        and (spec.max_iterations or MOST_ROUNDS) >= MOST_ROUNDS
    )


def pays(posed: Posed, order: int, diagonals: int) -> bool:
    """By the nanoseconds of a QP in which many limits bind, as fitted to runs of both solvers."""
    model, inputs, rows = posed.model, posed.inputs, posed.outputs + 2 * posed.inputs
    tables = 3 * posed.unknowns**2 * posed.platform.real_size
    if posed.platform.saves_memory and model.fixed and tables > LARGE_TABLES and posed.unknowns > 3 * order:
        return True
    # Ramps at max_move, and tariffs, often defeat the guesses.
    is_slow = np.isfinite(posed.bounds_on("move")[1]).any() or posed.formulation.tariffs is not None
    stage = 0.22 * order**2 * (diagonals + inputs + 2) + 5 * rows + 40
    condensed = 0.06 * (len(posed.limits) * model.horizon + model.planned / 2) ** 2 * model.planned
    if not model.fixed:  # each round forms the Hessian and factors it, by rotations where a mode grows
        condensed += (
            (0.6 if model.runs_away else 0.07)
            * model.planned**2
            * (posed.outputs * model.horizon + model.planned)
        )
    rounds = (7 if model.fixed else 3) * (2 if is_slow else 1)  # the last QP of "nmpc" is a good guess
    if model.fixed and not posed.platform.vectors:  # the rows' passes gain most from vectors
        stage *= 2.5
    return rounds * model.horizon * stage < condensed


def _keeps_digits(system: System) -> bool:
    posed, model, precision = system.posed, system.posed.model, system.posed.platform.precision
    # No feedback checks a growing mode while the inputs are held, or come back within a joint limit.
    held = model.horizon if posed.ranks else np.diff(model.starts, append=model.horizon).max()
    if held * np.log(np.abs(np.linalg.eigvals(system.A)).max(initial=1.0)) > np.log(
        TOLERATED_GROWTH[precision]
    ):
        return False
    if system.cancellation > MOST_CANCELLATION[precision]:
        return False
    rows = StageRows(posed)
    return not posed.ranks or bool(
        np.all((rows.compliance <= STIFFEST_SOFT_LIMIT[precision] * rows.softness)[rows.is_soft])
    )
