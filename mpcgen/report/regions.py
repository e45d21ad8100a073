"""Draws slices through the box of an explicit law."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from ..design.controller import Design
from ..design.solve.explicit.law import Law
from ..simulation.plotting import plain
from ..spec.checks import Array

# Points along each edge of a slice: to choose the slices, and to draw them.
ROUGH, FINE = 9, 130
SLICES, MOST_INPUTS = 3, 3


def regions(design: Design, law: Law) -> Figure:
    """The slices through the centre that meet the most regions, coloured by each input's move."""
    sides, inputs = law.box.sides, design.problem.spec.inputs[:MOST_INPUTS]
    pairs = list(itertools.combinations(range(len(sides)), 2)) or [(0, 0)]
    pairs = sorted(pairs, key=lambda pair: -_slice(law, pair, ROUGH)[1].max())[:SLICES]
    figure = Figure(figsize=(9.5, 0.3 + 2.7 * len(inputs)), layout="constrained")
    grid = figure.subplots(len(inputs), len(pairs), squeeze=False)
    slices = [_slice(law, pair, FINE) for pair in pairs]
    for j, (signal, row) in enumerate(zip(inputs, grid, strict=True)):
        scale = design.scaled.input_scale[j]
        most = scale * max(np.abs(moves[..., j]).max() for moves, _ in slices)
        for axes, pair, (moves, labels) in zip(row, pairs, slices, strict=True):
            across, up = (sides[i] for i in pair)
            frame = {
                "extent": (across.low, across.high, up.low, up.high),
                "origin": "lower",
                "aspect": "auto",
            }
            image = axes.imshow(scale * moves[..., j], cmap="coolwarm", vmin=-most, vmax=most, **frame)
            is_edge = (np.diff(labels, axis=0)[:, 1:] != 0) | (np.diff(labels, axis=1)[1:] != 0)
            axes.imshow(is_edge[..., None] * [0, 0, 0, 0.6], interpolation="bilinear", **frame)
            axes.set(xlabel=plain(across.name), ylabel=plain(up.name))
        figure.colorbar(image, ax=row, label=plain(f"move of {signal.name}"))
    return figure


def _slice(law: Law, pair: tuple[int, int], count: int) -> tuple[Array, Array]:
    """The scaled moves, and the number of the region, with the first side along each row."""
    low, high = law.programme.corners
    points = np.tile((low + high) / 2, (count, count, 1))
    points[..., pair[1]] = np.linspace(low[pair[1]], high[pair[1]], count)[:, None]
    points[..., pair[0]] = np.linspace(low[pair[0]], high[pair[0]], count)
    moves, sides = zip(*map(law.programme.solve_within, points.reshape(-1, len(low))), strict=True)
    labels = np.unique(sides, axis=0, return_inverse=True)[1]
    return np.reshape(moves, (count, count, -1)), labels.reshape(count, count)
