"""The operator's page and the API's manual: they hold nothing about the plant, so they need no token."""

import gzip
from collections.abc import Callable, Iterable
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

from service.api.caching import not_modified

_FOLDER = Path(__file__).parent / "page"
# Stated here because Windows takes media types from its registry, where .js is often text/plain.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def _files() -> dict[str, Path]:
    files = {
        path.relative_to(_FOLDER).as_posix(): path for path in _FOLDER.rglob("*") if path.suffix in _TYPES
    }
    plotly = find_spec("plotly")
    if plotly and plotly.origin:
        files["plotly.min.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return files


@cache
def _packed(path: Path, modified: float) -> tuple[bytes, str]:
    """A file compressed, and its ETag."""
    content = path.read_bytes()
    return gzip.compress(content, 5), f'W/"{sha256(content).hexdigest()[:16]}"'


def _policy(origins: Iterable[str]) -> str:
    """The browser itself then refuses any other host and any inline script. Plotly sets styles inline."""
    framers = " ".join(["'self'", *origins])
    return (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        f"object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors {framers}"
    )


def page_routes(origins: Iterable[str]) -> APIRouter:
    router, files, policy = APIRouter(include_in_schema=False), _files(), _policy(origins)

    def static(name: str, request: Request) -> Response:
        if name not in files:
            raise HTTPException(404, "there is no such file")
        path = files[name]
        packed, etag = _packed(path, path.stat().st_mtime)
        headers = {"ETag": etag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if not_modified(request, etag):
            return Response(status_code=304, headers=headers)
        headers["Content-Security-Policy"] = policy
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(packed, 200, headers | {"Content-Encoding": "gzip"}, _TYPES[path.suffix])
        return Response(path.read_bytes(), 200, headers, _TYPES[path.suffix])

    def page(name: str) -> Callable[[Request], Response]:
        def answer(request: Request) -> Response:
            return static(name, request)

        return answer

    router.add_api_route("/static/{name:path}", static, methods=["GET", "HEAD"])
    for address, name in (("/", "index.html"), ("/docs", "manual/index.html"), ("/favicon.ico", "icon.svg")):
        router.add_api_route(address, page(name), methods=["GET", "HEAD"])
    return router
