"""`softgauge browse`."""

from typing import TYPE_CHECKING, Annotated

import typer

from service.core.errors import UserError

if TYPE_CHECKING:
    from service.plant.settings.opcua import OpcuaSettings

PASSWORD_VARIABLE = "SOFTGAUGE_OPCUA_PASSWORD"


def browse(
    url: Annotated[str, typer.Argument(help="Such as opc.tcp://plc1:4840.")],
    match: Annotated[str, typer.Option(help="Only variables with this text in their path or node id.")] = "",
    security: Annotated[
        str | None,
        typer.Option(
            help="encrypt, sign or none. By default encrypt, or none for an open server with no login."
        ),
    ] = None,
    user: Annotated[str | None, typer.Option(help=f"The password is read from {PASSWORD_VARIABLE}.")] = None,
    user_certificate: Annotated[str | None, typer.Option(help="Log in with this certificate.")] = None,
    user_key: Annotated[str | None, typer.Option(help="The key of that certificate.")] = None,
    server_certificate: Annotated[
        str | None, typer.Option(help="Accept only this: a file, or sha256:…")
    ] = None,
    certificates: Annotated[str, typer.Option(help="The certificate folder.")] = "certificates",
) -> None:
    """List a server's variables as lines for the plant file's tags table."""
    import asyncio
    import os

    from pydantic import ValidationError

    from service.plant.settings.opcua import OpcuaSettings

    given = {
        "url": url,
        "security": security or "encrypt",
        "user": user,
        "password": {"env": PASSWORD_VARIABLE}
        if user or (user_key and PASSWORD_VARIABLE in os.environ)
        else None,
        "user_certificate": user_certificate,
        "user_key": user_key,
        "server_certificate": server_certificate,
        "certificates": certificates,
    }
    try:
        settings = OpcuaSettings.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        raise UserError(
            ": ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])
        ) from None
    lines = asyncio.run(
        _lines(settings, match, not (security or user or user_certificate or server_certificate))
    )
    for line in lines:
        typer.echo(line)
    if not lines:
        typer.echo(
            f"No numeric variable {f'matches {match!r}' if match else 'is shown to this user'}.", err=True
        )


async def _lines(settings: "OpcuaSettings", match: str, may_be_open: bool) -> list[str]:
    from pathlib import Path

    from service.sources.opcua.browse.variables import list_variables, tag_lines
    from service.sources.opcua.reasons import explain
    from service.sources.opcua.session.security import Credentials, NotOffered
    from service.sources.opcua.session.session import connect

    try:
        if may_be_open:
            settings = settings.model_copy(update={"security": "none"})
        async with connect(Credentials.load(settings, Path(), "browse")) as session:
            return tag_lines(await list_variables(session, match))
    except Exception as error:
        if may_be_open and isinstance(error, NotOffered):
            return await _lines(settings.model_copy(update={"security": "encrypt"}), match, False)
        raise UserError(f"{settings.url}: {explain(error)}") from None
