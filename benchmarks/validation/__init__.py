"""Sensor validation beside textbook SRAMS and pecos: `python -m benchmarks.validation [PART...]`."""
