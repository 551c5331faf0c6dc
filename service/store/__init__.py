"""The time-series store, on SQLite or PostgreSQL. docs/storage.md describes its tables and formats."""
