"""What the package needs from Python and the machine: compiled loops, limits and atomic files."""
