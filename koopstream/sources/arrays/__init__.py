"""Arrays in memory and in NumPy's files, and the choice among the arrays of one file."""
