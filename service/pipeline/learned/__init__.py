"""A stage that is learned from history."""
