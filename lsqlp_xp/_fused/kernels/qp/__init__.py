"""The QP kernel. It mirrors `_methods/qp/auto/`, which defines the method and explains it."""
