"""The ingest service: from the broker into the store, and then a receipt back."""

from roofwatch_ingest.mqtt.service import IngestService

__all__ = ["IngestService"]
