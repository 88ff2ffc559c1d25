"""GROMACS XTC: the offsets of its frames, and their decoding without the GIL."""
