"""A closed loop on an Ode's true equations, and the controller that knows them and the state: IPOPT."""

import casadi
import numpy as np


def one_sample(spec, steps):
    """(x, u, z) gives the next state and its outputs, by so many Runge-Kutta steps."""
    model, sizes = spec.model, (len(spec.model.guess), len(spec.inputs), len(spec.disturbances))
    x, u, z = (casadi.SX.sym(name, size) for name, size in zip("xuz", sizes, strict=True))

    def call(function, state):
        return casadi.vertcat(*function(*([v[i] for i in range(v.numel())] for v in (state, u, z))))

    later, h = x, spec.sample_time / steps
    for _ in range(steps):
        k1 = call(model.rates, later)
        k2 = call(model.rates, later + h / 2 * k1)
        k3 = call(model.rates, later + h / 2 * k2)
        later = later + h / 6 * (k1 + 2 * k2 + 2 * k3 + call(model.rates, later + h * k3))
    return casadi.Function("sample", [x, u, z], [later, call(model.outputs, later)])


def optimal(spec, state, z=()):
    """Multiple shooting with the spec's horizons, weights and input limits, from the last solution."""
    advance, n, moves = one_sample(spec, 1), spec.prediction_horizon, spec.control_horizon
    x, u = casadi.SX.sym("x", len(state), n + 1), casadi.SX.sym("u", len(spec.inputs), moves + 1)
    wanted, (weight, move_weight) = casadi.SX.sym("wanted", len(spec.outputs), n), weights(spec)
    later, y = advance.map(n)(x[:, :-1], u[:, [min(p + 1, moves) for p in range(n)]], z)
    problem = {
        "x": casadi.veccat(x[:, 1:], u[:, 1:]),
        "p": casadi.veccat(x[:, 0], u[:, 0], wanted),
        "f": casadi.sum2(weight[None] @ (y - wanted) ** 2)
        + casadi.sum2(move_weight[None] @ (u[:, 1:] - u[:, :-1]) ** 2),
        "g": casadi.vec(later - x[:, 1:]),
    }
    options = {"print_level": 0, "sb": "yes", "mu_init": 1e-3}
    solver = casadi.nlpsol("optimum", "ipopt", problem, {"print_time": False, "ipopt": options})
    free, (low, high) = (
        np.full(n * len(state), np.inf),
        np.tile([[s.min, s.max] for s in spec.inputs], (moves, 1)).T,
    )
    guess = np.append(np.tile(state, n), np.tile([s.nominal for s in spec.inputs], moves))

    def law(state, last, y, setpoints):
        given = np.concatenate([state, last, setpoints.ravel()])
        found = solver(x0=guess, p=given, lbx=np.append(-free, low), ubx=np.append(free, high), lbg=0, ubg=0)
        assert solver.stats()["success"]
        guess[:] = found["x"].full().ravel()
        return guess[len(free) :][: len(last)].copy()

    return law


def most_at_the_end(spec, samples, entry, z):
    """The most of that entry of the state, under any profile of the one input."""
    (signal,), start, problem = spec.inputs, list(spec.model.guess), casadi.Opti()
    x, u, advance = (
        problem.variable(len(start), samples + 1),
        problem.variable(1, samples),
        one_sample(spec, 8),
    )
    problem.subject_to([x[:, 0] == start, x[:, 1:] == advance.map(samples)(x[:, :-1], u, z)[0]])
    problem.subject_to(problem.bounded(signal.min, u, signal.max))
    middle = (signal.min + signal.max) / 2
    problem.set_initial(u, middle)
    problem.set_initial(x, casadi.horzcat(start, advance.mapaccum(samples)(start, middle, z)[0]))
    problem.minimize(-x[entry, -1])
    problem.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes"})
    return problem.solve().value(x[entry, -1])


def weights(spec):
    return np.ravel([s.weight for s in spec.outputs]), np.ravel([s.move_weight for s in spec.inputs])


def closed_loop(spec, law, state, setpoints, z=(), kicks=None):
    """The cost, and the outputs. `setpoints` has a row for each sample, and a horizon's more.

    `kicks` maps samples to jumps of the state.
    """
    advance, (weight, move_weight), n = one_sample(spec, 8), weights(spec), spec.prediction_horizon
    x, u, cost, outputs = np.array(state, float), np.array([s.nominal for s in spec.inputs]), 0.0, []
    for k in range(len(setpoints) - n):
        x = x + (kicks or {}).get(k, 0)
        outputs.append(y := np.array(spec.model.outputs(x, u, z)))
        last, u = u, law(x, u, y, setpoints[k + 1 : k + 1 + n])
        cost += weight @ (y - setpoints[k]) ** 2 + move_weight @ (u - last) ** 2
        x = advance(x, u, z)[0].full().ravel()
    return cost, np.array(outputs)
