"""Searches for the tuning that rejects loads and follows set-points best, within bounds on robustness."""
