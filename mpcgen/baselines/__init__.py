"""Conventional controllers, to show what MPC buys."""
