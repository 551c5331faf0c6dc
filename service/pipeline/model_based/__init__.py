"""A stage that runs a filter on a physical model."""
