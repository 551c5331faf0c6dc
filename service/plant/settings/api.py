"""The [api] table."""

import re
from typing import Self

from pydantic import field_validator, model_validator

from service.plant.settings.fields import Secret, Section

_ORIGIN = re.compile(r"(https?)://(\[[0-9a-f:]+\]|[a-z0-9._-]+)(?::(\d{1,5}))?/?")
_USUAL_PORT = {"http": "80", "https": "443"}


def _as_browsers_send_it(origin: str) -> str:
    found = _ORIGIN.fullmatch(origin.lower())
    if not found:
        raise ValueError(
            f'"{origin}" is not an origin; write each in full and with no path, such as "https://hmi:8443"'
        )
    scheme, host, port = found.groups()
    return f"{scheme}://{host}" if port in (None, _USUAL_PORT[scheme]) else f"{scheme}://{host}:{port}"


class ApiSettings(Section):
    read_token: Secret | None = None  # a secret may hold several tokens, one on each line
    write_token: Secret | None = None  # it also reads
    certificate: str | None = None  # a PEM file; with it the API speaks HTTPS only
    private_key: str | None = None  # a PEM file, unless the certificate's file holds the key too
    private_key_password: Secret | None = None
    origins: tuple[str, ...] = ()  # other web sites whose pages may use the API

    @field_validator("origins")
    @classmethod
    def _whole_origins(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(_as_browsers_send_it, origins))

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.certificate is None and (self.private_key or self.private_key_password):
            raise ValueError('a private key alone does not turn on TLS; add certificate = "FILE.pem"')
        return self
