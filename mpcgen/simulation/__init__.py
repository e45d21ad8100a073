"""Plants, scenarios, the closed loop and its metrics."""
