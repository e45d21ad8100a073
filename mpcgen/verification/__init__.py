"""Compares compiled controllers with the reference."""
