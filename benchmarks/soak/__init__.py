"""The service through a month of outages."""
