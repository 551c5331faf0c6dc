"""The image's health check, against a stand-in for the service."""

import runpy
import shutil
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.deploy.processes import run
from tests.support import ROOT, require

problem = runpy.run_path(ROOT / "deploy" / "container" / "health.py")["problem"]


def self_signed(folder):
    require(shutil.which("openssl"), "openssl")
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "key.pem"]
    run("openssl", "req", "-x509", *key, "-subj", "/CN=gauge.example", "-out", "api.pem", cwd=folder)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "api.pem", folder / "key.pem")
    return context


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize(("status", "verdict"), [(200, None), (503, "/healthz answers 503")])
def test_it_follows_healthz_with_or_without_tls(secure, status, verdict, tmp_path):
    class Service(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(status if self.path == "/healthz" else 404)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Service) as server:
        if secure:
            server.socket = self_signed(tmp_path).wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            assert problem(server.server_port) == verdict
        finally:
            server.shutdown()
