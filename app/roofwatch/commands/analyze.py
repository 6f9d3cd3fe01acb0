"""`roofwatch analyze`: bring results up to date, once or on a schedule."""

import logging
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from roofwatch.analysing import catch_up, read_interval
from roofwatch.options import StoreOption
from roofwatch.running import (
    LOOPBACK,
    DaskOption,
    MetricsHostOption,
    MetricsPortOption,
    ServedSitesArgument,
    WorkersOption,
    stop_signals,
)
from roofwatch.site_folders import SiteFiles
from roofwatch_core.errors import InputError, RoofwatchError
from roofwatch_core.times import SECOND_MS, hull

if TYPE_CHECKING:
    from roofwatch_store import Store

log = logging.getLogger(__name__)


def register(app: typer.Typer) -> None:
    app.command()(analyze)


def analyze(
    site_files: ServedSitesArgument,
    store: StoreOption = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep running: follow new data and edits, and alert.")
    ] = False,
    every: Annotated[
        str, typer.Option(metavar="DURATION", help="The pause between runs with --watch.")
    ] = "1min",
    workers: WorkersOption = None,
    dask: DaskOption = None,
    metrics_port: MetricsPortOption = None,
    metrics_host: MetricsHostOption = LOOPBACK,
) -> None:
    """Work out whatever new data or a changed site file affects."""
    every_ms = read_interval("--every", every, SECOND_MS, '"10s" or "5min"')
    if not watch:
        if metrics_port is not None:
            raise InputError("--metrics-port is for a service; add --watch")
        from roofwatch_store import open_store

        files = SiteFiles(site_files)
        if not files:
            raise InputError(f"{site_files[0]} has no site file; their names end in .toml")
        with open_store(files.store_location(store)) as opened:
            _analyse_once(files, opened, workers, dask)
        return
    with stop_signals() as wait_for_stop:
        from roofwatch.monitoring import Monitor, monitoring
        from roofwatch.watching import for_watching, watching
        from roofwatch_analytics.executors import create_executor
        from roofwatch_analytics.schedule import Schedule
        from roofwatch_store import open_store

        files = SiteFiles(site_files, for_watching)
        with (
            monitoring(metrics_host, metrics_port) as answer,
            open_store(files.store_location(store)) as opened,
            create_executor(opened, files, workers, dask) as executor,
            watching(files, opened),
            Schedule(files, executor, every_ms) as schedule,
        ):
            answer(Monitor(files, opened, {"analytics": schedule.is_healthy}))
            log.info("Analysing every %s in %s", every, opened.description)
            wait_for_stop()


def _analyse_once(files: SiteFiles, store: "Store", workers: int | None, dask: str | None) -> None:
    from roofwatch_analytics.executors import FEW_SITES, create_executor

    sites = [current() for current in files]
    failures: list[RoofwatchError] = []
    with (
        create_executor(store, sites, workers, dask) as executor,
        ThreadPoolExecutor(executor.slots) as pool,
    ):
        if workers or dask or len(sites) > FEW_SITES:
            runs = [pool.submit(executor.analyse, site, routine=False).result for site in sites]
        else:
            runs = [partial(catch_up, site, store) for site in sites]
        try:
            for site, run in zip(sites, runs, strict=True):
                try:
                    span = hull(run())
                except RoofwatchError as error:
                    if len(sites) > 1:
                        log.error("Cannot analyse %s: %s", site.id, error)
                    failures.append(error)
                except Exception:
                    log.exception("Cannot analyse %s", site.id)
                    failures.append(RoofwatchError(f"analysing {site.id} failed; see above"))
                else:
                    log.info("%s: %s", site.id, f"analysed {span}" if span else "no new data")
        finally:
            executor.stop()
    if failures := failures + [InputError(problem) for problem in files.problems()]:
        raise failures[0]
