"""Plants, the closed loop, metrics, baseline controllers and the report."""
