"""The last check, on the caller's arrays and the answer as written. `_kinds/last_check.py` defines it."""
