"""Conditional requests."""

from fastapi import Request


def not_modified(request: Request, etag: str) -> bool:
    """Whether the client says that it already holds the answer with this ETag."""
    held = request.headers.get("if-none-match")
    if held is None:
        return False
    return any(tag.strip().removeprefix("W/") in ("*", etag.removeprefix("W/")) for tag in held.split(","))
