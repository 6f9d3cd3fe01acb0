"""`roofwatch serve`: everything that a server does, in one command."""

from typing import Annotated

import typer

from roofwatch.options import StoreOption
from roofwatch.running import (
    CaFileOption,
    DaskOption,
    ServedSitesArgument,
    WorkersOption,
    stop_signals,
)
from roofwatch.site_folders import SiteFiles
from roofwatch_core.errors import InputError

DEFAULT_PORT = 8000
DEFAULT_BROKER_PORT = 1883


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    site_files: ServedSitesArgument,
    store: StoreOption = None,
    port: Annotated[
        int, typer.Option(help="For the web pages; 0 picks a free one.")
    ] = DEFAULT_PORT,
    broker_port: Annotated[
        int | None,
        typer.Option(help="For the built-in MQTT broker.", show_default=str(DEFAULT_BROKER_PORT)),
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            envvar="ROOFWATCH_BROKER",
            help="Use this broker, such as mqtt://HOST:1883, in place of the built-in one.",
        ),
    ] = None,
    ca_file: CaFileOption = None,
    workers: WorkersOption = None,
    dask: DaskOption = None,
) -> None:
    """Run the broker, ingest, analytics, alerts and web pages."""
    if broker and broker_port is not None:
        raise InputError("--broker-port is for the built-in broker; leave out it or --broker")
    with stop_signals() as wait_for_stop:
        from roofwatch.server import listen, serving
        from roofwatch.watching import for_watching
        from roofwatch_core.mqtt import Broker
        from roofwatch_store import open_store

        files = SiteFiles(site_files, for_watching)
        own_port = DEFAULT_BROKER_PORT if broker_port is None else broker_port
        chosen = Broker.from_url(broker, ca_file) if broker else own_port
        with (
            listen(port) as listener,
            open_store(files.store_location(store)) as opened,
            serving(files, opened, listener, chosen, workers=workers, dask=dask) as addresses,
        ):
            print(f"Pages: {addresses.pages}\nBroker: {addresses.broker}", flush=True)
            wait_for_stop()
