"""Least squares under bounds, and least distance, on flat chunks of problems."""
