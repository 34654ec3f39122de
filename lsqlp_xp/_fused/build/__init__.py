"""From a kernel's source to cached machine code."""
