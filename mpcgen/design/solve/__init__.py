"""The solve stage: the best plan without limits, and the QP that adds them."""
