"""Seeded random controllers: any shape, badly scaled, and with limits that bind."""

from dataclasses import replace

import numpy as np

from mpcgen import (
    Bell,
    Disturbance,
    Fuzzy,
    Gaussian,
    Input,
    Kalman,
    Limit,
    Ode,
    OperatingPoint,
    Output,
    Rule,
    Scenario,
    Sigmoid,
    Spec,
    TransferFunction,
    Trapezoid,
    Triangle,
)
from mpcgen.resolve import resolve
from mpcgen.spec.fuzzy import partition


def channel(rng, gain, period, kind=None):
    lag, other = period * rng.uniform(0.5, 8, 2)
    shapes = {
        "lag": ([gain], [lag, 1]),
        "two lags": ([gain], np.polymul([lag, 1], [other, 1])),
        "inverse": ([-gain * other / 2, gain], np.polymul([lag, 1], [other, 1])),
        "oscillating": ([gain], [lag**2 / 4, lag / 2, 1]),
        "lead": ([gain * lag / 3, gain], [lag, 1]),
        "ramp": ([gain / (10 * period)], [other / 3, 1, 0]),
        "unstable": ([gain], [8 * period + 2 * lag, -1]),
    }
    delay = period * rng.choice([0, 0, 1, 2, rng.uniform(0, 4)])
    return TransferFunction(*shapes[kind or rng.choice(list(shapes)[:5])], delay=delay)


