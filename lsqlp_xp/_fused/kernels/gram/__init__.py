"""The kernel for QPs on a prepared model. `_methods/qp/gram.py` defines the method and explains it."""
