"""Arrays of features, in memory and in files: their shapes, their layouts, and which of them to read."""
