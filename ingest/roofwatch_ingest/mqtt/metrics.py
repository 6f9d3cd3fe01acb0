"""What ingest tells Prometheus. Nothing is labelled by site, so a fleet adds no series."""

from prometheus_client import Counter, Gauge, Histogram

MESSAGES = Counter("roofwatch_ingest_messages", "Messages that have been dealt with")
VALUES = Counter("roofwatch_ingest_values", "Values written to the store, repeats included")
SET_ASIDE = Counter("roofwatch_ingest_set_aside", "Values and messages set aside")
FAILED_WRITES = Counter("roofwatch_ingest_failed_writes", "Writes that have to be tried again")
CONNECTED = Gauge("roofwatch_ingest_connected", "1 while subscribed at the broker")
WAITING = Gauge("roofwatch_ingest_waiting_messages", "Messages that wait for the store")
DELAY = Histogram(
    "roofwatch_ingest_delay_seconds",
    "From a message's arrival until it is stored",
    buckets=(0.05, 0.1, 0.25, 0.5, 1, 2, 5, 15, 60),
)
