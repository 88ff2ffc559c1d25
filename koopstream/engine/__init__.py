"""A pass over the data: plan tasks, run them, and reduce their values in a fixed order."""
