"""The LP kernel. Its files mirror `_methods/dax/`, which defines the method and explains it."""
