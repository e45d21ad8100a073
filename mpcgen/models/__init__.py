"""Sampling, step responses, steady states, linearisation and default tuning."""
