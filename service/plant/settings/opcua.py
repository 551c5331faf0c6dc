"""The [opcua] and [servers.NAME] tables: how to reach a server of the plant."""

import re
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from service.core.times import MINUTE, SECOND
from service.plant.settings.fields import Duration, Secret, Section


class OpcuaSettings(Section):
    url: str
    security: Literal["encrypt", "sign", "none"] = "encrypt"
    server_certificate: str | None = None  # the only one accepted: a file, or "sha256:…"
    certificates: str = "certificates"  # the folder of our own certificate and of the trusted ones
    user: str | None = Field(default=None, min_length=1)
    password: Secret | None = None  # the user's, or that of user_key
    allow_clear_password: bool = False
    user_certificate: str | None = None
    user_key: str | None = None
    clock: Literal["host", "server"] = "host"
    grace: Duration | None = None  # real time that a row waits for late readings
    sampling: Duration | None = None  # how often the server is asked to look at a tag
    timeout: Duration = Field(default=10 * SECOND, ge=SECOND // 10)  # of each request
    backfill: bool = True
    max_wait: Duration = MINUTE  # how long this server's outage may hold up the rows of the others

    @field_validator("url")
    @classmethod
    def _an_address(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("a login stays out of the address; write it as user and password")
        try:
            parts = urlsplit(url)
            if parts.scheme == "opc.tcp" and parts.hostname and parts.port != 0 and " " not in parts.netloc:
                return (
                    url if parts.port else parts._replace(netloc=parts.netloc.rstrip(":") + ":4840").geturl()
                )
        except ValueError:
            pass
        raise ValueError(f'"{url}" is not an OPC UA address; write one such as "opc.tcp://plc1:4840"')

    @field_validator("server_certificate")
    @classmethod
    def _a_whole_fingerprint(cls, pin: str | None) -> str | None:
        if pin is None or not pin.lower().startswith("sha256:"):
            return pin
        digits = re.sub(r"[:\s]", "", pin[7:].lower())
        if not re.fullmatch("[0-9a-f]{64}", digits):
            raise ValueError("a SHA-256 fingerprint has 64 hexadecimal digits; copy it whole")
        return f"sha256:{digits}"

    @model_validator(mode="after")
    def _one_whole_login(self) -> Self:
        if self.user and self.user_certificate:
            raise ValueError("there are two logins; keep either user or user_certificate")
        if bool(self.user_certificate) != bool(self.user_key):
            raise ValueError("user_certificate and user_key go together; write both")
        if self.user and not self.password:
            raise ValueError('user needs a password; write password = { env = "NAME" }')
        if self.password and not (self.user or self.user_key):
            raise ValueError('the password belongs to nobody; write user = "NAME"')
        return self
