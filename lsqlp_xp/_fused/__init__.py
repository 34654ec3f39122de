"""The compiled twin of "auto": one kernel source, run with one problem in each SIMD lane or GPU thread."""
