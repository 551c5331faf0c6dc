"""The tables of the plant file, as written. `plant_file.py` holds them together."""
