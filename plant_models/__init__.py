"""Unit processes."""
