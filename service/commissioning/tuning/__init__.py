"""Trials of filters and their noise settings on history: `tune` and `compare`."""
