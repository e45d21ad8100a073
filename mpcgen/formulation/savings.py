"""How moves below an input's min_move are saved up."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..problem import Problem
from ..spec.checks import Array
from .whole import Formulation, formulate

# An input moves once it is so many min_moves from where it should be: at first, and after it has hunted.
EAGER, WARY = 0.6, 0.95
WARIER = 1.6
# A plan that asks for less than this part of min_move asks for nothing.
NO_MOVE = 1e-6


@dataclass(frozen=True, eq=False)
class Savings:
    """For each input. The savings lose a part at each sample, their leak, which stays within these bounds."""

    min_move: Array
    least_leak: Array
    most_leak: Array


def savings_of(problem: Problem) -> Savings | None:
    if not any(signal.min_move for signal in problem.spec.inputs):
        return None
    formulation = formulate(problem)
    demands = np.array([_demand(problem, formulation, rule) for rule in range(len(problem.models))])
    least, most = EAGER * demands.min(axis=0), WARY * demands.max(axis=0)
    if formulation.tunable:
        least = least / 100
    if formulation.tunable or not all(block.is_bound for block in formulation.limits):
        most = most + 1  # a limit that binds asks for far more than a set-point does
    return Savings(formulation.moves.least, least.clip(1e-6, 1), most.clip(1e-6, 1))


def _demand(problem: Problem, formulation: Formulation, rule: int) -> Array:
    """Each input's first move, where it has long been one unit short. A ramp is taken to have just begun."""
    model, local, inputs = formulation.model, problem.models[rule], formulation.model.inputs
    gradient = -formulation.moves.weight[rule][0] * np.eye(model.unknowns, inputs)
    if not local.lasting:
        matrix = model.matrix(rule)
        arrived = local.gain[:, :inputs] - matrix[:, :, :inputs]
        gradient += np.einsum("po,pov,poj->vj", formulation.errors.weight, matrix, arrived)
    return 1 + np.diag(linalg.cho_solve((formulation.root(rule), False), gradient))
