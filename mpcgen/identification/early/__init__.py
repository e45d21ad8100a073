"""Identification from the start of a step response."""

# Pickled fits name their classes by this module.
from .method import EarlyFit, Pair, StaticCurve

__all__ = ["EarlyFit", "Pair", "StaticCurve"]
