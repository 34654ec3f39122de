"""Orthogonal factors and their updates."""
