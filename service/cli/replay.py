"""`softgauge replay`."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.progress import progress
from service.cli.stopping import heed_sigterm
from service.core.errors import UserError


def replay(
    plant: Annotated[Path, typer.Argument(help="The plant file.")],
    files: Annotated[list[Path], typer.Argument(help="History as exported: CSV, TSV, xlsx or Parquet.")],
    out: Annotated[Path | None, typer.Option(help="Write the results to this .csv or .parquet file.")] = None,
    filter: Annotated[
        str | None, typer.Option(help="Use this filter in every stage: ekf, ukf, ehf, sdf, sdhf or particle.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write a report to this .html file.")] = None,
    store: Annotated[
        bool, typer.Option("--store", help="Put the results into the store, for serve to go on from.")
    ] = False,
    database: Annotated[
        str | None, typer.Option(help="The store's URL, as for serve. Implies --store.")
    ] = None,
    lab_delay: Annotated[
        str | None,
        typer.Option(help='Show what would first have been served, had each lab value come so late: "4 h".'),
    ] = None,
) -> None:
    """Run the pipeline over history."""
    from service.commissioning import replay as replaying
    from service.commissioning.lab_delay import parse_delay
    from service.commissioning.outputs import check_outputs
    from service.commissioning.result_file import check_format
    from service.plant.load import load_plant
    from service.sources.files.history import History, expanded

    to = replaying.Destinations(out, report, store or database is not None, database)
    if not (out or report or to.store):
        raise UserError(
            "the results have nowhere to go; add --out results.csv, --report report.html or --store"
        )
    delay = parse_delay("--lab-delay", lab_delay)
    if delay and to.store:
        raise UserError(
            "--lab-delay is a trial, and the store is for the results that stand; use --out or --report"
        )
    if out:
        check_format(out)
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"--report: {report.name} will be a web page; give it the ending .html")
    check_outputs({"--out": out, "--report": report}, [plant, *expanded(files)])
    loaded = load_plant(plant, filter)
    heeding = heed_sigterm()
    with progress("Reading") as reached:
        history = History(loaded, files, heeding(reached))
    with progress("Replaying") as reached:
        said = replaying.replay(loaded, history, to, heeding(reached), delay)
    if filter and to.store:
        said.append(f'note: serve keeps the settled state only of stages that have filter = "{filter}".')
    print(history.account(), *said, sep="\n")
