"""The control laws, solved directly on a known state. Nothing here comes from mpcgen."""

import numpy as np
from scipy import linalg, optimize


def sampled(a, b, period):
    a, b = np.array(a, dtype=float), np.array(b, dtype=float)
    whole = linalg.expm(np.block([[a, b], [np.zeros((b.shape[1], sum(b.shape)))]]) * period)
    return whole[: len(a), : len(a)], whole[: len(a), len(a) :]


def best_inputs(
    plant,
    x,
    before,
    setpoint,
    horizon,
    moves,
    weight,
    move_weight,
    input_weight=0.0,
    rest=0.0,
    z=None,
    input_limits=(-np.inf, np.inf),
    output_limits=(-np.inf, np.inf),
    limit_weight=1000.0,
    terminal=None,
):
    """The first inputs of the best plan, by bounded least squares in the inputs themselves.

    A soft limit is a bounded unknown that the output is drawn to.
    `terminal` maps (x, u) at the end to residuals.
    """
    a, b, c, d = plant
    inputs, outputs = len(before), len(c)
    setpoint = np.broadcast_to(setpoint, (horizon, outputs))
    z = np.zeros((horizon, b.shape[1] - inputs)) if z is None else z

    def residuals(unknowns):
        plan, inside = (
            unknowns[: moves * inputs].reshape(moves, -1),
            unknowns[moves * inputs :].reshape(horizon, -1),
        )
        state, rows = x, [np.sqrt(move_weight) * np.diff(plan, axis=0, prepend=[before])]
        for p in range(horizon):
            u = plan[min(p, moves - 1)]
            state = a @ state + b @ np.append(u, z[p])
            y = c @ state + d[:, inputs:] @ z[min(p + 1, horizon - 1)]
            rows += [np.sqrt(weight) * (y - setpoint[p]), np.sqrt(input_weight) * (u - rest)]
            rows.append(np.sqrt(limit_weight) * (y - inside[p]))
        rows += [] if terminal is None else [terminal(state, u)]
        return np.concatenate([np.ravel(row) for row in rows])

    units = np.eye(moves * inputs + horizon * outputs)
    constant = residuals(0 * units[0])
    matrix = np.array([residuals(unit) - constant for unit in units]).T
    bounds = [
        np.append(np.broadcast_to(own, (moves, inputs)), np.broadcast_to(other, (horizon, outputs)))
        for own, other in zip(input_limits, output_limits, strict=True)
    ]
    return optimize.lsq_linear(matrix, -constant, bounds, "bvls", 1e-14, max_iter=5000).x[:inputs]


def regulator(a, b, c, weight, move_weight, input_weight):
    """The LQ regulator for the moves, on the state and the last input: its gain, and its Riccati matrix."""
    states, inputs = b.shape
    whole, drive = (
        np.block([[a, b], [np.zeros((inputs, states)), np.eye(inputs)]]),
        np.vstack([b, np.eye(inputs)]),
    )
    q, r = linalg.block_diag(c.T * weight @ c, np.diag(input_weight)), np.diag(move_weight)
    p = linalg.solve_discrete_are(whole, drive, q, r)
    return np.linalg.solve(r + drive.T @ p @ drive, drive.T @ p @ whole), p - q


def best_rest(a, b, c, setpoint, weight, input_weight, rest):
    """The state and the inputs of the cheapest steady state."""
    resting = linalg.null_space(np.hstack([a - np.eye(len(a)), b]))
    rows = linalg.block_diag(np.sqrt(weight)[:, None] * c, np.diag(np.sqrt(input_weight)))
    aim = np.append(np.sqrt(weight) * setpoint, np.sqrt(input_weight) * rest)
    return resting @ np.linalg.lstsq(rows @ resting, aim, rcond=None)[0]
