"""Solve a model as it was written, by way of a smaller one."""
