"""The QP, solved at build time for every point of a box."""
