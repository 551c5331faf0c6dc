"""The shapes of answers. They are plain dictionaries, checked by mypy and described in /openapi.json."""
