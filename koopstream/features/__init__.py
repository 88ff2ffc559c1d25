"""Feature definitions."""
