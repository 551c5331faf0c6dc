"""Sensor validation on arrays: checks of each sensor alone, and of groups that vouch for each other."""
