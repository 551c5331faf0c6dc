"""The running service: readings become rows, rows become results, and results are stored and shown."""
