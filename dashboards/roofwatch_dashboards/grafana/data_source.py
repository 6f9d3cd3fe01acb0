"""Grafana's way into the store."""

import os
from collections.abc import Callable
from typing import Any

from roofwatch_dashboards.grafana.sdk import DATA_SOURCE
from roofwatch_store.influx.client import split_url

_USERNAME, _PASSWORD, _TOKEN = (
    f"ROOFWATCH_INFLUX_{name}" for name in ("USERNAME", "PASSWORD", "TOKEN")
)


def login_variables() -> tuple[str, ...]:
    """A token where this environment has one, as for InfluxDB 2; else a user and a password."""
    has_token = os.environ.get(_TOKEN) or os.environ.get(f"{_TOKEN}_FILE")
    return (_TOKEN,) if has_token else (_USERNAME, _PASSWORD)


def data_source(
    store_url: str, secret: Callable[[str], str | None], *, with_token: bool = True
) -> dict[str, Any]:
    """`secret` gives what to put for an environment variable: its value, or a reference to it."""
    server, database = split_url(store_url)
    source: dict[str, Any] = {
        "name": "Roofwatch",
        "uid": DATA_SOURCE.uid,
        "type": DATA_SOURCE.type_val,
        "access": "proxy",
        "url": server,
        "jsonData": {"dbName": database, "httpMode": "POST", "timeInterval": "1m"},
    }
    if with_token and _TOKEN in login_variables():
        source["jsonData"]["httpHeaderName1"] = "Authorization"
        source["secureJsonData"] = {"httpHeaderValue1": f"Token {secret(_TOKEN)}"}
    elif password := secret(_PASSWORD):
        source["basicAuth"] = True
        source["basicAuthUser"] = secret(_USERNAME) or "roofwatch"
        source["secureJsonData"] = {"basicAuthPassword": password}
    return source
