"""The [collectors] tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo

from roofwatch_core.site.sources import Channel
from roofwatch_core.site.table import Table
from roofwatch_core.site.weather import Weather


@dataclass(frozen=True)
class Collector:
    name: str


def read_collector(
    name: str, table: Table, channels: Mapping[str, Channel], weather: Weather, zone: tzinfo
) -> Collector:
    table.finish()
    return Collector(name)
