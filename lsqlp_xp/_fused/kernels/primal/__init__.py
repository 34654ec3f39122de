"""The LP kernel. Its files mirror `_methods/lp/dax/`, which defines the method and explains it."""
