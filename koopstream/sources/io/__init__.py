"""What the readers share: open files, one inflater and one cache. Nothing here knows about frames."""
