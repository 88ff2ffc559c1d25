"""Files and arrays as trajectories of features. One module per format; none knows any statistics."""
