"""`softgauge browse`."""

from typing import TYPE_CHECKING, Annotated

import typer

from service.core.errors import UserError

if TYPE_CHECKING:
    from service.plant.settings.opcua import OpcuaSettings
    from service.sources.opcua.browse.variables import Listing
    from service.sources.opcua.nodes import Address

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
    start: Annotated[str | None, typer.Option(help="Only this node and what lies below it.")] = None,
    bits: Annotated[bool, typer.Option("--bits", help="Also list each bit of every integer.")] = False,
) -> None:
    """List a server's variables as lines for the plant file's tags table."""
    import asyncio
    import os

    from pydantic import ValidationError

    from service.plant.settings.opcua import OpcuaSettings
    from service.sources.opcua.browse.lines import tag_lines
    from service.sources.opcua.nodes import Address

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
        mistake = error.errors()[0]
        raise UserError(
            ": ".join([*map(str, mistake["loc"]), mistake["msg"].removeprefix("Value error, ")])
        ) from None
    try:
        root = None if start is None else Address.parse(start)
    except ValueError as error:
        raise UserError(f"--start: {error}") from None
    may_be_open = not (security or user or user_certificate or server_certificate)
    listing = asyncio.run(_listing(settings, match, root, may_be_open))
    lines = tag_lines(listing.variables, bits)
    for line in lines:
        typer.echo(line)
    for place in listing.closed:
        typer.echo(f"warning: this user may not look into {place!r}", err=True)
    if listing.incomplete:
        more = f" (and {len(listing.incomplete) - 1} more)" if listing.incomplete[1:] else ""
        first = "".join(filter(str.isprintable, listing.incomplete[0]))
        raise UserError(f"the list is incomplete below {first}{more}")
    if not lines:
        typer.echo(f"No variable {f'matches {match!r}' if match else 'is shown to this user'}.", err=True)


async def _listing(
    settings: "OpcuaSettings", match: str, root: "Address | None", may_be_open: bool
) -> "Listing":
    from pathlib import Path

    from service.sources.opcua.browse.variables import list_variables
    from service.sources.opcua.reasons import explain
    from service.sources.opcua.session.security import Credentials, NotOffered
    from service.sources.opcua.session.session import connect

    try:
        if may_be_open:
            settings = settings.model_copy(update={"security": "none"})
        async with connect(Credentials.load(settings, Path(), "browse")) as session:
            return await list_variables(session, match, root)
    except Exception as error:
        if may_be_open and isinstance(error, NotOffered):
            return await _listing(settings.model_copy(update={"security": "encrypt"}), match, root, False)
        raise UserError(f"{settings.url}: {explain(error)}") from None
