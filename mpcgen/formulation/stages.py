"""The stage model: how the outputs follow from the unknowns of a plan."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from ..defaults.levels import has_levels
from ..estimators.observer import realisation
from ..models.linear.growth import Growth, parting_radius
from ..models.linear.response_shape import dead_times
from ..problem import Problem
from ..spec.checks import Array

# Rounding grows with the square of what a mode does over the horizon. Each precision can take this much.
TOLERATED_GROWTH = {"float64": 1e4, "float32": 100.0}


class StageModel:
    """The unknowns are the moves, and then the sizes of any growing modes at the end of the horizon.

    Those sizes are laid out as further moves without limits, so that the solvers need not know of them.
    Unless the model is `fixed`, the C works the responses out at each sample, and these are typical ones.
    One that `is_run` gives them by stepping its states under a plan.
    """

    def __init__(self, problem: Problem, radius: float = np.inf) -> None:
        self._problem, self.radius, spec, tuning = problem, radius, problem.spec, problem.tuning
        self.inputs, self.outputs, self.disturbances = map(
            len, (spec.inputs, spec.outputs, spec.disturbances)
        )
        self.horizon, self.blocks, self.starts = tuning.prediction, tuning.blocks, tuning.starts
        self.fixed, self.rules, self.forecast = problem.linear, len(problem.models), spec.forecast
        self.input_span, self.output_span = problem.input_span, problem.output_span
        self.is_run = problem.nmpc
        self.modes = self.growth.count if math.isfinite(radius) else 0
        self.planned = self.inputs * len(self.blocks)
        self.moves = len(self.blocks) + math.ceil(self.modes / self.inputs)
        self.unknowns = self.moves * self.inputs

    @cached_property
    def growth(self) -> Growth:
        return Growth(realisation(self._problem)[0], self.radius)

    @property
    def is_unstable(self) -> bool:
        return self.fixed and self._problem.models[0].unstable

    @property
    def runs_away(self) -> bool:
        """Whether it is linearised at each sample about a mode that grows, which nothing has set apart."""
        return self.is_run and self._problem.runs_away

    @cached_property
    def dead_samples(self) -> Array:
        """How many samples of each output no move reaches."""
        problem = self._problem
        if problem.nmpc:  # away from its operating points, an input may act sooner than at any of them
            return np.minimum(problem.process.step_map.lags, self.horizon)
        dead = dead_times(np.abs(problem.steps(problem.reach)[:, :, :, : self.inputs]).max(axis=(0, 3)))
        return np.where(dead < 0, self.horizon, dead)

    @property
    def following(self) -> Array:
        """The last move of a plan that has been made one sample after each."""
        return np.searchsorted(self.starts, self.starts + 1, side="right") - 1

    @property
    def sums(self) -> Array:
        """From the unknowns to their running sums, which are the changes of the inputs."""
        return np.kron(np.tril(np.ones((self.moves, self.moves))), np.eye(self.inputs))

    @property
    def _move(self) -> tuple[Array, Array]:
        """The response to a move, as Growth takes it."""
        model = self.growth.model
        return model.steps(len(model.head))[:, :, : self.inputs], model.B[:, : self.inputs]

    def steps(self, first: int, last: int) -> Array:
        """The inputs' step responses without the growing modes, which makes them begin before the step."""
        return self.growth.bounded(*self._move, first, last)

    @cached_property
    def _placed(self) -> Array:
        """From the unknowns to the modes' sizes. Each such unknown is about as strong as a move."""
        steps = np.abs(self.steps(0, self.horizon)).max(axis=0)
        size = (steps * self.input_span).max(axis=1, keepdims=True, initial=1e-300)
        shown = (np.abs(self.growth.C) / size).max(axis=0)
        strengths = np.resize((steps / size).max(axis=0), self.modes) / shown
        return strengths[:, None] * np.eye(self.modes, self.unknowns, self.planned)

    def mode_levels(self) -> Array:
        """What each unknown adds through the growing modes, after 1..N samples."""
        return self.growth.C @ self.growth.backwards(self.horizon)[::-1] @ self._placed

    def _by_move(self, values: Array) -> Array:
        """From (moves, ..., inputs) to (..., unknowns)."""
        flat = np.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], self.planned)
        return np.concatenate([flat, np.zeros((*flat.shape[:-1], self.unknowns - self.planned))], axis=-1)

    def _levels(self, first: int, last: int) -> Array:
        steps = self.steps(first - self.starts[-1], last)
        return self._by_move(steps[np.arange(last - first + 1) + self.starts[-1] - self.starts[:, None]])

    def matrix(self, rule: int = 0) -> Array:
        """The outputs after 1..N samples per unit of each unknown, of shape (N, outputs, unknowns)."""
        if self.modes:
            return self._levels(1, self.horizon) + self.mode_levels()
        age = np.maximum(np.arange(1, self.horizon + 1) - self.starts[:, None], 0)
        return self._by_move(self._problem.steps(self.horizon)[rule][age, :, : self.inputs])

    def input_matrix(self) -> Array:
        """The inputs at samples 0..N-1 per unit of each unknown, of shape (N, inputs, unknowns)."""
        is_made = self.starts[:, None] <= np.arange(self.horizon)
        return self._by_move(is_made[:, :, None, None] * np.eye(self.inputs))

    def at_horizon(self) -> tuple[Array, Array, Array]:
        """Per unit of each unknown: the outputs from N to the end of the dead time, the state that continues
        them, and the inputs.
        """
        horizon, dead = self.horizon, len(self.growth.model.head)
        levels = self._levels(horizon, horizon + dead)
        tail = self._by_move(self.growth.states(self._move[1], horizon + 1)[horizon - self.starts])
        if self.modes:
            grown, state = self.growth.forwards(dead)
            levels, tail = levels + grown @ self._placed, tail + state @ self._placed
        return levels, tail, self.input_matrix()[-1]

    @cached_property
    def link(self) -> Array:
        """link @ unknowns is the size that the growing modes have now."""
        if not self.modes:
            return np.zeros((0, self.unknowns))
        back = self.growth.backwards(self.horizon + 1)
        return back[-1] @ self._placed - self._by_move(back[self.starts] @ self.growth.size(*self._move))


@lru_cache(maxsize=4)
def stage_model(problem: Problem, precision: str = "float64") -> StageModel:
    """Growing modes are set apart where that is needed, and where the moves can stop them all."""
    on_states = problem.algorithm in ("gpc", "state-space")
    is_plain = not (problem.spec.tunable or has_levels(problem.spec))
    if on_states and problem.models[0].unstable and is_plain:
        tolerated = TOLERATED_GROWTH[precision]
        radius = parting_radius(realisation(problem)[0], problem.tuning.prediction, tolerated)
        model = StageModel(problem, radius)
        reach = model.link[:, : model.planned] * np.resize(problem.input_span, model.planned)
        if model.modes and len(linalg.orth(reach, 1e-7).T) == model.modes:
            return model
    return StageModel(problem)
