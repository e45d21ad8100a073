"""The weights that a spec with tariffs leaves open, or at 0. They follow from the size of its bill."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..spec.checks import Array
from ..spec.signals import priced
from ..spec.spec import Spec

# A move across an input's span costs these parts of the bill, and of the errors that it causes.
OF_BILL, OF_ERRORS = 1e-5, 1e-4
# A weight below this part of the automatic one is as good as none.
NEGLIGIBLE = 1e-3
# A violation of a whole span costs so many bills. The usual default stays where it costs the second.
FIRM, FIRM_ENOUGH = 1e3, 10.0
# A limit_weight that follows the tariffs stays within these. With more, float32 would lose the bill.
SLACKEST, FIRMEST = 1e-9, 1e4
# A tariff that makes so many times the usual bill is an overflow.
MOST_BILLS = 1e20


@dataclass(frozen=True, eq=False)
class Tariffs:
    """`values` is (N, tariffs), for these `signals`, which number the inputs and then the outputs.

    The bill is what it would cost to take each signal across its span, throughout the horizon. The automatic
    weights are made for the `usual_bill`. Where the spec has no weight of its own, the tariffs `set_the_unit`
    of the cost, and those weights grow and shrink with the bill of the tariffs in force. `is_automatic`
    marks the inputs with such a move weight. Tariffs are `unchecked` where little but limits holds them back,
    so that the best plan without limits is far off.
    """

    signals: Array
    values: Array
    spans: Array
    usual_bill: float = 1.0
    set_the_unit: bool = False
    is_automatic: Any = False
    is_unchecked: bool = False

    def bill(self, values: Array) -> float:
        return float(np.abs(values).sum(axis=0) @ self.spans)

    def limit_weight(self, usual: float, span: float) -> float:
        """The default, in the place of the `usual` one."""
        unit = self.usual_bill / span**2
        return usual if usual >= FIRM_ENOUGH * unit and not self.set_the_unit else FIRM * unit

    def factor_range(self, weight: Any, span: Any) -> tuple[Any, Any]:
        """How far a limit's weight follows the tariffs, on their way to the usual bill."""
        unit = self.usual_bill / (weight * span**2)
        return unit * SLACKEST, unit * FIRMEST


def has_weights(spec: Spec) -> bool:
    """Whether errors, or distances from rest, cost anything."""
    signals: Sequence[Any] = (*spec.inputs, *spec.outputs)
    return any(np.any(signal.weight) for signal in signals)


def without_open_move_weights(spec: Spec) -> Spec:
    """With no error to weigh a move against, the rules of thumb would only spoil the bill."""
    if not priced(spec) or any(np.any(output.weight) for output in spec.outputs):
        return spec
    return replace(spec, inputs=[replace(s, move_weight=s.move_weight or 0.0) for s in spec.inputs])


def even_moves(horizon: int, inputs: int) -> tuple[int, ...]:
    """Blocks that fill the horizon, since a price may change anywhere in it. The first are single samples."""
    count = int(np.clip(64 // inputs, 8, 32))
    if horizon <= count:
        return (1,) * horizon
    singles = count // 4
    ends = np.linspace(singles, horizon, count - singles + 1).round().astype(int)
    return (*[1] * singles, *sorted(np.diff(ends).tolist()))


def least_move_weights(bill: float, errors: Array, spans: Array) -> Array:
    """`errors` has the weighted squares that a step across each input's span would cause."""
    cost = np.maximum(OF_BILL * bill, OF_ERRORS * errors)
    return np.where(cost > 0, cost, OF_ERRORS**2 * errors.max() or OF_BILL) / spans**2
