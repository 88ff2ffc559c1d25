"""What the readers share: open files, and the reading of plain and compressed bytes."""
