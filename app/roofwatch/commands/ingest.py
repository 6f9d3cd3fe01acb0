"""`roofwatch ingest`: the service between the broker and the store."""

import logging
from typing import Annotated

import typer

from roofwatch.options import SitesArgument, StoreOption, open_site_store, open_sites
from roofwatch.running import BrokerOption, CaFileOption, stop_signals

log = logging.getLogger(__name__)


def register(app: typer.Typer) -> None:
    app.command()(ingest)


def ingest(
    site_files: SitesArgument,
    broker: BrokerOption,
    store: StoreOption = None,
    name: Annotated[
        str | None,
        typer.Option(
            help="Names this service's session at the broker.",
            show_default="from the host, the store and the first site",
        ),
    ] = None,
    group: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Share the work with the other services of this group. Needs a broker with "
            "shared subscriptions, such as Mosquitto.",
            show_default=False,
        ),
    ] = None,
    ca_file: CaFileOption = None,
) -> None:
    """Store what the sites send over MQTT, and confirm it to them."""
    with stop_signals() as wait_for_stop:
        from roofwatch_core.mqtt import Broker
        from roofwatch_ingest.mqtt import IngestService

        sites = open_sites(site_files)
        address = Broker.from_url(broker, ca_file)
        with (
            open_site_store(store, sites) as opened,
            IngestService(sites, opened, address, name, group=group),
        ):
            ids = ", ".join(site.id for site in sites)
            log.info("Storing %.200s in %s", ids, opened.description)
            wait_for_stop()
