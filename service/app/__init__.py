"""The process. This is the only place where its parts are put together."""
