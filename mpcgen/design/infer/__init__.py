"""Fuzzy inference: from the premises to the rules' weights."""
