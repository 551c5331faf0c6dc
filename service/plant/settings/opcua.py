"""The [opcua] and [servers.NAME] tables: how to reach a server of the plant."""

import re
from collections.abc import Callable
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from service.core.times import MINUTE, SECOND
from service.plant.settings.fields import Duration, Secret, Section


def _one_or_more(given: object, check: Callable[[str], str], example: str) -> str | tuple[str, ...]:
    if isinstance(given, str):
        return check(given.strip())
    if not given or not isinstance(given, list | tuple) or not all(isinstance(each, str) for each in given):
        raise ValueError(f"write a text such as {example}, or a list of them for a redundant pair")
    return tuple(check(each.strip()) for each in given)


def _address(url: str) -> str:
    if "@" in url:
        raise ValueError("a login stays out of the address; write it as user and password")
    if len(re.findall(r"(?:^|[,;\s])opc\.tcp://", url)) > 1:
        raise ValueError('there are several addresses in one text; write url = ["FIRST", "SECOND"]')
    try:
        parts = urlsplit(url)
        if parts.scheme == "opc.tcp" and parts.hostname and parts.port != 0 and " " not in parts.netloc:
            return url if parts.port else parts._replace(netloc=parts.netloc.rstrip(":") + ":4840").geturl()
    except ValueError:
        pass
    raise ValueError(f'"{url}" is not an OPC UA address; write one such as "opc.tcp://plc1:4840"')


def _pin(pin: str) -> str:
    if not pin.lower().startswith("sha256:"):
        return pin
    digits = re.sub(r"[:\s]", "", pin[7:].lower())
    if not re.fullmatch("[0-9a-f]{64}", digits):
        raise ValueError("a SHA-256 fingerprint has 64 hexadecimal digits; copy it whole")
    return f"sha256:{digits}"


class OpcuaSettings(Section):
    url: str | tuple[str, ...]  # a list is a redundant set
    security: Literal["encrypt", "sign", "none"] = "encrypt"
    server_certificate: str | tuple[str, ...] | None = None  # the only ones accepted: files, or "sha256:…"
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

    @property
    def urls(self) -> tuple[str, ...]:
        return (self.url,) if isinstance(self.url, str) else self.url

    @property
    def pins(self) -> tuple[str, ...]:
        given = self.server_certificate
        return (given,) if isinstance(given, str) else given or ()

    @field_validator("url", mode="plain")
    @classmethod
    def _addresses(cls, given: object) -> str | tuple[str, ...]:
        urls = _one_or_more(given, _address, '"opc.tcp://plc1:4840"')
        if isinstance(urls, tuple) and len(set(urls)) < len(urls):
            raise ValueError("an address is listed twice; write that of each server once")
        return urls

    @field_validator("server_certificate", mode="plain")
    @classmethod
    def _pins(cls, given: object) -> str | tuple[str, ...] | None:
        return None if given is None else _one_or_more(given, _pin, '"server.der"')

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
