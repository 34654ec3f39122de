"""Run compiled kernels: describing arrays, threads, launches, and when to wait for the compiler."""
