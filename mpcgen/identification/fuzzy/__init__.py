"""Fits Takagi-Sugeno models, and tunes their sets."""
