"""Keeps each agent's latest word in the store."""

from collections.abc import Iterable
from contextlib import suppress

from roofwatch_core.errors import BadMessageError, NewerFormatError
from roofwatch_core.health import (
    DOCUMENT_PREFIX,
    AgentRecord,
    Health,
    Loss,
    StatusMessage,
    from_document,
    to_document,
)
from roofwatch_store import Store


def record_statuses(
    store: Store, site: str, agent: str, arrivals: Iterable[tuple[StatusMessage, int]]
) -> None:
    """`arrivals` are the agent's messages with their arrival times, oldest first."""
    key = DOCUMENT_PREFIX + agent
    stored = None
    with suppress(BadMessageError, NewerFormatError):
        stored = from_document(AgentRecord, store.document(site, key))
    record = stored
    for status, arrived_ms in arrivals:
        record = _updated(record, status, arrived_ms)
    if record and record != stored:
        store.put_document(site, key, to_document(record))


def _updated(record: AgentRecord | None, status: StatusMessage, arrived_ms: int) -> AgentRecord:
    earlier = record.health if record else None
    health = status.health or earlier
    if record and (record.state, earlier) == (status.state, health):
        # The broker repeats a retained message on every subscription. That is no sign of life.
        return record
    if _losses(health) != _losses(earlier):
        loss_received_ms = arrived_ms if _losses(health) else None
    else:
        loss_received_ms = record.loss_received_ms if record else None
    return AgentRecord(status.state, arrived_ms, health, loss_received_ms)


def _losses(health: Health | None) -> list[Loss]:
    return health.spool.losses if health else []