def linear_spec(seed, algorithm="dmc", solver="qp", hard=False, spread=4):
    """Each signal's unit is a random power of ten, up to `spread` either way."""
    rng = np.random.default_rng(seed)
    most = 2 if algorithm == "gpc" else 3
    inputs, outputs, loads = rng.integers(1, most + 1), rng.integers(1, 4), rng.integers(0, most)
    u, y, z = (10 ** rng.uniform(-spread, spread, count) for count in (inputs, outputs, loads))
    period, horizon, moves = 10 ** rng.uniform(-2, 2), int(rng.integers(12, 36)), int(rng.integers(1, 8))
    model = [[channel(rng, rng.normal() * row / column, period) for column in (*u, *z)] for row in y]
    if min(inputs, outputs) > 1 and rng.random() < 0.4:
        model[1][0] = 0
    if rng.random() < 0.3:
        kind = "ramp" if algorithm == "dmc" or rng.random() < 0.5 else "unstable"
        model[0][0] = channel(rng, y[0] / u[0], period, kind)

    def maybe(value, chance=0.75):
        return value if rng.random() < chance else None

    def weight(size, length):
        return size * rng.uniform(0.5, 2, length) if rng.random() < 0.15 else size

    u0, y0, z0 = (scale * rng.normal(size=len(scale)) * 3 for scale in (u, y, z))
    spec = Spec(
        name="fuzzed",
        sample_time=period,
        model=model,
        inputs=[
            Input(
                f"u{j}",
                min=maybe(u0[j] - u[j] * rng.choice([0, 0.4, 1])),
                max=u0[j] + u[j] * rng.choice([0.4, 1]),
                # Whole numbers of moves reach the range exactly, which makes the QP degenerate.
                max_move=maybe(u[j] * rng.choice([0.1, 0.2, rng.uniform(0.02, 0.5)])),
                move_weight=weight(10 ** rng.uniform(-3, 1) / u[j] ** 2, moves),
                nominal=u0[j],
            )
            for j in range(inputs)
        ],
        outputs=[
            Output(
                f"y{i}",
                weight=weight(
                    (0 if i and rng.random() < 0.2 else 10 ** rng.uniform(-1, 1)) / y[i] ** 2, horizon
                ),
                min=maybe(y0[i] - y[i] * rng.uniform(0.1, 1), 0.6),
                max=maybe(y0[i] + y[i] * rng.uniform(0.1, 1), 1 if hard else 0.6),
                limit_weight=10 ** rng.uniform(0, 4) / y[i] ** 2,
                hard=hard and (i == 0 or rng.random() < 0.5),
                nominal=y0[i],
            )
            for i in range(outputs)
        ],
        disturbances=[Disturbance(f"z{j}", nominal=z0[j]) for j in range(loads)],
        algorithm=algorithm,
        solver=solver,
        prediction_horizon=horizon,
        control_horizon=moves if rng.random() < 0.7 else [1, *rng.integers(1, 1 + 11 // moves, moves - 1)],
        model_horizon=int(rng.integers(10, 70)),
        prediction_start=int(rng.choice([1, 1, 1, 3])),
        preview=rng.random() < 0.2,
        noise_filter=maybe([1, -0.7]) if algorithm == "gpc" else None,
        scenario=Scenario(
            samples=120,
            setpoints={
                f"y{i}": {k: y0[i] + y[i] * rng.normal() for k in range(0, 120, 30)} for i in range(outputs)
            },
            disturbances={f"z{j}": {k: z0[j] + z[j] * rng.normal() for k in (15, 70)} for j in range(loads)},
            loads={"y0": {50: y[0] * rng.normal() / 2}},
            noise={"y0": y[0] * rng.choice([0, 1e-3])},
        ),
    )
    return spec


def random_sets(rng, centers, smooth):
    gap = centers[1] - centers[0]
    makers = [
        lambda c: Gaussian(c, gap * rng.uniform(0.4, 1)),
        lambda c: Bell(c, gap * rng.uniform(0.4, 1), rng.choice([2, rng.uniform(1, 3)])),
        lambda c: Sigmoid(c, rng.choice([-3, 3]) / gap),
        lambda c: Triangle(c - 1.3 * gap, c, c + 1.1 * gap),
        lambda c: Trapezoid(c - gap, c - gap / 4, c + gap / 5, c + gap),
    ]
    return [makers[rng.integers(3 if smooth else 5)](center) for center in centers]


def fuzzy_spec(seed, algorithm, smooth=False, hard=False, spread=4):
    """A random linear spec's signals, with rules on its present and past values."""
    spec = linear_spec(seed, hard=hard, spread=spread)
    rng = np.random.default_rng(seed + 1)
    groups = (spec.inputs, spec.outputs, spec.disturbances)
    size = {s.name: s.max - s.nominal for s in spec.inputs}
    size |= {s.name: np.ptp(list(spec.scenario.setpoints[s.name].values())) / 2 for s in spec.outputs}
    size |= {s.name: abs(spec.scenario.disturbances[s.name][15] - s.nominal) for s in spec.disturbances}
    nominal = {s.name: s.nominal for group in groups for s in group}
    keys = list(dict.fromkeys(("y0", (str(rng.choice(list(size))), int(rng.choice([0, 0, 1, 3]))))))
    keys = keys[:1] if keys[1] == ("y0", 0) else keys
    grid = not smooth and rng.random() < 0.5
    axes = []
    for key in keys:
        name = key if isinstance(key, str) else key[0]
        centers = nominal[name] + size[name] * np.linspace(-0.7, 0.7, rng.integers(2, 5))
        axes.append(partition(list(centers), "triangle") if grid else random_sets(rng, centers, smooth))
    columns = (*spec.inputs, *spec.disturbances)
    gains = rng.normal(size=(len(spec.outputs), len(columns)))
    rules = []
    for cell in rng.permutation(list(np.ndindex(*map(len, axes)))):
        model = [
            [
                channel(
                    rng, gain * rng.uniform(0.6, 1.6) * size[y.name] / size[v.name], spec.sample_time, "lag"
                )
                for gain, v in zip(row, columns, strict=True)
            ]
            for row, y in zip(gains, spec.outputs, strict=True)
        ]
        at = OperatingPoint(*([s.nominal + 0.05 * size[s.name] * rng.normal() for s in g] for g in groups))
        weight = (
            [rng.uniform(0.3, 3) / size[s.name] ** 2 for s in spec.inputs] if rng.random() < 0.7 else None
        )
        when = {key: sets[index] for key, sets, index in zip(keys, axes, cell, strict=True)}
        rules.append(Rule(when, model, at, weight))
    start = OperatingPoint(*([s.nominal for s in group] for group in groups))
    return replace(
        spec,
        model=Fuzzy(rules, "product" if smooth else rng.choice(["product", "product", "min"])),
        algorithm=algorithm,
        solver=None,
        scenario=replace(spec.scenario, start=start, samples=70),
    )


# Each is 0 at 0, with a slope of 1.
BENDS = [np.tanh, np.arctan, np.arcsinh, lambda x: x + 0.1 * x**3, lambda x: 3 * np.expm1(x / 3)]


def ode_spec(seed, rules=None, hard=False):
    """A nonlinear plant in odd units.

    It may be stiff, unstable, implicit, direct or late. `rules` is a shape.
    """
    rng = np.random.default_rng(seed)
    loops, extra, columns = int(rng.integers(1, 3)), int(rng.integers(0, 3)), int(rng.integers(0, 2))
    order, implicit, period = loops + extra, rng.random() < 0.4, 10 ** rng.uniform(-2, 2)
    poles = 1 / rng.uniform(2, 12, order)
    poles[0] = rng.choice([poles[0], poles[0], 0, -0.06])
    poles[loops:] *= rng.choice([1, 1, 30, 1000], extra)
    pace = np.where(poles > 0, poles, 0.15)
    a = np.triu(0.3 * rng.normal(size=(order, order)), 1) * pace[:, None] - np.diag(poles)
    b = (np.eye(order, loops + columns) + 0.25 * rng.normal(size=(order, loops + columns))) * pace[:, None]
    direct = 0.1 * rng.normal(size=(loops, loops + columns)) * (rng.random() < 0.4)
    bends = rng.choice(BENDS, order + loops)
    (x_unit, x_zero), (v_unit, v_zero), (y_unit, y_zero) = (
        (unit := 10 ** rng.uniform(-2, 2, size), unit * rng.normal(0, 3, size))
        for size in (order + implicit, loops + columns, loops)
    )

    def plain(x, u, z):
        return (np.array(x) - x_zero) / x_unit, (np.array([*u, *z]) - v_zero) / v_unit

    def rates(x, u, z):
        x, v = plain(x, u, z)
        bent = np.array(
            [0.7 * x[i] + 0.3 * bends[i](x[-1] if implicit and i == 0 else x[i]) for i in range(order)]
        )
        pushes = np.array([push * (1 + 0.2 * np.sin(x[0])) for push in b @ v])
        return list((a @ bent + pushes) * x_unit[:order] / period)

    def algebraic(x, u, z):
        x, v = plain(x, u, z)
        return [np.sinh(x[-1]) - x[0] - direct[0] @ v]

    def outputs(x, u, z):
        x, v = plain(x, u, z)
        seen = [x[-1] if implicit and o == 0 else 0.5 * (x[o] + bends[order + o](x[o])) for o in range(loops)]
        return list(y_zero + y_unit * (np.array(seen) + direct @ v))

    delays = period * rng.choice([0, 0, 1, 2, 0.4, 1.7], loops)
    plant = Ode(rates, outputs, x_zero, algebraic if implicit else None, list(delays))
    centers = {f"y{o}": y_zero[o] + y_unit[o] * np.linspace(-0.9, 0.9, 4) for o in range(loops)}
    centers |= {"z": v_zero[-1] + v_unit[-1] * np.array([-0.6, 0.6])} if columns else {}
    return Spec(
        name="random",
        sample_time=period,
        model=Fuzzy.grid(plant, centers, shape=rules) if rules else plant,
        algorithm="nmpc",
        inputs=[
            Input(
                f"u{j}",
                min=zero - 2 * unit,
                max=zero + 2 * unit,
                max_move=rng.choice([None, 0.4 * unit]),
                move_weight=10 ** rng.uniform(-1, 0.5) / unit**2,
                nominal=zero,
            )
            for j, (zero, unit) in enumerate(zip(v_zero[:loops], v_unit, strict=False))
        ],
        disturbances=[Disturbance("z", nominal=v_zero[-1])] * columns,
        outputs=[
            Output(f"y{o}", weight=unit**-2, max=zero + 0.6 * unit, hard=hard, nominal=zero)
            for o, (zero, unit) in enumerate(zip(y_zero, y_unit, strict=True))
        ],
        prediction_horizon=int(rng.integers(10, 18)),
        control_horizon=[2, 3, [1, 2, 3]][seed % 3],
        preview=rng.random() < 0.25,
        scenario=Scenario(
            samples=45,
            setpoints={
                f"y{o}": {2 + 3 * o: zero + 0.7 * unit, 24: zero - 0.6 * unit}
                for o, (zero, unit) in enumerate(zip(y_zero, y_unit, strict=True))
            },
            disturbances={"z": {15: v_zero[-1] + 0.5 * v_unit[-1]}} if columns else {},
            loads={"u0": {32: 0.2 * v_unit[0]}},
            noise={"y0": 1e-3 * y_unit[0]},
        ),
    )


def with_features(spec, seed):
    """Draws each addition that the algorithm supports, so that they meet in every combination."""
    rng, algorithm, scenario = np.random.default_rng(seed + 77), spec.algorithm, spec.scenario
    has_qp = spec.solver != "analytic" and algorithm != "fdmc"
    terminal = algorithm == "state-space" and rng.random() < 0.5
    tunable = has_qp and not terminal and rng.random() < 0.35
    settings, intervals, inputs, outputs = {}, {}, [], []
    for signal in spec.inputs:
        size = signal.max - signal.nominal
        if rng.random() < 0.5:
            rest = signal.nominal + size * rng.normal() if rng.random() < 0.5 else None
            signal = replace(signal, weight=10 ** rng.uniform(-2.5, -0.5) / size**2, rest=rest)
            settings[signal.name] = {"rest": {35: signal.nominal + 0.3 * size}}
        if tunable:
            changes = {
                "weight": {20: 0.02 / size**2, 50: 0},
                "move_weight": {12: rng.uniform(0.1, 3) / size**2},
            }
            settings[signal.name] = settings.get(signal.name, {}) | changes
        inputs.append(signal)
    for index, signal in enumerate(spec.outputs):
        size, changes = np.ptp(list(scenario.setpoints[signal.name].values())), {}
        if index and algorithm != "gpc" and rng.random() < 0.4:
            signal = replace(signal, measured=False)
        elif rng.random() < 0.35:
            signal = replace(signal, max_gap=int(rng.integers(1, 6)))
            intervals[signal.name] = int(rng.integers(2, signal.max_gap + 3))
        if rng.random() < 0.4:
            signal = replace(signal, setpoint_filter=spec.sample_time * rng.uniform(0.5, 8))
        if has_qp and signal.max is not None and rng.random() < 0.5:
            signal = replace(signal, scheduled=True)
            changes["max"] = {22: (signal.nominal + signal.max) / 2, 45: np.inf, 60: signal.max}
        if tunable and rng.random() < 0.7:
            changes["weight"] = {25: 0, 40: rng.uniform(0.3, 3) / size**2}
        settings[signal.name] = changes
        outputs.append(signal)
    kalman = None
    if algorithm in ("state-space", "nmpc"):
        kalman = Kalman(
            measurement_noise=rng.choice([None, None, 0]),
            load_noise=rng.choice([None, 0]),
            input_load_noise=[0.01 * (s.max - s.nominal) for s in inputs] if rng.random() < 0.5 else None,
        )
    return replace(
        spec,
        inputs=inputs,
        outputs=outputs,
        kalman=kalman,
        terminal_cost=terminal,
        tunable=tunable,
        forecast=bool(spec.disturbances) and algorithm not in ("fdmc", "mpc-no") and rng.random() < 0.6,
        scenario=replace(scenario, samples=min(scenario.samples, 80), settings=settings, intervals=intervals),
    )


def with_motion(spec, seed):
    """Draws what only a Kalman filter supports: an angle, an estimated disturbance, and a start in motion."""
    rng, scenario, problem = np.random.default_rng(seed + 78), spec.scenario, resolve(spec)
    outputs, disturbances, kalman = list(spec.outputs), list(spec.disturbances), spec.kalman
    if problem.states:
        last = {"y0": [*scenario.setpoints["y0"].values()][-1]}
        rest, away = (
            point.x[: problem.states] for point in (problem.nominal, problem.plant.steady_state(last))
        )
        scenario = replace(scenario, state=rest + (away - rest) * rng.uniform(-0.5, 1, len(rest)))
        if rng.random() < 0.6:
            kalman = replace(kalman or Kalman(), state_noise=0.03 * np.abs(away - rest))
    if disturbances and rng.random() < 0.7:
        size = abs(scenario.disturbances[disturbances[0].name][15] - disturbances[0].nominal)
        disturbances[0] = replace(disturbances[0], measured=False, wander=rng.choice([None, 0.05 * size]))
    if rng.random() < 0.6:
        # Its set-points and its sensor jump by whole turns, which must change nothing.
        wanted = scenario.setpoints["y0"]
        period = rng.uniform(4, 8) * np.abs(np.array([*wanted.values()]) - outputs[0].nominal).max()
        outputs[0] = replace(outputs[0], period=period)
        wanted = {k: value + period * rng.integers(-2, 3) for k, value in wanted.items()}
        loads = {9: period, 20: -period} | scenario.loads.get("y0", {})
        scenario = replace(
            scenario, setpoints=scenario.setpoints | {"y0": wanted}, loads=scenario.loads | {"y0": loads}
        )
    return replace(spec, outputs=outputs, disturbances=disturbances, kalman=kalman, scenario=scenario)


def moving_spec(form, seed):
    """With the other additions for odd seeds."""
    if form == "transfer functions":
        spec = linear_spec(seed, "state-space")
    else:
        spec = ode_spec(seed, "triangle" if form == "rules" else None)
    if form == "linearised":
        spec = replace(spec, model=replace(spec.model, output_delay=0), algorithm="state-space")
    return with_motion(with_features(spec, seed) if seed % 2 else spec, seed)


def with_upsets(spec, seed):
    """Tight soft limits on every output, and loads that throw the outputs far beyond them."""
    rng, problem = np.random.default_rng(seed), resolve(spec)
    outputs, loads = [], {}
    for output, level, span in zip(spec.outputs, problem.nominal.y, problem.output_span, strict=True):
        weight = (np.max(output.weight) or 1) * 10 ** rng.uniform(1, 3.5)
        outputs.append(replace(output, min=level - 0.3 * span, max=level + 0.3 * span, limit_weight=weight))
        loads[output.name] = {
            k: rng.uniform(-1.5, 1.5) * span * (rng.random() < 0.7) for k in range(3, 70, 11)
        }
    return replace(spec, outputs=outputs, scenario=replace(spec.scenario, samples=70, loads=loads))


def with_ranks(spec, seed):
    """Ranks on the outputs' limits, joint limits of each kind, and upsets that bring them into conflict."""
    rng = np.random.default_rng(seed + 1000)
    problem = resolve(spec)
    nominal = dict(zip((s.name for s in spec.inputs), problem.nominal.u, strict=True))
    nominal |= dict(zip((s.name for s in spec.outputs), problem.nominal.y, strict=True))
    size = {s.name: abs(s.max - nominal[s.name]) for s in (*spec.inputs, *spec.outputs) if s.max is not None}
    for signal, value in zip(spec.disturbances, problem.nominal.z, strict=True):
        nominal[signal.name], size[signal.name] = value, 3 * abs(value) + 1e-9

    def rank():
        return None if spec.algorithm == "mpc-no" else [1, 1, 2, 3, None][rng.integers(5)]

    def limit(name, signals, **options):
        terms = {s.name: rng.choice([1, -1, rng.normal()]) / size[s.name] for s in signals if s.name in size}
        centre = sum(factor * nominal[key] for key, factor in terms.items())
        low, high = centre - rng.choice([0, 0.5, 1]), centre + rng.uniform(0.2, 1)
        return Limit(name, terms, low if rng.random() < 0.6 else None, high, **options)

    limits = [limit("supply", spec.inputs)] * (rng.random() < 0.6)
    if rng.random() < 0.6:
        limits.append(limit("mixed", (spec.inputs[0], *spec.outputs[:2], *spec.disturbances), rank=rank()))
    if limits and rng.random() < 0.4:  # a duplicate, or one that cannot be met with it
        last = limits[-1]
        apart = {"min": last.max + 0.2, "max": None} if last.name == "mixed" and rng.random() < 0.5 else {}
        limits.append(replace(last, name="again", rank=rank() if last.name == "mixed" else None, **apart))
    outputs = [replace(s, hard=False, rank=rank()) if s.max is not None else s for s in spec.outputs]
    samples = spec.scenario.samples
    loads = {
        s.name: {int(k): size[s.name] * rng.normal() for k in rng.integers(5, samples, 2)}
        for s in spec.outputs
        if s.name in size
    }
    return replace(spec, outputs=outputs, limits=limits, scenario=replace(spec.scenario, loads=loads))


def long_spec(seed):
    """Many moves, and in turn the additions, upsets, joint limits and tariffs."""
    rng = np.random.default_rng(seed + 2000)
    spec = linear_spec(seed, "gpc" if seed % 7 == 6 else "state-space")
    horizon = int(rng.integers(25, 60))
    moves = [horizon, horizon, horizon // 2, [1] * 8 + [2] * (horizon // 2 - 4)][rng.integers(4)]
    spec = replace(
        spec,
        inputs=[replace(s, move_weight=np.min(s.move_weight)) for s in spec.inputs],
        outputs=[
            replace(s, weight=np.resize(s.weight, horizon) if np.ndim(s.weight) else s.weight)
            for s in spec.outputs
        ],
        prediction_horizon=horizon,
        control_horizon=moves,
    )
    if seed % 2:
        spec = with_features(spec, seed)
        settings = {
            name: {key: value for key, value in changes.items() if "weight" not in key}
            for name, changes in spec.scenario.settings.items()
            if changes.keys() - {"weight", "move_weight"}
        }
        spec = replace(spec, tunable=False, scenario=replace(spec.scenario, settings=settings))
    if seed % 5 == 1:
        spec = with_upsets(spec, seed)
    if seed % 5 in (2, 4):
        spec = with_ranks(spec, seed)
        outputs, limits = ([replace(s, rank=None) for s in group] for group in (spec.outputs, spec.limits))
        spec = replace(spec, outputs=outputs, limits=limits)
    if seed % 5 in (3, 4) and not spec.terminal_cost:
        is_alone = rng.random() < 0.5
        inputs = [
            replace(
                s,
                min=2 * s.nominal - s.max if s.min is None else s.min,
                tariff=np.repeat(rng.normal(size=horizon), rng.integers(1, 9))[:horizon]
                / (s.max - s.nominal),
                **({"move_weight": None} if is_alone else {}),
            )
            for s in spec.inputs
        ]
        outputs = [replace(s, weight=0, setpoint_filter=0) if is_alone else s for s in spec.outputs]
        spec = replace(spec, inputs=inputs, outputs=outputs)
    return replace(spec, scenario=replace(spec.scenario, samples=70))
