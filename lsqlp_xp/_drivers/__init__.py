"""Algorithms that solve a batch, or parts of it, many times over."""
