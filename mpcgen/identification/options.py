"""The choices that `identify` offers. Kept apart so that `--help` need not import SciPy."""

STRUCTURES = ("auto", "lag", "second-order", "integrator", "arx", "step-response", "fuzzy", "early")
DATE_ORDERS = ("dmy", "mdy", "ymd")
