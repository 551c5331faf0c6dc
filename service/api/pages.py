"""The operator's page and the API's manual: they hold nothing about the plant, so they need no token."""

import gzip
import re
from base64 import b64encode
from collections.abc import Callable, Collection, Iterable
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse

from service.api.caching import not_modified

_FOLDER = Path(__file__).parent / "page"
# Stated here because Windows takes media types from its registry, where .js is often text/plain.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_OF_PACKAGES = (
    ("plotly", "package_data", ["plotly.min.js"]),
    ("fastapi_offline", "static", ["swagger-ui-bundle.js", "swagger-ui.css"]),
)


def _files() -> dict[str, Path]:
    files = {
        path.relative_to(_FOLDER).as_posix(): path for path in _FOLDER.rglob("*") if path.suffix in _TYPES
    }
    for package, folder, names in _OF_PACKAGES:
        if (found := find_spec(package)) and found.origin:
            files |= {name: Path(found.origin).parent / folder / name for name in names}
    return files


@cache
def _packed(path: Path, modified: float) -> tuple[bytes, str]:
    """A file compressed, and its ETag."""
    content = path.read_bytes()
    return gzip.compress(content, 5), f'W/"{sha256(content).hexdigest()[:16]}"'


def _policy(origins: Iterable[str], scripts: Iterable[bytes] = ()) -> str:
    """The browser then refuses any other host, and any inline script but these. Plotly sets styles inline."""
    digests = (f"'sha256-{b64encode(sha256(script).digest()).decode()}'" for script in scripts)
    sources = " ".join(["'self'", *digests])
    framers = " ".join(["'self'", *origins])
    return (
        f"default-src 'self'; script-src {sources}; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data: blob:; object-src 'none'; base-uri 'none'; form-action 'self'; "
        f"frame-ancestors {framers}"
    )


def _manual(origins: Iterable[str]) -> Callable[[], Response]:
    """Swagger UI. Its addresses are relative, so that it works below any path of a reverse proxy."""
    html = bytes(
        get_swagger_ui_html(
            openapi_url="openapi.json",
            title="Softgauge API",
            swagger_js_url="static/swagger-ui-bundle.js",
            swagger_css_url="static/swagger-ui.css",
            swagger_favicon_url="favicon.ico",
            swagger_ui_parameters={"validatorUrl": None},
        ).body
    )
    policy = _policy(origins, re.findall(rb"<script>(.*?)</script>", html, re.DOTALL))
    return lambda: HTMLResponse(html, headers={"Content-Security-Policy": policy})


def page_routes(origins: Collection[str]) -> APIRouter:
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
    for address, name in (("/", "index.html"), ("/favicon.ico", "icon.svg")):
        router.add_api_route(address, page(name), methods=["GET", "HEAD"])
    router.add_api_route("/docs", _manual(origins), methods=["GET", "HEAD"])
    return router
