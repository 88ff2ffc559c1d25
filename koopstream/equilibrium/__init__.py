"""Equilibrium averages, correlations and distributions."""
