"""The report of a replay: one web page that needs nothing beside itself."""
