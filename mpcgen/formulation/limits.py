"""The blocks of limits. Each is a range on a linear function of one sample's signals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..models.spans import limits
from ..problem import Problem
from ..spec.signals import ALWAYS, rank_of


class Term(NamedTuple):
    kind: Literal["move", "input", "disturbance", "output"]
    signal: int
    factor: float = 1.0


@dataclass(frozen=True)
class LimitBlock:
    """low <= the sum of the `terms` <= high, at every sample of the horizon.

    The sum has its `nominal` value at the nominal point, and may be expected to travel by its `span`.
    A violation costs `weight` times its square. With a `rank`, the limit is held exactly where it can be.
    A `scheduled` one can be given another range at each sample.
    A `joint` one is part of that `Limit` of the spec. The weight of one that `follows_tariffs` is in their
    unit, so it is scaled as they are.
    """

    terms: tuple[Term, ...]
    low: float
    high: float
    nominal: float
    span: float
    weight: float = np.inf
    rank: int | None = ALWAYS
    scheduled: bool = False
    joint: int | None = None
    follows_tariffs: bool = False

    def __post_init__(self) -> None:
        if not self.is_bound and (np.isinf(self.weight) or any(term.kind == "move" for term in self.terms)):
            raise ValueError(
                "a limit that is no bound needs a finite weight, and cannot have a move in its sum"
            )

    def only(self, kind: str) -> int | None:
        """The signal of that kind, where this is its own limit."""
        (first, *others) = self.terms
        is_own = first.kind == kind and first.factor == 1 and not others and self.joint is None
        return first.signal if is_own else None

    @property
    def is_bound(self) -> bool:
        """Whether it bounds one input or its moves, which the solvers can hold by clipping."""
        return self.rank == ALWAYS and (self.only("move"), self.only("input")) != (None, None)


def limit_blocks(problem: Problem) -> Iterator[LimitBlock]:
    inputs, outputs, nominal = problem.spec.inputs, problem.spec.outputs, problem.nominal
    for j, signal in enumerate(inputs):
        span = problem.input_span[j]
        if (signal.min, signal.max) != (None, None) or signal.min_move:  # which pins moves by their bounds
            low, high = limits(inputs, "min")[j], limits(inputs, "max")[j]
            yield LimitBlock((Term("input", j),), low, high, nominal.u[j], span)
        if signal.max_move is not None:
            yield LimitBlock((Term("move", j),), -signal.max_move, signal.max_move, 0.0, span)
    for o, output in enumerate(outputs):
        if (output.min, output.max) != (None, None):
            yield LimitBlock(
                (Term("output", o),),
                limits(outputs, "min")[o],
                limits(outputs, "max")[o],
                nominal.y[o],
                problem.output_span[o],
                problem.tuning.limit_weight[o],
                rank_of(output),
                output.scheduled,
                follows_tariffs=problem.follows_tariffs[o],
            )
    for place, each in enumerate(problem.sums, len(outputs)):
        terms = [
            *(Term("input", j, factor) for j, factor in enumerate(each.on_inputs)),
            *(Term("disturbance", j, factor) for j, factor in enumerate(each.on_disturbances)),
            *(Term("output", o, factor) for o, factor in enumerate(each.on_outputs)),
        ]
        yield LimitBlock(
            tuple(term for term in terms if term.factor),
            each.low,
            each.high,
            float(each.value(nominal.u, nominal.y, nominal.z)),
            each.span,
            each.weight,
            each.rank,
            joint=each.limit,
            follows_tariffs=problem.follows_tariffs[place],
        )
