"""The image's health check: `health.py PORT` succeeds if /healthz does, over HTTP or HTTPS."""

import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection


def problem(port: int) -> str | None:
    # The certificate is for the name that clients use, not for loopback, and nothing secret is sent.
    unverified = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unverified.check_hostname, unverified.verify_mode = False, ssl.CERT_NONE
    for connection in (
        HTTPConnection("127.0.0.1", port, timeout=6),
        HTTPSConnection("127.0.0.1", port, timeout=6, context=unverified),
    ):
        try:
            connection.request("GET", "/healthz")
            status = connection.getresponse().status
        except (OSError, HTTPException):
            continue
        return None if status == 200 else f"/healthz answers {status}"
    return f"nothing answers at port {port}"


if __name__ == "__main__":
    sys.exit(problem(int(sys.argv[1])))
