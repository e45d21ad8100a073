"""The control laws in plain NumPy: an independent check on the generated C."""
