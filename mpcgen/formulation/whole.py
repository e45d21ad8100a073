"""The one value from which every solver is designed."""

from dataclasses import dataclass

import numpy as np

from ..defaults.tariffs import Tariffs
from ..problem import Problem
from ..spec.checks import Array
from .costs import CostBlock, Errors, Moves, Rests, Terminal
from .levels import Levels, level_blocks
from .limits import LimitBlock, limit_blocks
from .stages import StageModel, stage_model
from .terminal import terminal_root


@dataclass(frozen=True, eq=False)
class Formulation:
    """In the user's units. Where it is `tunable`, the weights can change at run time.

    The `tariffs` are the one block of the cost that is linear, so they add no rows to `costs`.
    """

    model: StageModel
    errors: Errors
    moves: Moves
    rests: Rests
    terminal: Terminal | None
    limits: tuple[LimitBlock, ...]
    tunable: bool
    tariffs: Tariffs | None = None
    levels: tuple[Levels, ...] = ()

    @property
    def costs(self) -> list[CostBlock]:
        return [self.errors, self.moves, self.rests, *([self.terminal] if self.terminal else [])]

    def root(self, rule: int = 0) -> Array:
        """The triangular R with R'R the Hessian of one rule's cost. QR keeps digits that M'M would lose."""
        model = self.model
        rows = np.vstack([block.rows(model, rule) for block in self.costs])
        # Unknowns that only fill a move up are held at zero, and the link gives the modes' sizes a scale.
        sizes = np.resize(np.linalg.norm(rows[:, : model.inputs], axis=0), model.unknowns)
        link = model.link / np.linalg.norm(model.link / sizes.clip(1e-300), axis=1, keepdims=True)
        fillers = np.diag(sizes)[model.planned + model.modes :]
        return np.asarray(np.linalg.qr(np.vstack([rows, fillers, link]), mode="r"))


def formulate(problem: Problem, precision: str = "float64") -> Formulation:
    spec, tuning = problem.spec, problem.tuning
    return Formulation(
        stage_model(problem, precision),
        Errors(tuning.weight, spec.prediction_start, spec.preview, problem.setpoint_decay),
        Moves(tuning.move_weight, np.array([signal.min_move for signal in spec.inputs], dtype=float)),
        Rests(problem.input_weight, problem.rest),
        Terminal(terminal_root(problem)) if spec.terminal_cost else None,
        tuple(limit_blocks(problem)),
        spec.tunable,
        tuning.tariffs,
        tuple(level_blocks(problem)),
    )


def cost_condition(root: Array) -> float:
    """The condition number of the Hessian R'R, once the units of the inputs are taken out."""
    sizes = np.linalg.norm(root, axis=0)
    if not (sizes.all() and np.isfinite(sizes).all()):
        return np.inf
    return float(min(np.linalg.cond(root / sizes), 1e150) ** 2)
