"""What a result was made from, so that results which do not belong together are never combined."""
