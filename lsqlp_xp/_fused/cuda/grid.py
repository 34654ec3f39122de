"""What the host and the device code agree on, beyond `frame.py`.

A launch solves one chunk, thread t taking problem t. A workspace table has the axes (warp, row, column,
thread of the warp), so a warp's access to one entry coalesces. Its four words are its address and its strides
in bytes for a row, a column and a warp.
"""

WARP = 32
# Problems end at different times, and a block holds its registers until its last one does. So it is small.
BLOCK = 64
