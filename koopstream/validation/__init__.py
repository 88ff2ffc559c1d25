"""How far a model can be trusted: lag scans, error bars, held-out scores and the Chapman-Kolmogorov test."""
