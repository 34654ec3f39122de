"""What is worked out once for a model, on the Array API, and then serves all of its problems."""
