"""The steady-state optimiser, and the hierarchy that runs it above a controller."""
