"""Simulated plants, and the OPC UA server that stands in for a real plant's."""
