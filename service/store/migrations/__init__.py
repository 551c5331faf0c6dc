"""Alembic migrations. They run when a store is opened for writing; a published one never changes."""
