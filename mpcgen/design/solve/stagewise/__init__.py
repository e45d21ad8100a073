"""The stagewise QP, which keeps the model's states as unknowns. Its work and memory grow with N alone."""
