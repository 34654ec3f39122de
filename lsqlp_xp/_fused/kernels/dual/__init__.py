"""The kernel for wide LPs. It mirrors `_methods/lp/dual/`, which defines the method and explains it."""
