"""Rows in, results out: validation, then the cascade of stages. It knows no clock, file or socket."""
