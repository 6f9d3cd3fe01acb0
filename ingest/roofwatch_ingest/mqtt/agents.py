"""Keeps each agent's latest word in the store."""

from collections.abc import Iterable, Mapping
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

Agent = tuple[str, str]
"""Its site and its name."""
Arrived = tuple[StatusMessage, int]
"""A message and when it came."""


def record_statuses(store: Store, arrivals: Mapping[Agent, Iterable[Arrived]]) -> None:
    """Each agent's messages come oldest first. A fleet's are read and written together."""
    by_place = {(site, DOCUMENT_PREFIX + name): each for (site, name), each in arrivals.items()}
    documents, changed = store.many_documents(list(by_place)), {}
    for place, messages in by_place.items():
        stored = None
        with suppress(BadMessageError, NewerFormatError):
            stored = from_document(AgentRecord, documents.get(place))
        record = stored
        for status, arrived_ms in messages:
            record = _updated(record, status, arrived_ms)
        if record and record != stored:
            changed[place] = to_document(record)
    if changed:
        store.put_documents(changed)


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
