"""Fits linear models."""
