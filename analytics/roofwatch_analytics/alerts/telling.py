"""From alerts that start and end to messages. All the news of one moment makes one message."""

import logging
from collections.abc import Sequence
from datetime import tzinfo

from roofwatch_analytics.alerts.ledger import Alert, Ledger, Message
from roofwatch_analytics.alerts.rule import Over
from roofwatch_analytics.results.alerts import Silence, alert_id
from roofwatch_core.times import to_datetime
from roofwatch_core.wording import length

log = logging.getLogger(__name__)

_MOST_LISTED = 10


def close(ledger: Ledger, alert: Alert, over: Over, now_ms: int) -> tuple[Alert, Over]:
    at_ms = over.at_ms or now_ms
    ledger.alerts.remove(alert)
    ledger.ended_ms[alert_id(alert.kind, alert.about)] = at_ms
    return alert, Over(over.message, at_ms)


def tell(
    ledger: Ledger,
    ended: Sequence[tuple[Alert, Over]],
    silences: Sequence[Silence],
    sender: str,
    zone: tzinfo,
    now_ms: int,
) -> None:
    """An alert that outlasts its silence is told then. An end is told if its start was."""
    started = [
        alert
        for alert in ledger.alerts
        if not alert.told and not any(s.covers(alert.kind, alert.about) for s in silences)
    ]
    news = [(a.title, f"{a.message}\nSince {_moment(a.since_ms, zone)}.") for a in started]
    for alert, over in ended:
        if alert.told:
            lasted = length(max((over.at_ms or now_ms) - alert.since_ms, 0))
            body = f"{over.message}\nIt began {_moment(alert.since_ms, zone)} and lasted {lasted}."
            news.append((f"over: {alert.title}", body))
    if not news:
        return
    for alert in started:
        alert.told = True
    title, body = news[0]
    if len(news) > 1:
        title += f", and {len(news) - 1} more"
        parts = [f"{head[0].upper()}{head[1:]}\n{text}" for head, text in news[:_MOST_LISTED]]
        rest = ["`roofwatch alerts list` shows the rest."] * (len(news) > _MOST_LISTED)
        body = "\n\n".join(parts + rest)
    message = Message(f"{sender}: {title}", body, "failure" if started else "success", now_ms)
    ledger.outbox.append(message)
    level = logging.WARNING if started else logging.INFO
    log.log(level, "%s. %s", message.title, " ".join(body.split()))


def _moment(time_ms: int, zone: tzinfo) -> str:
    return f"{to_datetime(time_ms, zone):%Y-%m-%d %H:%M %Z}"
