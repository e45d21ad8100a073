"""The predictors of DMC, GPC and state-space MPC, which differ only in their numbers.

Each keeps the free response ahead of it, shifts it every sample, and adds the step responses of what has
changed. An innovation, the measured output less the expected one, is one more such change. Where responses
never settle, a small state-space tail continues the free response beyond the memory.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...estimators.anchor import moves_states
from ...estimators.observer import observer_of
from ...models.linear.sampled import views
from ...spec.checks import Array
from ..frame.signals import has_gaps
from ..parts import Part, padded
from ..scaling import Scaled
from .fading import fading_part
from .responses import has_short_memory, lead_of, least_memory, memory_of, responses_parts


class Linear(NamedTuple):
    direct: bool
    rebuilt: bool
    growing: bool
    continued: bool
    may_skip_anchor: bool


class Rebuilt(NamedTuple):
    short: bool
    tail: bool
    forecast: bool


class Innovations(NamedTuple):
    gaps: bool


@dataclass(frozen=True, eq=False)
class Outlook:
    """Responses, one per column, in the user's units and without any growing modes.

    `levels` are those after 1..count samples, and `tail` is the state that continues them. `size` is how
    large the growing modes are now.
    """

    levels: Array
    tail: Array
    size: Array


class LinearPredictor:
    """The numbers of a linear predictor. Its tail is `tail_scale` times the observer's.

    A `brief` one keeps only the filter's state: the outputs to the end of the dead time, and the tail, which
    is the next change of the model's states. Nothing in it grows with the horizon, and it has no
    `free_response` or `response`. Those are left to a solver that runs the model, or has it in its gains.
    """

    def __init__(self, scaled: Scaled, brief: bool = False) -> None:
        self.scaled, self.brief, self.short = scaled, brief, brief or has_short_memory(scaled)
        self.memory = least_memory(scaled.problem) if brief else memory_of(scaled)
        self.observer = observer_of(scaled.problem, self.memory)
        self.states = len(self.observer.A)
        self.tail_scale = np.abs(self.observer.C / scaled.output_scale[:, None]).max(initial=0.0) or 1.0
        self.length = max(scaled.platform.span(self.memory).padded, 0 if brief else scaled.horizon.padded) + 2

    @cached_property
    def steps(self) -> Array:
        """Of the inputs, disturbances and innovations, as `responses_parts` takes them."""
        scaled, observer = self.scaled, self.observer
        ripple = observer.ripple * scaled.output_scale[observer.watched] / scaled.output_scale[:, None]
        # With growing modes the plan has responses of its own, and the whole ones would overflow.
        steps = scaled.steps(self.memory + 1 if scaled.model.modes else self.length - 1)[0]
        return np.concatenate([padded(each, self.length, 0) for each in (steps, ripple)], 2).transpose(
            1, 2, 0
        )

    @property
    def starts(self) -> Array:
        """The free response, of shape (states, outputs, N), before the first step after a start in motion."""
        scaled, observer = self.scaled, self.observer
        rises = (
            views(observer.C / scaled.output_scale[:, None], observer.A, scaled.model.horizon)
            / self.tail_scale
        )
        return (np.cumsum(rises, axis=0) - rises).T[: self.states * scaled.problem.has_filter]

    def outlook(self, levels: Array, state: Array, count: int, start: int = 0) -> Outlook:
        """Of responses that begin `start` samples from now, given as Growth takes them."""
        growth = self.scaled.model.growth
        return Outlook(
            growth.bounded(levels, state, 1 - start, count - start),
            growth.states(state, max(count - start - len(levels) + 2, 1))[-1],
            growth.backwards(start + 1)[-1] @ growth.size(levels, state),
        )

    def of_tail(self, count: int) -> Outlook:
        levels = np.zeros((self.memory + 1, self.scaled.outputs, self.states))
        return self.outlook(levels, np.eye(self.states) / self.tail_scale, count)

    @cached_property
    def foreseen(self) -> tuple[Array, Array]:
        """The response to a forecast change. Its direct term counts: no measurement has shown it yet."""
        model, inputs = self.scaled.model.growth.model, self.scaled.inputs
        return (model.steps(len(model.head)) + model.direct)[:, :, inputs:], model.B[:, inputs:]

    def _ahead(self) -> Array:
        """The columns for a forecast, and then those of the plan where it has growing modes."""
        if self.brief:
            return np.zeros((self.scaled.outputs, 0, self.length))
        scaled, plan, lead = self.scaled, self.scaled.model, lead_of(self.scaled)
        columns = [np.zeros((lead + self.length, scaled.outputs, 0))]
        if scaled.problem.spec.forecast:
            columns.append(plan.growth.bounded(*self.foreseen, -lead, self.length - 1))
        if plan.modes:
            columns.append(plan.steps(-lead, self.length - 1) * scaled.input_scale)
            levels = (plan.mode_levels() * scaled.unknown_scale)[:, :, plan.planned :]
            early = lead + 1 - scaled.starts[-1]
            columns.append(
                np.pad(levels, ((early, lead + self.length - early - len(levels)), (0, 0), (0, 0)))
            )
        return (np.concatenate(columns, axis=2) / scaled.output_scale[:, None]).transpose(1, 2, 0)

    def parts(self, estimates: list[Part]) -> list[Part]:
        """`estimates` are the parts that set the free response, or read it."""
        scaled, observer, spec, plan = self.scaled, self.observer, self.scaled.problem.spec, self.scaled.model
        direct = scaled.problem.models[0].direct[:, scaled.inputs :] / scaled.output_scale[:, None]
        fading, rebuilt = fading_part(scaled), (self.short or spec.forecast) and not self.brief
        continued = self.states > 0 or fading is not None
        may_skip_anchor = self.brief and self.states > 0 and moves_states(scaled.problem)
        settings = Linear(bool(direct.any()), rebuilt, plan.modes > 0, continued, may_skip_anchor)
        part = Part("predict/linear", settings)
        memory = scaled.horizon.padded if fading else self.memory
        part.constant("TAIL_START", memory, "the samples of the memory that are not padding")
        part.constant(
            "KEPT", min(self.memory, scaled.horizon.padded), "the samples of the memory within the horizon"
        )
        part.table("direct_gain", direct, "What a change of each disturbance adds to each output at once.")
        first = self.steps.shape[1] + len(spec.disturbances) * spec.forecast
        columns = np.append(
            np.arange(plan.planned) % scaled.inputs, scaled.inputs + np.arange(plan.unknowns - plan.planned)
        )
        part.table("plan_column", first + columns, "The response of each unknown.")
        steps, ahead = self.steps, self._ahead()
        if fading:
            steps, ahead = (each[..., : memory + 2 - self.length] for each in (steps, ahead))
        parts = [*responses_parts(scaled, memory, steps, ahead), *([fading] if fading else [])]
        if self.states:
            parts.append(self._tail())
        parts += estimates
        if rebuilt:
            parts.append(
                Part("predict/rebuilt", Rebuilt(self.short, self.short and self.states > 0, spec.forecast))
            )
            parts[-1].reals(
                "free", (scaled.outputs, scaled.horizon.padded), "the free response over the horizon"
            )
        if len(observer.watched):
            parts.append(Part("predict/innovations", Innovations(has_gaps(scaled))))
            parts[-1].constant(
                "INNOVATIONS", len(observer.watched), "outputs whose innovations are learnt from"
            )
            parts[-1].table("watched", observer.watched, "Which outputs have innovations.")
            parts[-1].reals(
                "innovation", (scaled.outputs,), "each output less its one-step prediction, scaled"
            )
        return [*parts, part]

    def _tail(self) -> Part:
        scaled, observer, part = self.scaled, self.observer, Part("predict/tail")
        drive = observer.drive * scaled.column_scale
        drive[:, : scaled.inputs] = (
            observer.A @ drive[:, : scaled.inputs]
        )  # a move is entered one sample late
        columns = np.hstack([drive, observer.correction * scaled.output_scale[observer.watched]])
        part.constant(
            "STATES", self.states, "of the tail, which continues the free response beyond the memory"
        )
        update = np.hstack([observer.A, self.tail_scale * columns])
        part.table("tail_update", update, "The next tail, from the tail and then the columns.")
        rise = observer.C / scaled.output_scale[:, None] / self.tail_scale
        part.table("tail_rise", rise, "How far each output rises in the sample after the memory.")
        part.reals("tail", (self.states,), "continues the free response beyond the memory")
        part.reals("next_tail", (self.states,), "work space for the next tail")
        if self.short and not self.brief:
            levels = self.of_tail(scaled.horizon.padded).levels / scaled.output_scale[:, None]
            part.table("tail_response", levels.transpose(1, 2, 0), "What each state of the tail adds ahead.")
        return part
