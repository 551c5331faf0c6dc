"""The learned stage on real records, beside the usual methods: `python -m benchmarks.learned`."""
