"""Moments of time-lagged pairs: the values, their merge, and the block kernels. No I/O, no threads."""
