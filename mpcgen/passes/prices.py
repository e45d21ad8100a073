"""Fits the prices of a budget's charges to the instructions that whole steps took."""

import numpy as np
from scipy.optimize import nnls

from ..spec.checks import Array

# The instructions that one charge takes, and how much of them a smaller misfit is worth.
OVERHEAD, MISFIT_WEIGHT = 3, 6
# A charge that takes less than this part of a step stays without question.
NEGLIGIBLE = 0.002
# Prices below this are rounded first, so that the others can make up for it.
COARSE = 30


def fit_prices(amounts: Array, calls: Array, work: Array, lateness: Array) -> tuple[Array, float]:
    """Whole prices, most of them 0, and the range of what they miss by.

    Each step is a row, scaled by its size. It charged `amounts` in so many `calls`, and its `work` is the
    instructions that it took besides. Of charges that would serve alike, those are chosen that come early, by
    their `lateness` in a step from 0 to 1.
    """
    overhead = OVERHEAD * np.linalg.norm(calls, axis=0)
    sites, delay = _distinct(amounts, overhead, lateness), lateness * amounts.mean(axis=0)
    rows = np.block([[amounts[:, sites], work[:, None]], [delay[sites], 0]])
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    sites = sites[_worthwhile(triangle[:, :-1], triangle[:, -1], overhead[sites])]
    wanted, prices = work + OVERHEAD * calls[:, sites].sum(axis=1), np.zeros(amounts.shape[1])
    for below in (COARSE / 4, COARSE, np.inf):
        if len(sites):
            fitted = _least_squares(amounts[:, sites], wanted - amounts @ prices)
            prices[sites[fitted < below]] = np.round(fitted[fitted < below])
            sites = sites[fitted >= below]
    return prices, float(np.ptp(wanted - amounts @ prices))


def _distinct(amounts: Array, overhead: Array, lateness: Array) -> Array:
    """Of the charges that always go together, the one that is made least often, and then the first."""
    sites = np.lexsort((lateness, overhead))
    units = amounts[:, sites] / np.linalg.norm(amounts[:, sites], axis=0)
    return sites[~np.tril(units.T @ units > 1 - 1e-12, -1).any(axis=1)]


def _worthwhile(columns: Array, work: Array, overhead: Array) -> Array:
    """Leaves out one column after another, where it costs more to charge than it tells."""
    is_open = np.ones(len(overhead), bool)

    def fitted() -> tuple[Array, float]:
        prices = np.zeros(len(overhead))
        prices[is_open] = _least_squares(columns[:, is_open], work)
        return prices > 0, MISFIT_WEIGHT * np.linalg.norm(columns @ prices - work) + overhead[
            prices > 0
        ].sum()

    is_used, loss = fitted()
    is_tried = overhead < NEGLIGIBLE * np.linalg.norm(work)
    while (is_used & ~is_tried).sum() and is_open.sum() > 1:
        dearest = np.argmax(overhead * (is_used & ~is_tried))
        is_tried[dearest], is_open[dearest] = True, False
        used, without = fitted()
        if without < loss:
            is_used, loss = used, without
        else:
            is_open[dearest] = True
    return is_used


def _least_squares(columns: Array, wanted: Array) -> Array:
    """With no negative entry."""
    sizes = np.linalg.norm(columns, axis=0)
    return nnls(columns / sizes, wanted, maxiter=100 * len(sizes))[0] / sizes
