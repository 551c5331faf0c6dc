"""The plant file: its settings, their units, and the checked plant that they describe."""
