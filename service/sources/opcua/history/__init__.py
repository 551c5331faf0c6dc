"""Gaps in what a server delivered: filled from its history, or else marked."""
