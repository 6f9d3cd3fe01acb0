"""Silences. Only commands write them and only the watcher writes the ledger, so none is lost."""

from collections.abc import Sequence
from dataclasses import asdict

from roofwatch_analytics.results.alerts import FORMAT_VERSION, SILENCES_DOCUMENT, Silence
from roofwatch_core.site import Site
from roofwatch_store import Store


def write_silences(store: Store, site: Site, silences: Sequence[Silence]) -> None:
    content = {"format": FORMAT_VERSION, "silences": [asdict(silence) for silence in silences]}
    store.put_document(site.id, SILENCES_DOCUMENT, content)
