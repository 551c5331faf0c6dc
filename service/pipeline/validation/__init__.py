"""Validation of a plant's tags: which readings to believe, which to rebuild, and the episodes to report."""
