"""`roofwatch analyze`: bring results up to date, once or on a schedule."""

import logging
from typing import Annotated

import typer

from roofwatch.analysing import catch_up, read_interval
from roofwatch.options import SitesArgument, StoreOption, open_site_store, open_sites
from roofwatch.running import stop_signals
from roofwatch.site_files import SiteFile
from roofwatch_core.errors import RoofwatchError
from roofwatch_core.times import SECOND_MS, hull

log = logging.getLogger(__name__)


def register(app: typer.Typer) -> None:
    app.command()(analyze)


def analyze(
    site_files: SitesArgument,
    store: StoreOption = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep running: follow new data and edits, and alert.")
    ] = False,
    every: Annotated[
        str, typer.Option(metavar="DURATION", help="The pause between runs with --watch.")
    ] = "1min",
) -> None:
    """Work out whatever new data or a changed site file affects."""
    sites = open_sites(site_files)
    every_ms = read_interval("--every", every, SECOND_MS, '"10s" or "5min"')
    files = [SiteFile(site) for site in sites]
    with open_site_store(store, sites) as opened:
        if watch:
            from roofwatch.watching import watching
            from roofwatch_analytics.schedule import Schedule

            with (
                stop_signals() as wait_for_stop,
                watching(files, opened),
                Schedule(files, opened, every_ms),
            ):
                log.info("Analysing every %s in %s", every, opened.description)
                wait_for_stop()
            return
        failures = []
        for site in (current() for current in files):
            try:
                span = hull(catch_up(site, opened))
            except RoofwatchError as error:
                failures.append(error)
            else:
                log.info("%s: %s", site.id, f"analysed {span}" if span else "no new data")
        for failure in failures[1:]:
            log.error("%s", failure)
        if failures:
            raise failures[0]
