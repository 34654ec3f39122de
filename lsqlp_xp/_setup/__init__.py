"""Choose how a batch will be solved."""
