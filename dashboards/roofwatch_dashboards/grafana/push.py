"""Creating or updating everything in a running Grafana. Fixed uids make a repeat harmless."""

from collections.abc import Iterator, Sequence
from typing import Any

from roofwatch_core.errors import UnavailableError
from roofwatch_core.secrets import read_secret
from roofwatch_core.site import Site
from roofwatch_dashboards.grafana.api import Grafana, RefusedError
from roofwatch_dashboards.grafana.dashboards import dashboards
from roofwatch_dashboards.grafana.data_source import data_source
from roofwatch_dashboards.grafana.rules import rules
from roofwatch_dashboards.grafana.sdk import FOLDER_TITLE, FOLDER_UID

_RULES = "/api/v1/provisioning/alert-rules"
_USERS_CHOICES = ("isDefault", "isPaused", "notification_settings")


def push(url: str, sites: Sequence[Site], store_url: str) -> Iterator[str]:
    """Yields a line about each step once it is done."""
    grafana, source = Grafana(url), data_source(store_url, read_secret)
    yield _folder(grafana)
    source_path = f"/api/datasources/uid/{source['uid']}"
    yield f"{_put(grafana, '/api/datasources', source_path, source)} the data source"
    for dashboard in dashboards(sites):
        content = {"dashboard": dashboard, "folderUid": FOLDER_UID, "overwrite": True}
        grafana.call("POST", "/api/dashboards/db", content)
        yield f"Saved the dashboard {dashboard['title']}: {grafana.url}/d/{dashboard['uid']}"
    # One by one: before 11.5.2 a whole group cannot bring new uids, and it would replace the
    # user's own rules in that group.
    for rule in rules():
        done = _put(grafana, _RULES, f"{_RULES}/{rule['uid']}", rule)
        yield f"{done} the alert rule {rule['title']!r}"
    try:
        grafana.call("GET", f"{source_path}/health")
    except RefusedError as error:
        raise UnavailableError(
            f"everything is saved, but Grafana cannot read {store_url}: {error.reason}; "
            "give --store the address as Grafana sees it, and check the InfluxDB login"
        ) from None


def _folder(grafana: Grafana) -> str:
    if grafana.find(f"/api/folders/{FOLDER_UID}"):
        return "Found the folder"
    grafana.call("POST", "/api/folders", {"uid": FOLDER_UID, "title": FOLDER_TITLE})
    return "Created the folder"


def _put(grafana: Grafana, collection: str, path: str, content: dict[str, Any]) -> str:
    if (existing := grafana.find(path)) is None:
        grafana.call("POST", collection, content)
        return "Created"
    kept = {key: existing[key] for key in _USERS_CHOICES if key in existing}
    grafana.call("PUT", path, content | kept)
    return "Updated"
