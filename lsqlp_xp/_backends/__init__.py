"""The ways to solve. Each has a `solve` that takes a kind and a request, and gives an `Outcome`."""
