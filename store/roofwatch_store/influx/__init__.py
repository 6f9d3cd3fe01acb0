"""The InfluxDB store, for servers from 1.6 to 2.x."""

from roofwatch_store.influx.store import InfluxStore

__all__ = ["InfluxStore"]
