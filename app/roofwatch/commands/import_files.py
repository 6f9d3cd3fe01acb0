"""`roofwatch import`: load logger files into the store."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from roofwatch.options import SiteArgument, StoreOption, open_site, open_site_store
from roofwatch_core.errors import InputError

if TYPE_CHECKING:
    from roofwatch_ingest.importer import Importer, Outcome


def register(app: typer.Typer) -> None:
    app.command("import")(import_files)


def import_files(
    site_path: SiteArgument,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="Logger files, archives or folders."),
    ] = None,
    store: StoreOption = None,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Where a file disagrees with the store, let the file win."),
    ] = False,
) -> None:
    """Load logger files. Each goes to the sources whose columns it has."""
    site = open_site(site_path)
    if not files:
        raise InputError("name the files or the folder to import")

    from roofwatch_ingest.importer import Importer

    with open_site_store(store, [site]) as opened:
        _import(Importer(site, opened, replace=replace), files)


def _import(importer: "Importer", paths: list[Path]) -> None:
    from roofwatch_ingest.files.formats import open_tables

    if not sys.stderr.isatty():
        _report(importer.run(list(open_tables(paths))))
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True, soft_wrap=True), transient=True) as bar:
        task = bar.add_task("Importing", total=None)
        found = list(open_tables(paths))
        _report(importer.run(found, lambda done: bar.update(task, completed=done, total=1)))


def _report(outcomes: Iterable["Outcome"]) -> None:
    """Tells what became of each file, and ends with the failures."""
    failures, imported = [], 0
    for outcome in outcomes:
        for line in outcome.lines():
            print(line)
        imported += not outcome.problem
        if outcome.is_failure:
            failures.append(outcome.failure())
    if len(failures) == 1 and not imported:
        raise InputError(failures[0])
    if failures:
        count = f"{len(failures)} of {len(failures) + imported} files"
        raise InputError("\n  ".join([f"{count} could not be imported:", *failures]))
    if not imported:
        raise InputError("nothing was imported, for the reasons above")
