"""States, the rates between them, and their structures."""
