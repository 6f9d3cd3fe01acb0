"""What the Foundation SDK lacks: a builder for InfluxQL targets, and plain data as output."""

import json
from typing import Any

from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.common import DataSourceRef

FOLDER_UID, FOLDER_TITLE = "roofwatch", "Roofwatch"
DATA_SOURCE = DataSourceRef(type_val="influxdb", uid="roofwatch-influxdb")


class Target(Builder[Dataquery]):
    """With an alias it gives a time series for each group, without one a single table."""

    def __init__(self, ref_id: str, query: str, alias: str | None = None) -> None:
        self._model = {
            "refId": ref_id,
            "datasource": DATA_SOURCE,
            "rawQuery": True,
            "query": query,
            "resultFormat": "time_series" if alias else "table",
            **({"alias": alias} if alias else {}),
        }

    def build(self) -> Dataquery:
        return UnknownDataquery(self._model)


def plain(model: object) -> Any:
    return json.loads(json.dumps(model, cls=JSONEncoder))
