"""From moments to weights and models. No I/O. Algorithms are numbered as in Wu et al. (2017)."""
