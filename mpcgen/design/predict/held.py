"""What a controller with a brief predictor holds when it comes to solve, as one vector."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ...estimators.anchor import find_anchor
from ...estimators.kalman import disturbance_spans
from ...estimators.observer import realisation
from ...formulation.limits import LimitBlock
from ...models.linear.sampled import observable_basis, views
from ...spec.checks import Array
from ..scaling import Scaled
from .linear import LinearPredictor


class Changing(NamedTuple):
    """One side of a limit, which goes from `low` to `high` at run time. A radius stands for both sides."""

    name: str
    side: str
    value: float
    low: float
    high: float
    blocks: list[LimitBlock]
    is_radius: bool
    member: str
    place: int


def _changing(scaled: Scaled) -> Iterator[Changing]:
    spec = scaled.problem.spec
    signals: list[Any] = [*spec.inputs, *spec.outputs, *spec.limits]
    for (name, side), (low, high) in scaled.problem.changing_limits.items():
        index = [signal.name for signal in signals].index(name)
        if index < scaled.inputs:
            blocks = [b for b in scaled.bounds if b.only("move" if side == "max_move" else "input") == index]
            member, place = side if side == "max_move" else f"input_{side}", index
        else:
            own = index - scaled.inputs
            blocks = [b for b in scaled.limits if own == b.only("output") or own - scaled.outputs == b.joint]
            member, place = f"limit_{side}", scaled.limits.index(blocks[0])
        value, is_radius = getattr(signals[index], side), side == "max_move" or len(blocks) > 1
        yield Changing(name, side, value, low, high, blocks, is_radius, member, place)


class Held:
    """`rows[kind]` reads one kind out of the vector.

    The inputs "u", disturbances "z" and outputs "y" count from nominal, and each "limit" that changes from
    the spec's. The rest is scaled as in the C. `entries` has the name and the place of each in the C.
    """

    def __init__(self, predictor: LinearPredictor) -> None:
        self.predictor, scaled = predictor, predictor.scaled
        inputs, outputs = scaled.inputs, scaled.outputs
        counts = {
            "u": inputs,
            "z": scaled.model.disturbances,
            "y": outputs,
            "error": outputs,
            "lag": outputs,
            "pull": inputs,
            "future": outputs * predictor.memory,
            "tail": predictor.states,
        }
        self.changing = list(_changing(scaled))
        self.entries = [(kind, i) for kind, count in counts.items() for i in range(count)]
        self.entries += [(each.member, each.place) for each in self.changing]
        counts["limit"] = len(self.changing)
        ends = np.cumsum([*counts.values()])
        self.size = int(ends[-1])
        self.rows = dict(zip(counts, np.split(np.eye(self.size), ends[:-1]), strict=True))
        self.future = self.rows["future"].reshape(outputs, predictor.memory, self.size)

    def changes_of(self, limit: LimitBlock) -> tuple[Array, Array]:
        """How far its low and its high side have changed."""
        low, high = np.zeros((2, self.size))
        for each, row in zip(self.changing, self.rows["limit"], strict=True):
            if limit in each.blocks:
                low += row * (each.side == "min") - row * each.is_radius
                high += row * (each.side != "min")
        return low, high

    def rises(self, count: int) -> Array:
        """The scaled free response after 1..count samples, of shape (outputs, count, size)."""
        predictor = self.predictor
        later = predictor.of_tail(count).levels / predictor.scaled.output_scale[:, None]
        kept = np.minimum(np.arange(count), predictor.memory - 1)
        return self.future[:, kept] + later.swapaxes(0, 1) @ self.rows["tail"]

    @cached_property
    def shift(self) -> Array:
        """The free response a sample later, where nothing has changed."""
        rises, tail = self.rises(self.predictor.memory + 1), self.rows["tail"]
        future = (rises[:, 1:] - rises[:, :1]).reshape(-1, self.size)
        return self.rows["future"].T @ future + tail.T @ self.predictor.observer.A @ tail

    @cached_property
    def pushes(self) -> Array:
        """The free response to a step of 1 in each input, disturbance and innovation: one in each row."""
        predictor, observer, scaled = self.predictor, self.predictor.observer, self.predictor.scaled
        unit = np.append(scaled.column_scale, scaled.output_scale[observer.watched])
        future = predictor.steps[:, :, 1 : predictor.memory + 1] / unit[:, None]
        tail = predictor.tail_scale * np.hstack([observer.drive, observer.correction])
        return np.tensordot(future, self.future, ((0, 2), (0, 1))) + tail.T @ self.rows["tail"]

    def after_a_sample(self) -> tuple[Array, Array]:
        """The next vector, from this one and from the scaled moves, where nothing else changes."""
        scaled, rows = self.predictor.scaled, self.rows
        rise = rows["y"].T * scaled.output_scale - rows["error"].T
        coming = self.shift + rise @ self.future[:, 0]
        kept = sum(rows[kind].T @ rows[kind] for kind in ("u", "z", "y", "error", "pull", "limit"))
        kept += rows["lag"].T * scaled.problem.setpoint_decay @ rows["lag"]
        moved = (coming @ self.pushes[: scaled.inputs].T + rows["u"].T) * scaled.input_scale
        return coming + kept, moved - rows["pull"].T * (scaled.problem.input_weight > 0)

    @cached_property
    def reachable(self) -> Array:
        """Columns that span what the vector can be. Much of the free response follows from the rest of it."""
        scaled, problem, rows = self.predictor.scaled, self.predictor.scaled.problem, self.rows
        starts = np.vstack([self.pushes, *([self._in_motion()] if problem.has_filter else [])])
        basis = np.vstack(
            [
                rows["u"] * scaled.input_scale[:, None],
                rows["z"] * disturbance_spans(problem)[:, None],
                rows["y"] * scaled.output_scale[:, None],
                rows["error"],
                rows["lag"][problem.setpoint_decay > 0],
                rows["pull"][problem.input_weight > 0],
                rows["limit"] * np.array([each.high - each.low for each in self.changing]).reshape(-1, 1),
                observable_basis(self.shift.T, starts),
            ]
        ).T
        if not problem.has_filter or not len(miss := find_anchor(problem).miss):
            return basis
        on_tail, on_outputs, on_columns = np.split(miss, np.cumsum([len(rows["tail"]), scaled.outputs]), 1)
        sums = on_tail @ realisation(problem)[1].T / self.predictor.tail_scale @ rows["tail"]
        sums += on_outputs @ (rows["y"] + scaled.output_scale[:, None] * self.future[:, -1])
        sums += on_columns @ np.vstack([rows["u"], rows["z"]])
        return basis @ linalg.null_space(sums @ basis, 1e-13)

    def _in_motion(self) -> Array:
        """The free response from each next change of the states."""
        predictor, observer = self.predictor, self.predictor.observer
        shown = observer.C / predictor.scaled.output_scale[:, None] / predictor.tail_scale
        future = np.cumsum(views(shown, observer.A, predictor.memory), axis=0)
        tail = np.linalg.matrix_power(observer.A, predictor.memory)
        return np.tensordot(future, self.future, ((1, 0), (0, 1))) + tail.T @ self.rows["tail"]
