"""The agent's disk queue: samples stay in it until ingest has confirmed them."""

from roofwatch_edge.spool.queue import Parcel, Spool

__all__ = ["Parcel", "Spool"]
