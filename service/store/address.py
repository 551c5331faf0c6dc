"""Where a plant's store is: a SQLite file, or a schema of a PostgreSQL database."""

import hashlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from service.core.errors import UserError
from service.plant.plant import Plant

VARIABLE = "SOFTGAUGE_DATABASE"
_FORMS = "write sqlite:///results.db or postgresql://user@host:5432/database"


@dataclass(frozen=True)
class Address:
    url: URL = field(repr=False)
    name: str  # the plant's, in the store
    file: Path | None
    beside_plant: bool = False  # the default file, which belongs to the plant file whatever name that gives

    @property
    def schema(self) -> str:
        """The name as a plain SQL word. One that does not survive this gets a digest, to stay distinct."""
        word = re.sub(r"[^a-z0-9]+", "_", self.name.lower()).strip("_")
        if not self.name.isascii() or not re.match(r"(?!pg_)[a-z].{0,49}$", word):
            return f"plant_{word[:40]}_{hashlib.sha256(self.name.encode()).hexdigest()[:8]}"
        return word

    def __str__(self) -> str:
        if self.file:
            return str(self.file)
        port = f":{self.url.port}" if self.url.port else ""
        return f"postgresql://{self.url.host or ''}{port}/{self.url.database or ''}"

    def without_secret(self, text: str) -> str:
        if secret := self.url.password:
            return text.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return text


def locate(plant: Plant, given: str | None) -> Address:
    """A relative file counts from the plant file if it is written there, else from the working folder."""
    settings = plant.settings.store
    name = settings.name or plant.name
    if given:
        setting, text, folder = "--database", given, Path()
    elif text := os.environ.get(VARIABLE, "").strip():
        setting, folder = VARIABLE, Path()
    elif settings.url:
        setting, text, folder = "store.url", settings.url, plant.folder
    else:
        return _sqlite(plant.path.with_suffix(".db"), name, beside_plant=True)

    url = _parse(setting, text)
    if url.get_backend_name() == "sqlite":
        if not url.database or url.database == ":memory:":
            raise UserError(f"{setting}: the store needs a file; {_FORMS}")
        return _sqlite(folder / url.database, name)
    password = url.normalized_query.get("password", (url.password,))[-1]
    if settings.password:
        password = settings.password.read("store.password", plant.folder)
    url = url.difference_update_query(["password"]).set(drivername="postgresql+psycopg", password=password)
    return Address(url, name, None)


def _sqlite(file: Path, name: str, beside_plant: bool = False) -> Address:
    file = file.resolve()
    return Address(URL.create("sqlite", database=str(file)), name, file, beside_plant)


def _parse(setting: str, text: str) -> URL:
    """No error repeats the text: a URL that is misread may have its password anywhere."""
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise UserError(f"{setting}: this is not a database URL; {_FORMS}") from None
    if url.get_backend_name() not in ("sqlite", "postgresql", "postgres"):
        raise UserError(f"{setting}: the store runs on SQLite or PostgreSQL; {_FORMS}")
    if url.get_backend_name() != "sqlite" and text.count("@") > 1:
        raise UserError(f"{setting}: the URL has more than one @; write one in a name or password as %40")
    return url
