"""Seeded economic targets, whose limits conflict, repeat and meet in corners."""

import numpy as np
from support import loop

from mpcgen import Disturbance, Economics, Input, Limit, Output, Reference, StepResponse


def random_spec(seed):
    """Even seeds have small whole numbers, which make ties, parallel rows and crowded corners."""
    random, whole = np.random.default_rng(seed), seed % 2 == 0
    inputs, outputs = random.integers(2, 6), random.integers(1, 6)

    def numbers(*shape):
        return random.integers(-2, 3, shape) * 1.0 if whole else random.normal(size=shape)

    def priority():
        return {
            "rank": random.choice([None, None, 1, 2, 3]),
            "limit_weight": 10.0 ** random.choice([0, 0, 1, 4, 6, 6]),
        }

    gains = numbers(outputs, inputs + 1)
    gains[-1] = gains[0] if random.random() < 0.3 else gains[-1]
    gains[0, ~gains.any(axis=0)] = 1
    names = [*(f"u{j}" for j in range(inputs)), "z", *(f"y{o}" for o in range(outputs))]
    limits = [Limit("supply", {"u0": 1, "u1": 1}, min=-2, max=1)] * random.integers(2)
    limits += [Limit.circle("round", ["u0", names[inputs - 1]], 1.2)] * (random.random() < 0.3)
    for index in range(random.integers(4)):
        terms = dict(zip(names, numbers(len(names)) * (random.random(len(names)) < 0.4), strict=True))
        terms = limits[-1].terms if index and random.random() < 0.4 else terms | {"y0": 1}
        limits.append(Limit(f"sum{index}", terms, min=-1, max=index / 2, **priority()))
    return loop(
        StepResponse([0.5 * gains, gains]),
        inputs=[Input(name, min=-1, max=1, move_weight=1) for name in names[:inputs]],
        disturbances=[Disturbance("z")],
        outputs=[
            Output(name, min=-1, max=1, margin=0.25 * (o % 2), weight=random.choice([1, 4]), **priority())
            for o, name in enumerate(names[-outputs:])
        ],
        limits=limits,
        economics=Economics(
            lambda u, y, z: u[0], hold=[n for n in names[-outputs:] if random.random() < 0.3]
        ),
        prediction_horizon=3,
        control_horizon=1,
    )


def differences(seed, controller, trials=25):
    """How far the target's inputs and outputs lie from the reference's, after each random start."""
    spec, random = random_spec(seed), np.random.default_rng(seed)
    reference, sizes = Reference(spec), [len(spec.inputs), len(spec.outputs)]
    for _ in range(trials):
        u, y, *prices, wanted, z, ends = (
            random.integers(-3, 4, count) / 2 if seed % 2 == 0 else random.normal(size=count)
            for count in (*sizes, *sizes, sizes[1], 1, 2)
        )
        changed = random.choice([spec.inputs[-1], *spec.outputs, *spec.limits])
        for each in (controller, reference):
            if changed.name == "round":
                each.set_limits("round", max=abs(ends[0]))
            else:
                each.set_limits(changed.name, min=ends.min(), max=ends.max())
            each.set_prices(*prices)
            each.reset(u, y, z)
            each.step(y, wanted if spec.economics.hold else None, z)
        found, exact = (np.append(each.target_inputs, each.target) for each in (controller, reference))
        yield np.abs(found - exact).max(), controller.status
