"""Fuzzy c-means."""

import numpy as np

from ...spec.checks import Array


def fuzzy_c_means(points: Array, count: int) -> tuple[Array, Array]:
    """The centers, and how far each cluster spreads along each axis. Both have one row per cluster.

    It starts from quantiles along the points' longest axis, so the same points always give the same result.
    """
    middle, scale = points.mean(axis=0), np.ptp(points, axis=0)
    scaled = (points - middle) / scale
    along = scaled @ np.linalg.svd(scaled, full_matrices=False)[2][0]
    # Half even and half by rank: a signal that dwells at one value would else get all the centers there.
    shares = (np.arange(count) + 0.5) / count
    marks = (np.quantile(along, shares) + along.min() + shares * np.ptp(along)) / 2
    centers = scaled[np.abs(along - marks[:, None]).argmin(axis=1)]
    for _ in range(300):
        squares = (scaled - centers[:, None]) ** 2
        nearness = 1 / (squares.sum(axis=2) + 1e-12)
        pull = (nearness / nearness.sum(axis=0)) ** 2
        pull /= pull.sum(axis=1, keepdims=True)
        centers, before = pull @ scaled, centers
        if np.abs(centers - before).max() < 1e-6:
            break
    return middle + centers * scale, np.sqrt(np.einsum("cn,cnd->cd", pull, squares)) * scale
